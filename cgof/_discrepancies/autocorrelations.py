"""Correlations of series with their own past, on the host. Time is the last axis."""

import numpy as np
from scipy import fft

from cgof._arrays import HostArray


def standardised(series: HostArray) -> HostArray:
    """Return each series with mean 0 and variance 1. A constant one becomes zeros."""
    centred = series - series.mean(axis=-1, keepdims=True)
    spread = np.sqrt(np.vecdot(centred, centred) / series.shape[-1])[..., None]
    is_constant = spread <= 1e-12 * np.abs(series[..., :1])
    return np.asarray(centred * (1 / np.where(is_constant, np.inf, spread)))


def lagged_products(now: HostArray, past: HostArray, lag: int) -> HostArray:
    """Return Σ_t now_t · past_(t−lag) / n, which is a correlation if both are `standardised`."""
    n = now.shape[-1]
    return np.asarray(np.vecdot(now[..., lag:], past[..., : n - lag]) / n)


def autocorrelations(series: HostArray, lags: int) -> HostArray:
    """Return those of `standardised` series at lags 1 to `lags`, in time n log n."""
    n = series.shape[-1]
    size = fft.next_fast_len(n + lags, real=True)
    spectrum = fft.rfft(series, size)
    return np.asarray(fft.irfft(spectrum * spectrum.conj(), size)[..., 1 : lags + 1] / n)


def partial_autocorrelations(correlations: HostArray) -> HostArray:
    """Return what each lag adds to those before it, by the recursion of Durbin (1960)."""
    partials, coefficients = np.empty_like(correlations), np.zeros_like(correlations)
    variance = np.ones(correlations.shape[:-1])
    for k in range(correlations.shape[-1]):
        backwards = coefficients[..., :k][..., ::-1]
        new = (correlations[..., k] - np.vecdot(backwards, correlations[..., :k])) / variance
        coefficients[..., :k] -= new[..., None] * backwards
        partials[..., k] = coefficients[..., k] = new
        variance = variance * (1 - new * new)
    return partials
