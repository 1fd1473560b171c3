"""Bands that hold a whole curve at once, as often as they say."""

from typing import NamedTuple

import numpy as np
from scipy import special

from cgof._arrays import HostArray
from cgof._results.empirical import pooled_cdf
from cgof._results.fit import Fit, ScoreFit, ScoreSample

_MOST_RANKS = 400
_UNFITTED_REPLICATES = 1999
_FEWEST_BEYOND = 20
"""A smaller replicate stands for the data only where it has this many rows further out."""
_LARGEST_DEVIATE = 8.0
_LEAST_DEVIATE_SPREAD = 0.02


class QuantileBand(NamedTuple):
    """For some ranks, the fit's probability below the observation of that rank."""

    ranks: HostArray
    lower: HostArray
    upper: HostArray
    data: HostArray | None
    """That of the data itself, where the band comes from refitted replicates."""


def envelope(curves: HostArray, share: float, least: float) -> tuple[HostArray, HostArray]:
    """Return the bounds within which a new one of the `(replicates, k)` curves lies entirely.

    Each side has its own spread, which is taken as `least` where the fit leaves none.
    """
    curves = curves[np.isfinite(curves).all(axis=1)]
    if (count := len(curves)) < 3:
        return np.full(curves.shape[1], np.nan), np.full(curves.shape[1], np.nan)
    centre = curves.mean(axis=0)
    sides = np.maximum([centre - curves, curves - centre], 0)
    totals = (sides**2).sum(axis=1, keepdims=True)
    # A curve is judged by the others' spread, as a new one will be.
    others = np.hypot(np.sqrt(2 * np.maximum(totals - sides**2, 0) / (count - 1)), least)
    reach = np.quantile((sides / others).max(axis=(0, 2)), share, method="higher")
    down, up = max(reach, 1) * np.hypot(np.sqrt(2 * totals[:, 0] / count), least)
    return centre - down, centre + up


def quantile_band(fitted: Fit, share: float, n_replicates: int) -> QuantileBand:
    """Each rank is measured as a normal deviate of its own Beta law, so that tails count alike."""
    n = int(fitted.frequencies.sum())
    shown, data = (ranks := _spread_ranks(n)), None
    if not isinstance(fitted, ScoreFit):
        worth = max(2, round(n / fitted.design_effect))  # In independent rows.
        ranks, n = ranks * worth // n, worth
        curves = _unfitted(ranks, n, _UNFITTED_REPLICATES)
    else:
        samples = fitted.score_samples(n_replicates)
        data = _quantiles(next(samples), ranks, n)
        curves = np.array([_deviates_of(sample, ranks, n) for sample in samples])
        curves = curves.reshape(-1, len(ranks))
        # So far out in so much data, the fit has no say in where a row falls.
        curves = np.where(np.isinf(curves), _unfitted(ranks, n, len(curves)), curves)
    lower, upper = (
        special.betaincinv(ranks + 1, n - ranks, special.ndtr(side))
        for side in envelope(curves, share, _LEAST_DEVIATE_SPREAD)
    )
    # No quantile lies below an earlier one, so this loses no curve.
    lower, upper = np.maximum.accumulate(lower), np.minimum.accumulate(upper[::-1])[::-1]
    return QuantileBand(shown, lower, upper, data)


def _spread_ranks(n: int) -> HostArray:
    """Return every rank, or else ranks that are even in normal scores and so keep the tails."""
    if n <= _MOST_RANKS:
        return np.arange(n)
    scores = np.linspace(-1, 1, _MOST_RANKS) * special.ndtri(1 - 0.5 / n)
    return np.unique((n * special.ndtr(scores)).astype(int))


def _quantiles(sample: ScoreSample, ranks: HostArray, n: int) -> HostArray:
    points, shares = pooled_cdf(special.ndtr(sample.low), special.ndtr(sample.high), sample.counts)
    return np.asarray(np.interp((ranks + 0.5) / n, shares, points))


def _deviates_of(sample: ScoreSample, ranks: HostArray, n: int) -> HostArray:
    """They are infinite at the ranks that a smaller replicate cannot reach."""
    size = round(sample.counts.sum())
    own = ((ranks + 0.5) * size / n).astype(int)
    deviates = _deviates(_quantiles(sample, own, size), own, size)
    reached = (size == n) | (np.minimum(own, size - 1 - own) >= _FEWEST_BEYOND)
    return np.where(reached, deviates, np.inf)


def _deviates(shares: HostArray, ranks: HostArray, n: int) -> HostArray:
    deviates = special.ndtri(special.betainc(ranks + 1, n - ranks, shares))
    return np.asarray(np.clip(deviates, -_LARGEST_DEVIATE, _LARGEST_DEVIATE))


def _unfitted(ranks: HostArray, n: int, count: int) -> HostArray:
    """Draw uniform order statistics at these ranks alone, as sums of gamma spacings."""
    steps = np.diff(ranks, prepend=-1, append=n)
    totals = np.cumsum(np.random.default_rng(0).gamma(steps, size=(count, len(steps))), axis=1)
    return _deviates(totals[:, :-1] / totals[:, -1:], ranks, n)
