"""The CDF that the data shows, however its rows were recorded, and how far it can be trusted."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import kolmogi

from cgof._arrays import HostArray

_BELOW_ZERO = 1e-30
"""A step from zero that single precision can hold."""
_NARROW = 1e-8
"""An interval of less probability than this acts as a point."""
_FEWEST_AT_RISK, _LEAST_SHARE_AT_RISK = 10, 0.05


class ObservedCdf(NamedTuple):
    points: HostArray
    shares: HostArray
    """Of the data at or below each point."""
    margins: HostArray
    """The true CDF is within these of the shares, at all points at once."""


def dkw_margin(n: float, alpha: float) -> float:
    """Return the half-width of Dvoretzky, Kiefer and Wolfowitz's band."""
    return math.sqrt(math.log(2 / alpha) / (2 * n))


def just_below(values: HostArray) -> HostArray:
    return np.where(values == 0, -_BELOW_ZERO, np.nextafter(values, -np.inf))


def observed_cdf(
    low: HostArray, high: HostArray, counts: HostArray, alpha: float
) -> ObservedCdf | None:
    """Estimate the CDF at the ends of the rows `(low, high]`. Equal ends are an exact value.

    It is None if rows overlap, other than by censoring on one side.
    """
    low = np.where(low == high, just_below(high), low)
    if _are_apart(low, high):
        points, n = _finite_ends(low, high), counts.sum()
        margins = np.full(len(points), dkw_margin(n, alpha))
        return ObservedCdf(points, _count_up_to(points, high, counts) / n, margins)
    for side, (near, far) in (1, (low, high)), (-1, (-high, -low)):
        seen = np.isfinite(far)
        if seen.any() and _are_apart(near[seen], far[seen]):
            points, shares, margins = _kaplan_meier(near, far, counts, alpha)
            shares = shares if side > 0 else 1 - shares
            return ObservedCdf(side * points[::side], shares[::side], margins[::side])
    return None


def pooled_cdf(low: HostArray, high: HostArray, counts: HostArray) -> tuple[HostArray, HostArray]:
    """Return the corners of the CDF of rows that are each spread evenly from `low` to `high`.

    The ends are probabilities. A row that is a point makes two corners, one above the other.
    """
    wide, shares = high - low > _NARROW, counts / counts.sum()
    slopes = np.where(wide, shares / np.maximum(high - low, _NARROW), 0.0)
    ends = np.stack([low, np.where(wide, high, low)], axis=1).ravel()
    order = np.argsort(ends, kind="stable")
    turns, jumps = (
        np.stack(pair, axis=1).ravel()[order]
        for pair in ((slopes, -slopes), (0 * shares, shares * ~wide))
    )
    rises = np.append(0.0, np.maximum(np.cumsum(turns)[:-1], 0) * np.diff(ends[order]))
    return ends[order], np.cumsum(rises + jumps)


def _finite_ends(low: HostArray, high: HostArray) -> HostArray:
    ends = np.union1d(low, high)
    return np.asarray(ends[np.isfinite(ends)])


def _count_up_to(points: HostArray, values: HostArray, counts: HostArray) -> HostArray:
    order = np.argsort(values)
    totals = np.cumulative_sum(counts[order], include_initial=True)
    return np.asarray(totals[np.searchsorted(values[order], points, side="right")])


def _are_apart(low: HostArray, high: HostArray) -> bool:
    """Tell whether any two rows are the same interval or else share no value."""
    order = np.lexsort((high, low))
    low, high = low[order], high[order]
    same = (low[1:] == low[:-1]) & (high[1:] == high[:-1])
    return bool((same | (low[1:] >= high[:-1])).all())


def _kaplan_meier(low: HostArray, high: HostArray, counts: HostArray, alpha: float) -> ObservedCdf:
    """With Hall and Wellner's band, which is DKW's where nothing is censored.

    The curve stops where few rows are left under observation, since the band is not sound there.
    """
    seen, n = np.isfinite(high), counts.sum()
    stops, first, cells = np.unique(high[seen], return_index=True, return_inverse=True)
    starts, events = low[seen][first], np.bincount(cells, counts[seen])

    def lost_by(points: HostArray) -> HostArray:
        return _count_up_to(points, low[~seen], counts[~seen])

    # A row that was censored inside a cell was at risk for half of it.
    lost = (lost_by(starts) + lost_by(np.maximum(starts, just_below(stops)))) / 2
    at_risk = n - lost - (np.cumsum(events) - events)
    survival = np.append(1.0, np.cumprod(1 - events / at_risk))
    variance = np.append(0.0, np.cumsum(events / at_risk / np.maximum(at_risk - events, 1)))

    points = _finite_ends(low, high)
    left = n - _count_up_to(just_below(points), np.where(seen, high, low), counts)
    points = points[left >= min(n / 2, max(_FEWEST_AT_RISK, _LEAST_SHARE_AT_RISK * n))]
    passed = np.searchsorted(stops, points, side="right")
    widths = np.maximum(survival * (1 + n * variance), 1)[passed]
    return ObservedCdf(points, 1 - survival[passed], kolmogi(alpha) / math.sqrt(n) * widths)
