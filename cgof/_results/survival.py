"""The share of the data above each value, estimated from censored rows with no model."""

import numpy as np

from cgof._arrays import HostArray
from cgof._data.frequencies import count_up_to
from cgof._data.line import LEAST_STEP

_ROUNDS = 1000


def just_below(values: HostArray) -> HostArray:
    return np.where(values == 0, -LEAST_STEP, np.nextafter(values, -np.inf))


def kaplan_meier(low: HostArray, high: HostArray, counts: HostArray) -> tuple[HostArray, ...]:
    """Estimate from rows `(low, high]` that do not overlap, except those censored on the right.

    Return the times of the events. Also return the share above, and Greenwood's sum for its
    variance, before the first time and then after each.
    """
    seen = np.isfinite(high)
    stops, first, cells = np.unique(high[seen], return_index=True, return_inverse=True)
    starts, events = low[seen][first], np.bincount(cells, counts[seen])

    def lost_by(points: HostArray) -> HostArray:
        return count_up_to(points, low[~seen], counts[~seen])

    # A row that was censored inside a cell was at risk for half of it.
    lost = (lost_by(starts) + lost_by(np.maximum(starts, just_below(stops)))) / 2
    at_risk = counts.sum() - lost - (np.cumsum(events) - events)
    survival = np.append(1.0, np.cumprod(1 - events / at_risk))
    variance = np.append(0.0, np.cumsum(events / at_risk / np.maximum(at_risk - events, 1)))
    return stops, survival, variance


def turnbull(low: HostArray, high: HostArray, counts: HostArray) -> tuple[HostArray, HostArray]:
    """Return the finite ends of the rows `(low, high]`, and the likeliest share above each."""
    ends = np.union1d(low, high)
    first, last = np.searchsorted(ends, low), np.searchsorted(ends, high)
    # The mass lies only where a lower end is followed by an upper one.
    masses = 1.0 * (np.isin(ends[:-1], low) & np.isin(ends[1:], high))
    for _ in range(_ROUNDS):
        below = np.cumulative_sum(masses, include_initial=True)
        pulls = counts / (below[last] - below[first])
        changes = np.bincount(first, pulls, len(ends)) - np.bincount(last, pulls, len(ends))
        masses = masses * np.cumsum(changes)[:-1] / counts.sum()
    above = 1 - np.cumulative_sum(masses, include_initial=True)
    return ends[np.isfinite(ends)], np.clip(above[np.isfinite(ends)], 0, 1)
