"""Views of a series' residuals in time: lags, volatility, a bend, a drift, and other columns.

Each data set gives some correlations, times √m. As in `covariates.py`, a kind of misfit would add a
variance to some of them, and a view is the mean of the Bayes factors of its kinds. So it is a
portmanteau test (Box and Pierce 1970) that is not diluted by the lags at which nothing happens.
The weights were chosen on the misfits that `tests/calibration/series.py` lists as tuned on.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from cgof._arrays import HostArray
from cgof._discrepancies.autocorrelations import (
    autocorrelations,
    lagged_products,
    partial_autocorrelations,
    standardised,
)
from cgof._discrepancies.covariates import evidence
from cgof._engine.parts import Statistic, View
from cgof._transforms.series import SeriesResiduals
from cgof._views.given_estimates import given_estimates, with_parameters

_SIGNAL = 10.0
_FITTED, _MOSTLY_FITTED = 0.02, 0.5
"""A component has a variance near 1. Below these, the fit has left nothing of it, or little."""
_MOST_LAGS, _RECENT, _COSINES = 56, 3, 8
SEASONS = (4, 7, 12, 24, 52)
_DECAYS = (0.6, 0.9)


class SerialFault(Enum):
    LAG = auto()
    MEMORY = auto()
    SEASON = auto()
    VOLATILITY = auto()
    SPREAD_WITH_LEVEL = auto()
    BEND = auto()
    DRIFT = auto()
    SPREAD_DRIFT = auto()
    MEAN = auto()
    SPREAD = auto()
    CROSS = auto()
    SKEW = auto()
    TAILS = auto()


class Alternative(NamedTuple):
    """One kind of misfit in a view."""

    fault: SerialFault
    weight: float
    start: int
    """The first of the view's components in which it shows."""
    lag: int = 0
    variances: Sequence[float] = (_SIGNAL,)
    upward: float = 0.5
    """The prior chance that it raises the first component."""
    other: int = 0
    """The column that the residuals are correlated with."""


class SerialFinding(NamedTuple):
    """The likeliest kind of misfit in a view."""

    alternative: Alternative
    column: int
    is_above: bool
    """Whether the data's component is above the replicates'."""
    evidence: float
    """The log of its Bayes factor, times its weight in the whole test."""
    curves: HostArray
    """For a picture of that column: the data's curve, and then each replicate's."""
    is_indirect: bool = False
    """Whether the fit has used up most of it. What is left responds to other faults: a GARCH fits
    its mean, yet its residuals' mean moves with their skew."""


@dataclass(frozen=True, eq=False)
class SerialView(View):
    name: str
    weight: float
    correlations: Callable[[SeriesResiduals], HostArray]
    """Gives `(batch, columns, k)`."""
    alternatives: Sequence[Alternative]
    columns: HostArray
    """Flags those in which it looks."""
    p: int
    shown: int = 0
    """How many of the first components are drawn."""

    @property
    def measure(self) -> Callable[[SeriesResiduals], HostArray]:
        return partial(_components, self.correlations)

    def read(self, table: HostArray) -> list[Statistic]:
        adjusted = given_estimates(table, self.p).reshape(len(table), len(self.columns), -1)
        usable, columns = np.isfinite(table).all(axis=1), np.flatnonzero(self.columns)
        variance = adjusted[usable][:, columns].var(axis=0).max(initial=0)
        if not self.shown and variance < _FITTED:
            return []
        parts = [_log_factors(adjusted[usable, j], self.alternatives) for j in columns]
        weights = np.array([each.weight for each in self.alternatives])
        logs = np.stack(parts, axis=1) + np.log(weights / weights.sum() / len(columns))
        values = np.full(len(table), np.nan)
        values[usable] = logsumexp(logs, axis=(1, 2))
        place, index = np.unravel_index(logs[0].argmax(), logs[0].shape)
        best, own = self.alternatives[index], adjusted[usable, columns[place]]
        is_above = bool(own[0, best.start] > own[:, best.start].mean())
        strength, curves = values[0] + np.log(self.weight), own[:, : self.shown].copy()
        indirect = self.p > 0 and variance < _MOSTLY_FITTED
        finding = SerialFinding(best, int(columns[place]), is_above, strength, curves, indirect)
        return [Statistic(self.name, self.weight, values, None, finding)]


