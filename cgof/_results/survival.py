"""The share of the data above each value, estimated from censored rows with no model."""

import numpy as np

from cgof._arrays import HostArray
from cgof._data.frequencies import tally

_ROUNDS = 1000


def kaplan_meier(
    values: HostArray, censored: HostArray, counts: HostArray
) -> tuple[HostArray, HostArray]:
    """Return the distinct values, and the share above each, for censoring on the right."""
    times, leaving = tally(values, counts)
    at_risk = counts.sum() - np.cumsum(leaving) + leaving
    return times, np.cumprod(1 - tally(values, counts * ~censored)[1] / at_risk)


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
