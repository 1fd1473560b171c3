"""The size of a misfit: the largest gap between the data's CDF and the fit's."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from cgof._arrays import HostArray
from cgof._results.empirical import ObservedCdf, column_cdf, dkw_margin, observed_cdf, pooled_cdf
from cgof._results.fit import Fit
from cgof._results.quantiles import cdf_of_draws, has_counts
from cgof._results.survival import just_below

_DRAWS_PER_ROW, _FEWEST_DRAWS, _MOST_DRAWS, _MOST_ELEMENTS = 50, 5000, 200_000, 4_000_000
_RESAMPLED_ROWS, _RESAMPLES, _LEVELS = 5000, 2000, 200


class Misfit(NamedTuple):
    """The largest gap between the data's CDF and the fit's, with bounds on the true gap."""

    size: float
    low: float
    high: float
    where: float


class Gap(NamedTuple):
    """A misfit, with what is needed to put it in words."""

    misfit: Misfit
    data_share: float
    fit_share: float
    """Each is the share at or below `misfit.where`."""
    column: int | None = None
    """The worst one, if there are several."""
    of_residuals: bool = False
    of_two_outcomes: bool = False
    """Any fit with an intercept leaves such residuals almost no gap, however wrong it is."""
    of_two_values: bool = False
    """Whether all the rows are alike, and each is one of two values."""
    next_value: float | None = None
    """The observation that `misfit.where` lies just below, if it does."""
    span: tuple[float, float] | None = None
    """The values over which it was measured, if censoring hides the rest."""


def largest_gap(fitted: Fit, alpha: float) -> Gap | None:
    observed = [column_cdf(fitted, column, alpha / fitted.d) for column in range(fitted.d)]
    if fitted.d == 1 and fitted.has_cdf:
        gap = _compare(observed[0], fitted.cdf(observed[0].points))
    else:
        gap = _against_draws(fitted, observed)
    if gap is None:
        return None
    where, values = gap.misfit.where, fitted.values[:, gap.column or 0]
    if has_counts(fitted):
        gap = gap._replace(misfit=gap.misfit._replace(where=float(np.floor(where))))
    elif (above := values[just_below(values) == where]).size:
        gap = gap._replace(next_value=float(above[0]))
    low, high = fitted.recorded_ends()
    is_extreme = (values == values.min()) != (values == values.max())
    gap = gap._replace(of_two_values=fitted.d == 1 and bool(is_extreme.all()))
    if np.isinf(high - low).any():
        first, last = observed[0].points[[0, -1]].tolist()
        span = first if np.isinf(low).any() else -np.inf, last if np.isinf(high).any() else np.inf
        gap = gap._replace(span=span, of_two_values=False)
    return gap


def _compare(observed: ObservedCdf, fit_shares: HostArray) -> Gap | None:
    """The bounds hold for any fit, however it was chosen, since the band does not depend on it."""
    gaps = np.abs(observed.shares - fit_shares)
    if not (len(gaps) and np.isfinite(gaps).all()):
        return None
    worst = int(gaps.argmax())
    above, below = observed.upper - fit_shares, fit_shares - observed.lower
    low, high = max(0.0, -above.min(), -below.min()), min(1.0, max(above.max(), below.max()))
    misfit = Misfit(*map(float, (gaps[worst], low, high, observed.points[worst])))
    return Gap(misfit, float(observed.shares[worst]), float(fit_shares[worst]))


def _against_draws(fitted: Fit, observed: list[ObservedCdf]) -> Gap | None:
    """Take the worst column. The draws are a second sample, whose error widens the bounds."""
    n = fitted.frequencies.sum()
    most = min(_MOST_DRAWS, _MOST_ELEMENTS // fitted.d)
    if (draws := fitted.draws(int(min(max(_DRAWS_PER_ROW * n, _FEWEST_DRAWS), most)))) is None:
        return None
    gaps, widening = [], math.sqrt(1 + n / len(draws))
    for column, curve in enumerate(observed):
        curve = ObservedCdf.within(
            curve.points, curve.shares, widening * (curve.upper - curve.shares)
        )
        if gap := _compare(curve, cdf_of_draws(draws[:, column])(curve.points)):
            gaps.append(gap._replace(column=column if fitted.d > 1 else None))
    return max(gaps, key=lambda gap: gap.misfit.size, default=None)


def gap_of_residuals(fitted: Fit, alpha: float) -> Gap | None:
    """Each row has its own distribution, so pool the normal scores, as probabilities."""
    low, high = map(ndtr, fitted.row_scores())
    counts, reading = fitted.frequencies / fitted.design_effect, fitted.reading
    left, right = (np.isinf(end[:, 0]) for end in fitted.recorded_ends())
    # Spread as the model would spread them, censored rows would hide a part of the gap.
    if reading is not None and reading.coarsening.visits is not None:
        observed = observed_cdf(low, high, counts, alpha)
    elif (left | right).any():
        exact = ndtr(fitted.host_residuals())
        start = np.where(left, -np.inf, np.where(right, low, exact))
        observed = observed_cdf(
            start, np.where(right, np.inf, np.where(left, high, exact)), counts, alpha
        )
    else:
        margin = _pooled_margin(low, high, counts, alpha)
        observed = ObservedCdf.within(*pooled_cdf(low, high, counts), margin)
    if (gap := _compare(observed, observed.points)) is None:
        return None
    where = float(ndtri(np.clip(gap.misfit.where, 1e-300, 1 - 1e-16)))
    gap = gap._replace(misfit=gap.misfit._replace(where=where), of_residuals=True)
    return gap._replace(of_two_outcomes=fitted.discrete and fitted.support(0) == (0, 1))


def _pooled_margin(low: HostArray, high: HostArray, counts: HostArray, alpha: float) -> float:
    """Return how far the pooled CDF strays when the rows are resampled, in its normal limit.

    For exact rows that is DKW's margin. Rows that are wide intervals, as counts are, stray less.
    """
    n, rng = counts.sum(), np.random.default_rng(0)
    widest = dkw_margin(n, alpha)
    if np.average(high - low, weights=counts) < 10 / _LEVELS:
        return widest
    rows = rng.choice(len(low), _RESAMPLED_ROWS, p=counts / n)
    low, high, levels = low[rows, None], high[rows, None], np.linspace(0, 1, _LEVELS)
    shares = np.clip((levels - low) / np.maximum(high - low, 1e-12), 0, 1)
    strays = rng.multivariate_normal(0 * levels, np.cov(shares.T) / n, _RESAMPLES, method="eigh")
    # A fit leaves almost no gap in zeros and ones, so this limit alone would have no slack.
    return min(widest, float(np.quantile(np.abs(strays).max(axis=1), 1 - alpha / 2)))
