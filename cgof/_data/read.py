"""The one place where the user's data is read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray
from cgof._data.alignment import RowInput, aligned, labels_of, refuse_missing
from cgof._data.containers import unpack
from cgof._data.dependence import Declared, Dependence, Runs
from cgof._data.numbers import to_floats
from cgof._execution.arguments import check_choice

_MOST_OMITTED = 0.1


@dataclass(frozen=True)
class Data:
    """Observations on the host, with what is needed to answer in the user's terms."""

    values: HostArray
    """A private `(n_rows, d)` float64 copy, C-contiguous."""

    one_axis: bool
    """Whether the data came as `(n,)`, as opposed to `(n, d)` or `(n, 1)`."""

    columns: tuple[str, ...] | None

    n_omitted: int
    """The number of observations that `nan_policy="omit"` dropped."""

    has_missing: bool
    """Whether a row has a missing value, which only `nan_policy="propagate"` allows."""

    like: Array
    """An empty array with the library, device and float type to compute and answer in."""

    resolution: float
    """The machine epsilon of the type that the data came in."""

    kept_rows: HostArray | None = None
    """Where each row stood in the input, if any were dropped or repeated."""

    ends: tuple[HostArray, HostArray] | None = None
    """The ends of the rows, if they came as intervals and not all of those are points."""

    labels: Any = None
    """The pandas index of the input, omitted rows included, if it or any beside it had one."""

    closed: str = "right"
    """Which of `ends` belong to a row."""

    visits: HostArray | None = None
    """The times at which each row was inspected, in order and padded with infinity."""

    frequencies: HostArray | None = None
    """How often each row occurred, at least once. None where each is one observation."""

    is_regrouped: bool = False
    """Whether the input had lost the order of its rows, as SciPy's `CensoredData` does."""

    dependence: Dependence | None = None
    """None where the rows are taken to be independent."""

    mostly_missing: str = "the data"
    """The input in which most of the omitted rows were missing."""

    misreadings: tuple[str, ...] = ()
    """Warnings that the input may have meant something else."""

    doubts: tuple[str, ...] = ()
    """Such warnings that are due only after a rejection."""

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.n_omitted <= _MOST_OMITTED * (total := self.n + self.n_omitted):
            return self.misreadings
        return (
            *self.misreadings,
            f'nan_policy="omit" left out {self.n_omitted:,} of {total:,} rows '
            f"({self.n_omitted / total:.0%}), most of them for a missing value in "
            f"{self.mostly_missing}. The test takes them to be missing by chance. If large or "
            "small values are missing more often, that alone may reject a true model. Look into "
            "why they are missing, or do without a column that is often blank.",
        )

    @property
    def has_order(self) -> bool:
        """Whether neighbouring rows were neighbours when observed, unlike those of a table."""
        is_repeated = self.kept_rows is not None and not np.diff(self.kept_rows).all()
        return self.frequencies is None and not (is_repeated or self.is_regrouped)

    @property
    def runs(self) -> Runs | None:
        return self.dependence and Runs.of(self.dependence, self.n_rows, self.kept_rows)

    @property
    def n_rows(self) -> int:
        return len(self.values)

    @property
    def n(self) -> int:
        """The number of observations."""
        return self.n_rows if self.frequencies is None else int(self.frequencies.sum())

    @property
    def counts(self) -> HostArray:
        """The number of observations in each row."""
        return np.ones(self.n_rows, int) if self.frequencies is None else self.frequencies

    def take(self, rows: HostArray) -> "Data":
        """Keep some rows, perhaps more than once."""
        return replace(
            self,
            values=self.values[rows],
            ends=self.ends and (self.ends[0][rows], self.ends[1][rows]),
            visits=None if self.visits is None else self.visits[rows],
            kept_rows=rows if self.kept_rows is None else self.kept_rows[rows],
            frequencies=None if self.frequencies is None else self.frequencies[rows],
        )

    def label(self, column: int) -> str:
        """Name a column in a message."""
        return _label(self.columns, self.values.shape[1], column)

    def input_row(self, row: int) -> int:
        """Return the position that a row of `values` had in the input."""
        return int(row if self.kept_rows is None else self.kept_rows[row])


