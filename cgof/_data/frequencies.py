"""Frequency tables: rows that each stand for several equal observations."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._data.alignment import RowInput, read_by_row
from cgof._data.containers import is_a
from cgof._data.read import Data

MOST_REPEATED = 2_000_000
"""The most observations that are ever written out one by one."""

_MOST_COUNTED = 2**53
_MOST_UNNAMED_VALUES = 30
_FEWEST_WEIGHTED, _FEWEST_REPEATED = 30, 100
"""The rows that it takes to tell weights from a table, or from one that is split by a factor."""

_WEIGHTS_DOUBT = (
    "The frequencies look like survey weights: each row seems to be one measurement, with a number "
    "that has little to do with its value. Weights are not counts. Read as counts, they make the "
    "sample seem far larger than it is, and that alone rejects a true model. The test has no "
    "allowance for weights: leave frequencies out, and test the sample as it was drawn."
)

TALLY_DOUBT = (
    "The data looks like the result of value_counts(), whose tallies were tested as if they were "
    "the observations. To test the values that they count, pass tallies.index as the data, and "
    "frequencies=tallies."
)


class Tallied(NamedTuple):
    """Any data, on its way to be read, with how often each row occurred."""

    data: Any
    frequencies: HostArray
    rows: RowInput


def tallied(data: Any, frequencies: Any) -> Any:
    """Join the argument `frequencies` to the data, if it was given."""
    if frequencies is None:
        return data
    if np.isscalar(frequencies):
        raise TypeError(
            f"frequencies is the single value {frequencies!r}, but must hold a whole number for "
            'each row, such as table["count"].'
        )
    counts, rows = read_by_row(frequencies, "frequencies")
    for wrong, fault, remedy in [
        (rows.missing, "missing", "Give 0 for a row that never occurred, or drop the row."),
        (counts < 0, "negative", "It must say how often the row occurred."),
        (
            np.isinf(counts) | (counts != np.floor(counts)),
            "not a whole number",
            "It must count independent observations. Multiply shares by the sample size, and "
            "round; the test has no allowance for survey weights.",
        ),
    ]:
        if wrong.any():
            row = int(wrong.argmax())
            raise ValueError(
                f"frequencies is {fault} in row {row}, where it is {counts[row]}. {remedy}"
            )
    if not 0 < counts.sum() <= _MOST_COUNTED:
        raise ValueError(
            f"The frequencies add up to {counts.sum():g}, but their sum must be from 1 to 2**53. "
            "Give the number of times that each row occurred."
        )
    return Tallied(data, counts.astype(np.int64), rows)


def with_frequencies(data: Data, frequencies: HostArray) -> Data:
    """Attach those of the input's rows. A row that never occurred is dropped, but not omitted."""
    own = frequencies if data.kept_rows is None else frequencies[data.kept_rows]
    if not own.any():
        raise ValueError(
            'nan_policy="omit" leaves no data: every row that occurred has a missing value. '
            "Supply complete rows."
        )
    data = replace(data, n_omitted=int(frequencies.sum() - own.sum()))
    if not own.all():
        data, own = data.take(np.flatnonzero(own)), own[own > 0]
    doubts = (_WEIGHTS_DOUBT,) * _look_like_weights(data.values, own)
    return replace(data, frequencies=own if own.max() > 1 else None, doubts=doubts)


def _look_like_weights(values: HostArray, frequencies: HostArray) -> bool:
    """A table lists each value of a grid once, or else has like counts at neighbouring values."""
    if len(values) < _FEWEST_WEIGHTED or frequencies.mean() < 2:
        return False
    order = np.lexsort(values.T[::-1])
    gaps = np.diff(values[order, 0])
    repeats = (np.diff(values[order], axis=0) == 0).all(axis=1).mean() > 0.1
    if repeats and len(values) < _FEWEST_REPEATED:
        return False
    quartile, median = np.quantile(gaps[gaps > 0] if gaps.any() else gaps, [0.25, 0.5])
    logs = np.log(frequencies[order] / frequencies[0])
    logs -= logs.mean()
    return bool((repeats or median > 1.3 * quartile) and logs[1:] @ logs[:-1] <= 0.4 * logs @ logs)


def each_observation(frequencies: HostArray, needed_by: str) -> HostArray:
    """Return the row of every observation, or refuse if they are too many to write out."""
    if (total := int(frequencies.sum())) > MOST_REPEATED:
        raise too_many_observations(total, needed_by)
    return np.repeat(np.arange(len(frequencies)), frequencies)


def too_many_observations(total: int, needed_by: str) -> ValueError:
    return ValueError(
        f"The frequencies add up to {total:,}, but {needed_by} needs each observation on its own, "
        f"and takes at most {MOST_REPEATED:,}. Test a random share of them: frequencies="
        f"numpy.random.default_rng().binomial(frequencies, {0.5 * MOST_REPEATED / total:.1g})."
    )


def tally(values: HostArray, frequencies: HostArray | None) -> tuple[HostArray, HostArray]:
    """Return the distinct values in order, and the number of observations of each."""
    if frequencies is None:
        return np.unique(values, return_counts=True)
    distinct, places = np.unique(values, return_inverse=True)
    return distinct, np.bincount(places.ravel(), frequencies).astype(frequencies.dtype)


def row_of(observations: HostArray, frequencies: HostArray) -> HostArray:
    """Return the row to which each numbered observation belongs."""
    return np.searchsorted(np.cumsum(frequencies), observations, side="right")


def rows_to_record(
    frequencies: HostArray, rng: np.random.Generator, shape: tuple[int, int]
) -> HostArray:
    """Choose whose limits each draw gets: every observation's, or a sample's if draws are fewer."""
    n = int(frequencies.sum())
    if shape[1] == n:
        return np.broadcast_to(np.repeat(np.arange(len(frequencies)), frequencies), shape)
    chosen = rng.integers(n, size=shape)
    return chosen if n == len(frequencies) else row_of(chosen, frequencies)


def looks_tallied(data: Any) -> bool:
    """Tell whether the data may be what pandas' `value_counts()` returns."""
    if not is_a(data, "pandas", "Series") or data.name not in ("count", "proportion"):
        return False
    index = data.index
    is_default = is_a(index, "pandas", "RangeIndex") and index.start == 0 and index.name is None
    # An unnamed index from zero in steps of one may be either, but then a tally is short.
    return bool(index.is_unique and not (is_default and len(index) > _MOST_UNNAMED_VALUES))


def count_up_to(points: HostArray, values: HostArray, counts: HostArray) -> HostArray:
    """Count the observations that are no larger than each point."""
    order = np.argsort(values)
    totals = np.cumulative_sum(counts[order], include_initial=True)
    return np.asarray(totals[np.searchsorted(values[order], points, side="right")])