def serial_views(
    m: int, period: int, p: int, has_spread: HostArray, fits_spread: bool
) -> Iterator[SerialView]:
    """Yield the views of m residuals. Zeros and ones have no spread apart from their mean."""
    every, d = np.ones_like(has_spread), len(has_spread)
    lags = min(m // 3, max(_MOST_LAGS, 2 * period))
    sums, alternatives = _lag_alternatives(lags, period)
    yield SerialView("lags", 0.28, partial(_lags, sums), alternatives, every, p, lags)
    yield SerialView(
        "volatility", 0.11, partial(_volatility, min(lags, 30)), _VOLATILITY, has_spread, p
    )
    yield SerialView("bend", 0.08, _bends, _BENDS, has_spread, p)
    yield SerialView("drift", 0.08, partial(_drift, False), _drifts(SerialFault.DRIFT), every, p)
    drifts = _drifts(SerialFault.SPREAD_DRIFT)
    yield SerialView("drift in spread", 0.16, partial(_drift, True), drifts, has_spread, p)
    yield SerialView("mean", 0.05, _mean, [Alternative(SerialFault.MEAN, 1, 0)], every, p)
    yield SerialView(
        "spread",
        0.05,
        _spread,
        [Alternative(SerialFault.SPREAD, 1, 0)],
        has_spread & (not fits_spread),
        p,
    )
    if d > 1:
        pairs = [
            Alternative(SerialFault.CROSS, 1 / (1 + lag), lag * d + other, lag, other=other)
            for lag in range(_RECENT)
            for other in range(d)
        ]
        yield SerialView("between columns", 0.25, _between_columns, pairs, every, p)


def _components(correlations: Callable[..., HostArray], rows: SeriesResiduals) -> HostArray:
    return with_parameters(rows.parameters, correlations(rows) * rows.values.shape[-1] ** 0.5)


def _log_factors(components: HostArray, alternatives: Sequence[Alternative]) -> HostArray:
    """A prior that favours one sign multiplies a factor by twice the chance of agreeing with it."""
    priors = np.zeros((len(alternatives), components.shape[1]))
    for prior, each in zip(priors, alternatives, strict=True):
        prior[each.start : each.start + len(each.variances)] = each.variances
    first = standardised(components[:, [each.start for each in alternatives]].T).T
    lean = np.array([2 * each.upward - 1 for each in alternatives])
    return np.asarray(evidence(components, priors) + np.log1p(lean * (2 * ndtr(first) - 1)))


def _lag_alternatives(lags: int, period: int) -> tuple[HostArray, list[Alternative]]:
    """Single lags have a prior that falls as 1/lag, and favours the usual seasons."""
    k = np.arange(1, lags + 1)
    seasons = [s for s in sorted({*SEASONS, period}) if 1 < s <= lags]
    singles = 0.4 / k / np.sum(1 / k) + np.isin(k, seasons) * 0.03 + (k == period) * 0.1
    found = [
        Alternative(SerialFault.LAG, singles[lag - 1], lags + lag - 1, lag) for lag in k.tolist()
    ]
    sums = [(SerialFault.MEMORY, 0.1, 1, decay ** (k - 1.0)) for decay in (*_DECAYS, -0.6)]
    for s in seasons:
        sums.append((SerialFault.SEASON, 0.02, s, (k % s == 0) * 0.7 ** (k / s)))
        sums.append((SerialFault.SEASON, 0.02, s, np.cos(2 * np.pi * k / s)))
    for index, (fault, weight, lag, _) in enumerate(sums):
        found.append(Alternative(fault, weight, 2 * lags + index, lag))
    return np.column_stack([each / np.linalg.norm(each) for *_, each in sums]), found


def _lags(sums: HostArray, rows: SeriesResiduals) -> HostArray:
    """Partial autocorrelations are near independent even where the series is far from noise."""
    correlations = autocorrelations(rows.clipped, len(sums))
    partials = partial_autocorrelations(correlations)
    return np.concatenate([correlations, partials, partials @ sums], axis=-1)


_VOLATILITY = (
    *(Alternative(SerialFault.VOLATILITY, 0.27, start, upward=0.9) for start in range(3)),
    Alternative(SerialFault.SPREAD_WITH_LEVEL, 0.19, 3),
)


def _volatility(lags: int, rows: SeriesResiduals) -> HostArray:
    """Decaying sums of the autocorrelations of the squares (McLeod and Li 1983; Engle 1982)."""
    decays = np.array([0.0, *_DECAYS]) ** np.arange(lags)[:, None]
    sums = autocorrelations(rows.sizes, lags) @ (decays / np.linalg.norm(decays, axis=0))
    return np.concatenate([sums, lagged_products(rows.sizes, rows.series, 1)[..., None]], axis=-1)


_BENDS = (
    *(Alternative(SerialFault.BEND, 1 / lag**2, 2 * lag - 2, lag) for lag in (1, 2, 3)),
    *(Alternative(SerialFault.BEND, 0.5 / lag**2, 2 * lag - 1, lag) for lag in (1, 2, 3)),
    *(Alternative(SerialFault.BEND, 0.25, start, 1) for start in (6, 7)),
)


def _bends(rows: SeriesResiduals) -> HostArray:
    """Correlate with a V and an S in each recent value, a product of two, and the last size."""
    x = rows.series
    step = np.clip(x, -0.7, 0.7)
    shapes = (
        standardised(np.abs(x)),
        standardised(step - lagged_products(step, x, 0)[..., None] * x),
    )
    found = [lagged_products(rows.noise, each, lag) for lag in (1, 2, 3) for each in shapes]
    others = standardised(x * np.roll(x, 1, axis=-1)), rows.sizes
    return np.stack([*found, *(lagged_products(rows.noise, each, 1) for each in others)], axis=-1)


def _drifts(fault: SerialFault) -> list[Alternative]:
    """A trend shows in the first cosine, a step as 1/k² (Nyblom 1989), and a wave in any."""
    k = np.arange(1, _COSINES + 1)
    shapes = (3, [_SIGNAL]), (1, 2 * _SIGNAL / k**2), (1, 0.6 * _SIGNAL / k**0.5)
    return [Alternative(fault, weight, 0, variances=list(each)) for weight, each in shapes]


def _drift(of_sizes: bool, rows: SeriesResiduals) -> HostArray:
    """The squares keep their own spread, which a drift raises (Breusch and Pagan 1979)."""
    series = rows.noise**2 / 2**0.5 if of_sizes else rows.noise
    return np.asarray(series @ _cosines(series.shape[-1]))


@lru_cache(maxsize=1)
def _cosines(m: int) -> HostArray:
    times = (np.arange(m) + 0.5) / m
    return np.asarray(2**0.5 / m * np.cos(np.pi * np.outer(times, np.arange(1, _COSINES + 1))))


def _mean(rows: SeriesResiduals) -> HostArray:
    return np.asarray(rows.values.mean(axis=-1, keepdims=True))


def _spread(rows: SeriesResiduals) -> HostArray:
    """The offset keeps a replicate that is constant from failing."""
    return np.asarray(2**0.5 * np.log(rows.values.std(axis=-1, keepdims=True) + 1e-3))


def _between_columns(rows: SeriesResiduals) -> HostArray:
    (_, d, m), noise = rows.noise.shape, rows.noise
    products = [noise[..., lag:] @ noise[..., : m - lag].mT for lag in range(_RECENT)]
    return np.concatenate([each * (1 - np.eye(d)) / m for each in products], axis=-1)
