"""Data that is known only to lie in intervals."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, Literal

import numpy as np

from cgof._arrays import HostArray
from cgof._data.alignment import RowInput, aligned, labels_of
from cgof._data.containers import Table, is_a, unpack
from cgof._data.dependence import Declared
from cgof._data.frequencies import Tallied, with_frequencies
from cgof._data.numbers import to_floats
from cgof._data.read import Data, read_data, read_declared
from cgof._data.visits import matched_visits, read_visits
from cgof._execution.arguments import check_choice
from cgof._execution.printable import count


class Intervals:
    """Observations known only to lie in ``(low, high]``, row by row.

    Equal ends are an exact value. An end that is infinite, or on the edge of the model's support,
    is censoring: a lifetime that had not ended by time t is ``(t, inf]``, and a reading below a
    detection limit is ``(-inf, limit]``. Other rows are bins, which must not overlap unless they
    are the same or come with `visits`. Only `composite_test` and `compare` take such data.

    Parameters
    ----------
    low, high : array-like, shape (n,)
        The ends. Either may be one number for all rows. NaN marks a missing row, and not an open
        end.
    closed : {"right", "left", "both"}, default "right"
        Which ends belong to the interval. "both" is for classes as they are printed, such as 0-2,
        3-5 and "5 or more": each holds the recorded values from `low` to `high`, with all that
        would be rounded to them.
    visits : list of lists, or array of shape (n, k) padded with NaN, optional
        The times at which each row was to be inspected. Its interval runs from one to the next.
        A log may stop at the visit that found the failure. Rows that were each inspected once
        need no visits.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> time, died = np.array([3.1, 7.0, 2.4]), np.array([True, False, True])
    >>> cgof.Intervals(time, np.where(died, time, np.inf))
    Intervals(3 rows: 2 exact, 1 censored)
    >>> cgof.Intervals([0, 3, 6], [2, 5, np.inf], closed="both")
    Intervals(3 rows: 2 bounded, 1 censored)
    """

    # For those that were pickled without them.
    closed: str = "right"
    visits: Any = None

    def __init__(
        self,
        low: Any,
        high: Any,
        *,
        closed: Literal["right", "left", "both"] = "right",
        visits: Any = None,
    ) -> None:
        check_choice(closed, "closed", ("right", "left", "both"))
        if visits is not None and closed != "right":
            raise ValueError(
                "With visits, a row is (last visit before, first visit at or after]. Leave closed "
                "at its default."
            )
        self.low, self.high, self.closed, self.visits = low, high, closed, visits
        self._visits(*self._ends()[:2])

    def __len__(self) -> int:
        return len(self._ends()[0])

    def __repr__(self) -> str:
        low, high, _ = self._ends()
        censored = np.isinf(low) | np.isinf(high)
        kinds = {
            "exact": low == high,
            "bounded": (low < high) & ~censored,
            "censored": (low < high) & censored,
            "missing": np.isnan(low) | np.isnan(high),
        }
        counts = (f"{rows.sum():,} {kind}" for kind, rows in kinds.items() if rows.any())
        return f"Intervals({count(len(low), 'row')}: {', '.join(counts)})"

    def _ends(self) -> tuple[HostArray, HostArray, Table]:
        """Return both ends as floats, and the table that sets the type of the answer."""
        (low, first), (high, second) = _column(self.low, "low"), _column(self.high, "high")
        if (table := first or second) is None:
            raise ValueError("low and high are single numbers. Give one interval for each row.")
        aligned(self._row_inputs())
        low, high = np.broadcast_arrays(low, high)
        for wrong, fault, remedy in [
            (low > high, "has its lower end above its upper end", "Are low and high swapped?"),
            (np.isinf(low) & (low == high), "is infinite", "A value above t is (t, inf]."),
            (np.isinf(low) & np.isinf(high), "says nothing", "Drop it, or mark it with NaN."),
        ]:
            if wrong.any():
                row = int(wrong.argmax())
                raise ValueError(
                    f"The interval ({low[row]:g}, {high[row]:g}] in row {row} {fault}. {remedy}"
                )
        return low, high, table

    def _visits(self, low: HostArray, high: HostArray) -> HostArray | None:
        if self.visits is None:
            return None
        times, rows = read_visits(self.visits)
        aligned([*self._row_inputs(), rows])
        return matched_visits(times, low, high)

    def _row_inputs(self) -> list[RowInput]:
        """A missing end is left to `read_data`, which finds it among the values."""
        ends = {"low": self.low, "high": self.high}
        return [
            RowInput(name, np.zeros(len(_column(end, name)[0]), dtype=bool), labels_of(end))
            for name, end in ends.items()
            if not _is_scalar(end)
        ]


def read_observations(data: Any, nan_policy: str, beside: Sequence[RowInput] = ()) -> Data:
    """Read values or intervals. For an interval, `Data.values` holds one of its finite points."""
    if isinstance(data, Declared):
        return read_declared(read_observations, data, nan_policy, beside)
    if isinstance(data, Tallied):
        read = read_observations(data.data, nan_policy, [*beside, data.rows])
        return with_frequencies(read, data.frequencies)
    if is_a(data, "scipy.stats", "CensoredData"):
        if beside:
            raise TypeError(
                "CensoredData does not keep the order of its rows, so they cannot be paired with "
                f"{beside[0].role}. Use cgof.Intervals(time, np.where(censored, np.inf, time))."
            )
        return replace(read_observations(_from_censored_data(data), nan_policy), is_regrouped=True)
    if not isinstance(data := _from_pandas(data), Intervals):
        return read_data(data, nan_policy, beside)
    low, high, table = data._ends()
    blank_ends = _blank_ends(low, high)
    if blank_ends and nan_policy == "raise":
        raise ValueError(f'{blank_ends[0]} If they are truly missing, pass nan_policy="omit".')
    finite_low, finite_high = (
        np.where(np.isinf(low), high, low),
        np.where(np.isinf(high), low, high),
    )
    read = read_data(
        finite_low + (finite_high - finite_low) / 2, nan_policy, [*data._row_inputs(), *beside]
    )
    visits, kept = (
        data._visits(low, high),
        slice(None) if read.kept_rows is None else read.kept_rows,
    )
    low, high = low[kept].copy(), high[kept].copy()
    return replace(
        read,
        like=table.like,
        resolution=table.resolution,
        ends=None if np.array_equal(low, high) else (low, high),
        closed=data.closed,
        misreadings=blank_ends,
        visits=None if visits is None else visits[kept],
    )


def _blank_ends(low: HostArray, high: HostArray) -> tuple[str, ...]:
    """Other programs leave one end of a censored row blank. Without such rows a fit is biased."""
    return tuple(
        f"The {name} end is missing, and the other is not, in {rows.sum():,} of the intervals, the "
        f"first in row {rows.argmax()}. If they are censored, write {infinity} for that end, as in "
        f"np.where(np.isnan({name}), {infinity}, {name}): leaving them out would bias the fit, and "
        "may reject a true model."
        for name, infinity, rows in [
            ("high", "np.inf", np.isnan(high) & np.isfinite(low)),
            ("low", "-np.inf", np.isnan(low) & np.isfinite(high)),
        ]
        if rows.any()
    )


def _is_scalar(end: Any) -> bool:
    return bool(np.isscalar(end) or getattr(end, "ndim", None) == 0)


def _column(end: Any, name: str) -> tuple[HostArray, Table | None]:
    if _is_scalar(end):
        return np.array([float(end)]), None
    table = unpack(end)
    if len(table.columns) > 1:
        raise ValueError(
            f"{name} has {len(table.columns)} columns, but intervals have one dimension. Test "
            "each column alone; for columns that were rounded, pass the values and resolution."
        )
    return to_floats(table.columns[0], name), table


def _from_pandas(data: Any) -> Any:
    """Turn pandas' intervals, as from `cut`, into ours. Any other data is returned as it is."""
    column = data.iloc[:, 0] if is_a(data, "pandas", "DataFrame") and data.shape[1] == 1 else data
    kind = getattr(column, "dtype", None)
    kind = kind.categories.dtype if is_a(kind, "pandas", "CategoricalDtype") else kind  # type: ignore[union-attr]
    has_objects = isinstance(column, list | tuple) or str(kind) == "object"
    if not (
        is_a(kind, "pandas", "IntervalDtype")
        or (has_objects and any(is_a(item, "pandas", "Interval") for item in islice(column, 100)))
    ):
        return data
    pandas = sys.modules["pandas"]
    intervals = pandas.arrays.IntervalArray(np.asarray(column, dtype=object))
    if intervals.closed == "neither":
        raise ValueError(
            "These intervals hold neither of their ends. Say which they hold, as in "
            'cgof.Intervals(low, high, closed="right").'
        )
    low, high = intervals.left, intervals.right
    if (labels := labels_of(column)) is not None:
        low, high = pandas.Series(low, labels), pandas.Series(high, labels)
    return Intervals(low, high, closed=intervals.closed)


def _from_censored_data(data: Any) -> Intervals:
    # SciPy offers no public way to the values, and does not keep the order of the rows.
    exact, left, right, (low, high) = data._uncensored, data._left, data._right, data._interval.T
    return Intervals(
        np.concatenate([exact, np.full(len(left), -np.inf), right, low]),
        np.concatenate([exact, left, np.full(len(right), np.inf), high]),
    )
