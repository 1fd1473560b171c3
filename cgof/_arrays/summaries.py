"""Summaries of samples. One that takes an `axis` keeps it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, indices_like, namespace, or_else

_QUANTILE_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


def mean(x: Array, axis: int = -1) -> Array:
    return namespace(x).mean(x, axis=axis, keepdims=True)


def order_statistics(x: Array, ranks: slice, axis: int = -1) -> Array:
    ordered = namespace(x).sort(x, axis=axis, stable=False)
    return ordered[(..., ranks, *[slice(None)] * (-1 - axis))]


def median(x: Array, axis: int = -1) -> Array:
    n = x.shape[axis]
    return mean(order_statistics(x, slice((n - 1) // 2, n // 2 + 1), axis), axis)


def robust_spread(deviations: Array, axis: int = -1) -> Array:
    """Estimate a normal standard deviation despite outliers. It is never zero."""
    xp = namespace(deviations)
    distances = xp.abs(deviations)
    spread = 1.4826 * median(distances, axis)
    # Where over half of the values are tied, their mean distance must do.
    spread = xp.where(spread == 0, 1.2533 * mean(distances, axis), spread)
    return or_else(spread != 0, spread, 1.0)


def ceiling(logs: Array, axis: int = -1) -> Array:
    """Return a whole number just above the largest value, by which to shift before `exp`.

    Being whole it has no derivative. That of a maximum can be NaN in compiled code.
    """
    xp = namespace(logs)
    peak = xp.ceil(xp.max(logs, axis=axis, keepdims=True))
    return or_else(xp.isfinite(peak), peak, 0.0)


def log_sum_exp(logs: Array, axis: int = -1) -> Array:
    xp, shift = namespace(logs), ceiling(logs, axis)
    return shift + xp.log(xp.sum(xp.exp(logs - shift), axis=axis, keepdims=True))


def spread_of(x: HostArray) -> HostArray:
    """Return a positive spread for each column of `(n, d)` data, which outliers leave alone."""
    quantiles = quantiles_of(x[None])[0]
    spread = (quantiles[-1] - quantiles[0]) / 2
    spread = np.where(spread > 0, spread, x.std(axis=0))
    return np.where(spread > 0, spread, 1.0)


def quantiles_of(x: Array) -> Array:
    xp, ordered = namespace(x), namespace(x).sort(x, axis=1, stable=False)
    quantiles = xp.take(
        ordered, indices_like((_QUANTILE_LEVELS * x.shape[1]).astype(int), x), axis=1
    )
    return quantiles + 0 * ordered[:, -1:, :]  # NaN, which sorts last, must show


def mean_products(left: HostArray, right: HostArray) -> tuple[HostArray, HostArray]:
    """Return the mean and the variance of the product of each two columns."""
    means = left.T @ right / len(left)
    return means, (left**2).T @ right**2 / len(left) - means**2


def covariance_gaps(ours: Sequence[HostArray], theirs: Sequence[HostArray]) -> HostArray:
    """Return our covariances less theirs, in standard errors. Each side is a pair of tables."""
    (seen, _), (expected, variance) = (
        mean_products(f - f.mean(axis=0), g - g.mean(axis=0)) for f, g in (ours, theirs)
    )
    error = np.sqrt(np.maximum(variance, 0) * (1 / len(ours[0]) + 1 / len(theirs[0])))
    return np.asarray(np.where(np.eye(len(seen), dtype=bool), 0.0, (seen - expected) / error))


def without_skew(t: Any, skewness: Any) -> Any:
    """Take a skewness γ out of a Studentised mean: t + γt²/3 + γ²t³/27 (Hall 1992)."""
    return t + skewness * t**2 / 3 + skewness**2 * t**3 / 27
