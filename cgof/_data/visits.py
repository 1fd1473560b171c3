"""Inspections: a row is known only to lie between two of its own visits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._data.alignment import RowInput, labels_of
from cgof._data.containers import is_a, unpack
from cgof._data.frequencies import row_of, rows_to_record
from cgof._data.line import Line
from cgof._data.numbers import to_floats
from cgof._data.read import Data

_SAME_TIME = 1e-6
"""The relative error within which the end of an interval is a visit: that of single precision."""
_MOST_FURTHER_VISITS = 500

ONLY_THE_ENDS = (
    "No row has a visit before the one at which its interval starts, so visits seems to list only "
    "the ends of the intervals. Without the earlier visits, replicates are recorded more coarsely "
    "than the data, and the p-value may be wrong. List every visit of each row."
)


def read_visits(visits: Any) -> tuple[HostArray, RowInput]:
    """Return `(rows, most visits)` times in order, padded with infinity."""
    rows = visits.to_list() if is_a(visits, "polars", "Series") else visits
    if isinstance(rows, list | tuple) or str(getattr(rows, "dtype", "")).startswith(
        ("obj", "list")
    ):
        lists = [np.asarray(row, dtype=object).ravel() for row in rows]
        sizes = np.array([len(each) for each in lists])
        times = np.full((len(lists), sizes.max(initial=1)), np.nan)
        flat = to_floats(np.concatenate([np.zeros(0), *lists]), "visits")
        times[np.arange(times.shape[1]) < sizes[:, None]] = flat
    elif np.isscalar(rows):
        raise TypeError(f"visits is {visits!r}, but must hold a list of times for each row.")
    else:
        times = np.column_stack([to_floats(column, "visits") for column in unpack(rows).columns])
    times = np.sort(np.where(np.isfinite(times), times, np.inf), axis=1)
    return times, RowInput("visits", np.zeros(len(times), dtype=bool), labels_of(visits))


def matched_visits(times: HostArray, low: HostArray, high: HostArray) -> HostArray:
    """Refuse the visits that contradict a row's interval, and give its ends their exact values."""
    for end in low[:, None], high[:, None]:
        times = np.where(np.isfinite(end) & np.isclose(times, end, _SAME_TIME, 0), end, times)
    starts, stops = low[:, None], high[:, None]
    # The lower end may also be where the row's life began.
    has_start = (times == starts).any(axis=1) | (low < times[:, 0])
    for wrong, fault, remedy in [
        (low == high, "is exact", "Give it the two visits between which it lies."),
        (np.isinf(times[:, 0]), "has no visit", "Give it the times at which it was looked at."),
        (
            ((starts < times) & (times < stops)).any(axis=1),
            "has a visit inside its interval",
            "Narrow the interval, or remove the visits that were missed.",
        ),
        (
            ~has_start | (np.isfinite(high) & ~(times == stops).any(axis=1)),
            "has an end that is none of its visits",
            "Add that visit, or correct the interval.",
        ),
    ]:
        if (wrong := wrong & ~np.isnan(low) & ~np.isnan(high)).any():
            row = int(wrong.argmax())
            raise _contradiction(row, low[row], high[row], times[row], f"{fault}. {remedy}")
    return times


def _contradiction(row: int, low: float, high: float, times: HostArray, fault: str) -> ValueError:
    listed = ", ".join(f"{time:g}" for time in times[np.isfinite(times)][:12])
    return ValueError(
        f"The visits contradict row {row}: with ({low:g}, {high:g}] and visits at [{listed}], it "
        + fault
    )


