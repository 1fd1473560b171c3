"""The CDF that the data shows, however its rows were recorded, and how far it can be trusted."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.special import kolmogi

from cgof._arrays import HostArray
from cgof._data.frequencies import count_up_to
from cgof._results.fit import Fit
from cgof._results.survival import just_below, kaplan_meier, turnbull

_NARROW = 1e-8
"""A narrower interval acts as a point, since its slope would swamp the sums."""
_FEWEST_AT_RISK, _LEAST_SHARE_AT_RISK = 10, 0.05


class ObservedCdf(NamedTuple):
    points: HostArray
    shares: HostArray
    """Of the data at or below each point."""
    lower: HostArray
    upper: HostArray
    """The true CDF lies between these, at all points at once."""

    @classmethod
    def within(cls, points: HostArray, shares: HostArray, margins: HostArray | float) -> Self:
        return cls(points, shares, shares - margins, shares + margins)


def dkw_margin(n: float, alpha: float) -> float:
    """Return the half-width of Dvoretzky, Kiefer and Wolfowitz's band."""
    return math.sqrt(math.log(2 / alpha) / (2 * n))


def column_cdf(fitted: Fit, column: int, alpha: float) -> ObservedCdf:
    low, high = (end[:, column] for end in fitted.recorded_ends())
    reading, counts = fitted.reading, fitted.frequencies / fitted.design_effect
    if reading is None or not (heaps := reading.coarsening.heaps) or reading.censored.any():
        return observed_cdf(low, high, counts, alpha)
    # Between the edges of the widest rounding, the heaps would pass for a gap.
    points = np.union1d(*heaps.widest.ends(fitted.points[:, 0]))
    points = np.floor(points) if fitted.discrete else points
    margin = dkw_margin(counts.sum(), alpha)
    return ObservedCdf.within(
        points, spread_evenly(*reading.distinct_rows, points, reading.line.discrete), margin
    )


def spread_evenly(
    low: HostArray, high: HostArray, counts: HostArray, points: HostArray, discrete: bool
) -> HostArray:
    """Return the share up to each point, if each row were spread over the cell that it lies in."""
    if discrete:
        low, high = np.floor(low) - (low == high), np.floor(high)
    return np.asarray(np.interp(points, *pooled_cdf(low, high, counts)))


def observed_cdf(low: HostArray, high: HostArray, counts: HostArray, alpha: float) -> ObservedCdf:
    """Estimate the CDF at the ends of the rows `(low, high]`. Equal ends are an exact value."""
    if np.array_equal(low, high) and counts.min() == counts.max():
        return _of_exact_values(high, dkw_margin(counts.sum(), alpha))
    low, n = np.where(low == high, just_below(high), low), counts.sum()
    points, margin = _finite_ends(low, high), dkw_margin(n, alpha)
    surely = count_up_to(points, high, counts) / n
    if _are_apart(low, high):
        return ObservedCdf.within(points, surely, margin)
    for side, (near, far) in (1, (low, high)), (-1, (-high, -low)):
        seen = np.isfinite(far)
        if seen.any() and _are_apart(near[seen], far[seen]):
            points, shares, margins = _hall_wellner(near, far, counts, alpha)
            shares = shares if side > 0 else 1 - shares
            return ObservedCdf.within(side * points[::side], shares[::side], margins[::side])
    # Turnbull's estimate has no simple band, but each value lies between the ends of its row.
    perhaps = count_up_to(just_below(points), low, counts) / n
    shares = np.clip(1 - turnbull(low, high, counts)[1], surely, perhaps)
    return ObservedCdf(points, shares, surely - margin, perhaps + margin)


def _of_exact_values(values: HostArray, margin: float) -> ObservedCdf:
    """One sort gives the shares at each value and just below it."""
    ordered = np.sort(values)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf, append=np.inf))
    distinct = ordered[starts[:-1]]
    points = np.column_stack([just_below(distinct), distinct]).ravel()
    return ObservedCdf.within(points, np.repeat(starts / len(values), 2)[1:-1], margin)


def pooled_cdf(low: HostArray, high: HostArray, counts: HostArray) -> tuple[HostArray, HostArray]:
    """Return the corners of the CDF of rows that are each spread evenly from `low` to `high`.

    A row that is a point makes two corners, one above the other.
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


def _are_apart(low: HostArray, high: HostArray) -> bool:
    """Tell whether any two rows are the same interval or else share no value."""
    order = np.lexsort((high, low))
    low, high = low[order], high[order]
    same = (low[1:] == low[:-1]) & (high[1:] == high[:-1])
    return bool((same | (low[1:] >= high[:-1])).all())


def _hall_wellner(
    low: HostArray, high: HostArray, counts: HostArray, alpha: float
) -> tuple[HostArray, ...]:
    """Return points, shares, and the margins of Hall and Wellner's band.

    The curve stops where few rows are left under observation, since the band is not sound there.
    """
    seen, n = np.isfinite(high), counts.sum()
    stops, survival, variance = kaplan_meier(low, high, counts)
    points = _finite_ends(low, high)
    left = n - count_up_to(just_below(points), np.where(seen, high, low), counts)
    points = points[left >= min(n / 2, max(_FEWEST_AT_RISK, _LEAST_SHARE_AT_RISK * n))]
    passed = np.searchsorted(stops, points, side="right")
    widths = np.maximum(survival * (1 + n * variance), 1)[passed]
    return points, 1 - survival[passed], kolmogi(alpha) / math.sqrt(n) * widths