def read_data(data: Any, nan_policy: str = "raise", beside: Sequence[RowInput] = ()) -> Data:
    """Read any container of real numbers, or raise an error that names cause and remedy.

    `beside` is all else that came row by row. Its owner keeps the rows in `Data.kept_rows`.
    """
    check_choice(nan_policy, "nan_policy", ("raise", "omit", "propagate"))
    if isinstance(data, Declared):
        return read_declared(read_data, data, nan_policy, beside)
    table = unpack(data)
    width = len(table.columns)
    values = np.empty((len(table.columns[0]), width))
    for index, column in enumerate(table.columns):
        values[:, index] = to_floats(column, _label(table.names, width, index))

    missing = np.zeros(len(values), dtype=bool)
    if not np.isfinite(values).all():
        missing = _missing_rows(values, table.names, nan_policy)
    blankest = int(np.isnan(values[missing]).sum(axis=0).argmax())
    rows = aligned([RowInput("the data", missing, labels_of(data)), *beside])
    own = RowInput(_label(table.names, width, blankest), missing)
    kept_rows = None
    if nan_policy == "raise":
        refuse_missing(beside)
    elif nan_policy == "omit" and rows.missing.any():
        kept_rows = np.flatnonzero(~rows.missing)
        if not kept_rows.size:
            raise ValueError(
                f'nan_policy="omit" leaves no data: all {len(values)} rows have a missing '
                "value. Drop the columns that are mostly missing, or supply complete rows."
            )
    return Data(
        values=values if kept_rows is None else values[kept_rows],
        one_axis=table.one_axis,
        columns=table.names,
        n_omitted=0 if kept_rows is None else len(values) - len(kept_rows),
        has_missing=nan_policy == "propagate" and bool(rows.missing.any()),
        like=table.like,
        resolution=table.resolution,
        kept_rows=kept_rows,
        labels=rows.labels,
        mostly_missing=max([own, *beside], key=lambda each: np.count_nonzero(each.missing)).role,
    )


def read_declared(
    read: Callable[..., Data], given: Declared, nan_policy: str, beside: Sequence[RowInput]
) -> Data:
    data = read(given.data, nan_policy, [*beside, *given.dependence.inputs])
    data = replace(data, dependence=given.dependence)
    if not data.has_missing and (runs := data.runs):
        runs.check(data.values, data.n)
    return data


def _missing_rows(values: HostArray, names: tuple[str, ...] | None, nan_policy: str) -> HostArray:
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"Found {_locate(infinite, 'infinite', names)}. Every value must be finite "
            "in double precision: correct or remove those rows."
        )
    missing = np.isnan(values)
    empty = missing.all(axis=0)
    if nan_policy != "propagate" and empty.any() and not empty.all():
        raise ValueError(
            f"All {len(values)} values of {_label(names, values.shape[1], int(empty.argmax()))} "
            "are missing. Drop that column: omitting its rows would leave no data."
        )
    if nan_policy == "raise":
        raise ValueError(
            f"Found {_locate(missing, 'missing', names)}. "
            'Pass nan_policy="omit" to drop the rows with missing values.'
        )
    return np.asarray(missing.any(axis=1))


def _label(names: tuple[str, ...] | None, width: int, column: int) -> str:
    if names is not None:
        return f"column {names[column]!r}"
    return "the data" if width == 1 else f"column {column}"


def _locate(found: HostArray, adjective: str, names: tuple[str, ...] | None) -> str:
    count = np.count_nonzero(found)
    row, column = divmod(int(found.argmax()), found.shape[1])
    place = f"in row {row} of {_label(names, found.shape[1], column)}"
    if count == 1:
        return f"1 {adjective} value, {place}"
    return f"{count} {adjective} values, the first {place}"


class MissingValues(Exception):
    """Stops a test that must answer NaN, under ``nan_policy="propagate"``."""

    def __init__(self, data: Data, model_name: str) -> None:
        self.data, self.model_name = data, model_name