@dataclass(frozen=True)
class Sequels:
    """What followed each visit that found a row still alive, in the order of those visits.

    A log that stops at the failure is continued as other logs went on from about the same time.
    """

    times: HostArray
    gaps: HostArray
    """The wait until the next visit, which is infinite after the last."""
    counts: HostArray

    @classmethod
    def of(cls, times: HostArray, high: HostArray, counts: HostArray) -> "Sequels":
        rows, places = np.nonzero(times < high[:, None])
        order = np.argsort(times[rows, places], kind="stable")
        rows, places = rows[order], places[order]
        later = np.column_stack([times[:, 1:], np.full(len(times), np.inf)])
        return cls(times[rows, places], later[rows, places] - times[rows, places], counts[rows])

    def next_after(self, times: HostArray, rng: np.random.Generator) -> HostArray:
        before = np.cumulative_sum(self.counts, include_initial=True)
        slack = _SAME_TIME * np.abs(times)
        first = before[np.searchsorted(self.times, times - slack, "left")]
        last = before[np.searchsorted(self.times, times + slack, "right")]
        # Where rows share a schedule, those at the very same time are enough.
        reach = np.where(last - first > 1, 0, int(np.sqrt(before[-1]) / 2) + 1)
        picks = rng.integers(np.maximum(first - reach, 0), np.minimum(last + reach, before[-1]))
        return np.asarray(times + self.gaps[row_of(picks, self.counts)])


@dataclass(frozen=True)
class Visits:
    times: HostArray
    """`(rows, most visits)` in order, padded with infinity."""
    counts: HostArray
    stopped: HostArray | None = None
    """Flags the rows whose logs stop at the failure, if logs do."""
    sequels: Sequels | None = None

    @classmethod
    def of(cls, times: HostArray, high: HostArray, counts: HostArray) -> "Visits":
        failed, last = np.isfinite(high), np.where(np.isfinite(times), times, -np.inf).max(axis=1)
        stopped, sequels = failed & (last == high), Sequels.of(times, high, counts)
        if not (stopped.any() and np.isfinite(sequels.gaps).any()):
            return cls(times, counts)
        # In whole logs, a visit that finds a failure is the last as often as any other then is.
        ends = np.isinf(sequels.next_after(np.repeat(high[failed], 8), np.random.default_rng(0)))
        usual = counts[failed] @ ends.reshape(-1, 8).mean(axis=1)
        if (stopped != failed).any() and counts @ stopped < 1.2 * usual + 4 * np.sqrt(usual + 1):
            return cls(times, counts)
        return cls(times, counts, stopped, sequels)

    @property
    def description(self) -> str:
        if self.times.shape[1] == 1 or np.isinf(self.times[:, 1]).all():
            return "inspected once each"
        logs = ", from logs that stop at the failure" * (self.sequels is not None)
        return f"inspected at each row's own visits{logs}"

    def count_cells(self) -> int:
        """Return the number of pieces into which all the visits together cut the line."""
        return 1 + len(np.unique(self.times[np.isfinite(self.times)]))

    def observe(self, values: HostArray, rng: np.random.Generator) -> tuple[HostArray, HostArray]:
        """Return the visits before and after each of `(batch, n)` lifetimes."""
        rows = rows_to_record(self.counts, rng, values.shape)
        low, high = np.full(values.shape, -np.inf), np.full(values.shape, np.inf)
        for column in self.times.T:
            times = column[rows]
            low = np.where(times < values, times, low)
            high = np.where(times < values, high, np.minimum(times, high))
        if self.sequels is None or self.stopped is None:
            return low, high
        going = np.flatnonzero(self.stopped[rows] & np.isinf(high))
        for _ in range(_MOST_FURTHER_VISITS):
            if not going.size:
                break
            times = self.sequels.next_after(low.flat[going], rng)
            alive = times < values.flat[going]
            high.flat[going[~alive]], low.flat[going[alive]] = times[~alive], times[alive]
            going = going[alive]
        return low, high


def opened_at_the_start(data: Data, low: HostArray, line: Line) -> HostArray:
    """A row that had failed by its first visit is censored on the left."""
    assert data.visits is not None and data.ends is not None
    first = low < data.visits[:, 0]
    start = np.maximum(line.row_limits[0] if line.row_limits else line.low, 0.0)
    if (wrong := first & (low > start)).any():
        row = int(wrong.argmax())
        fault = "starts before its first visit. Add that visit; for late entry, see Truncated."
        raise _contradiction(
            data.input_row(row), low[row], data.ends[1][row], data.visits[row], fault
        )
    return np.where(first, -np.inf, low)


def lists_only_the_ends(times: HostArray, low: HostArray, high: HostArray) -> bool:
    return bool(np.isfinite(high - low).any() and not (times < low[:, None]).any())
