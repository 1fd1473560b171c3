"""From statistics to a p-value. In each table, row 0 is the data and the rest are replicates."""

import numpy as np

from cgof._arrays import HostArray


def settle(statistics: HostArray, precision: float) -> tuple[HostArray, HostArray]:
    """Make the table safe to count in, and flag the replicates that failed.

    A failed replicate becomes infinite, which can only raise the p-value. One that differs from
    the data by rounding alone, as happens with discrete data, becomes a tie.
    """
    failed = np.asarray(~np.isfinite(statistics).all(axis=1))
    observed = statistics[:1]
    tied = np.abs(statistics - observed) <= max(1e-9, 30 * precision) * np.abs(observed)
    return np.where(failed[:, None], np.inf, np.where(tied, observed, statistics)), failed


def pvalue(statistics: HostArray) -> float:
    return float(np.count_nonzero(statistics >= statistics[0]) / len(statistics))


def clearest(statistics: HostArray) -> int:
    """Return the column with the smallest p-value; of several, the furthest from its replicates."""
    finite = statistics[np.isfinite(statistics).all(axis=1)]
    typical = np.median(finite, axis=0)
    spread = np.median(np.abs(finite - typical), axis=0)
    leads = (finite[0] - typical) / np.where(spread > 0, spread, np.inf)
    return int(np.lexsort((-leads, [pvalue(column) for column in statistics.T]))[0])


def threshold(statistics: HostArray, alpha: float) -> float:
    """Return the value that the statistic must exceed for the p-value to be `alpha` or less."""
    allowed = np.count_nonzero(np.arange(1, len(statistics)) / len(statistics) <= alpha)
    return float(np.sort(statistics[1:])[-allowed]) if allowed else np.inf


def combine(statistics: HostArray, weights: HostArray, apart: int = 0) -> HostArray:
    """Return minus the log of each row's weighted harmonic mean of p-values.

    Every row is ranked among all rows by the same rule, so under the model the data is just one
    more replicate, and its rank in the result is a valid p-value.

    The first `apart` rows are data sets that share the replicates. Each is ranked as if it alone
    had joined them, but lowers no replicate's rank, which can only raise its p-value.
    """
    pvalues = np.stack([_rank_pvalues(column, apart) for column in statistics.T], axis=1)
    combined = np.log((weights / pvalues).sum(axis=1) / weights.sum())
    return np.where(np.isfinite(statistics).all(axis=1), combined, np.inf)


def is_far_ahead(combined: float, replicates: HostArray) -> bool:
    """Tell whether the data leads, with twice the score that leading in every view would give."""
    return bool(combined > max(replicates.max(), np.log(2 * (1 + len(replicates)))))


def _rank_pvalues(values: HostArray, apart: int) -> HostArray:
    ordered = np.sort(values[apart:])
    order = np.argsort(values)  # A search for sorted values stays in the cache.
    below = np.empty_like(order)
    below[order] = np.searchsorted(ordered, values[order], side="left")
    below[apart:] += bool(apart)
    pvalues = 1 - below / (len(ordered) + bool(apart))
    # Ranks cannot tell a narrow lead from a huge one, so a leader is credited with its gap.
    if len(ordered) > 1 and np.isfinite(ordered).all() and ordered[0] < ordered[-1]:
        size = np.abs(ordered).max()
        rivals = np.where(np.arange(len(values)) < apart, ordered[-1], ordered[-2])
        pvalues /= 1 + np.maximum(values / size - rivals / size, 0) / (ordered / size).std()
    return np.asarray(pvalues)
