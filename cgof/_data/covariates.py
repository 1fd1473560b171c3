"""Read covariates, as people have them, into named columns of numbers."""

import hashlib
import sys
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any

import array_api_compat
import narwhals.stable.v2 as nw
import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.backend import to_host
from cgof._data.containers import holds_categories, is_a, native
from cgof._data.numbers import not_numbers, to_floats
from cgof._data.text import taken_for_categories

_IN_NUMPY = (nw.Float64, nw.Float32, nw.Int64, nw.Int32, nw.Int16, nw.Int8, nw.UInt8, nw.Boolean)
"""The common types that go to NumPy as they are. Others, such as Int128, go by way of Python."""


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    values: HostArray
    """`(n,)` floats with NaN where missing. For categories, positions in `levels`."""

    levels: tuple[str, ...] | None = None
    warning: str | None = None
    """That it may have been misread."""

    @property
    def width(self) -> int:
        """The number of coefficients that it needs beside an intercept."""
        return 1 if self.levels is None else len(self.levels) - 1

    def take(self, rows: HostArray) -> "Covariate":
        """Keep some rows, and only the categories that occur in them."""
        values = self.values[rows]
        if self.levels is None:
            return replace(self, values=values)
        present = ~np.isnan(values)
        used, values[present] = np.unique(values[present], return_inverse=True)
        return replace(self, values=values, levels=tuple(self.levels[int(code)] for code in used))

    def columns(self, drop_first: bool = True) -> dict[str, HostArray]:
        """Return the values by name, or for categories one indicator for each level."""
        if self.levels is None:
            return {self.name: self.values}
        prefix = "T." * drop_first
        return {
            f"{self.name}[{prefix}{level}]": (self.values == code).astype(float)
            for code, level in enumerate(self.levels)
            if code or not drop_first
        }


def read_covariates(table: Any, role: str) -> tuple[Covariate, ...]:
    """Read a frame, a series, a dict of columns or an array. `role` names it in messages."""
    covariates = tuple(
        _read_column(name, column, role) for name, column in _split(native(table), role)
    )
    lengths = {len(covariate.values) for covariate in covariates}
    if len(lengths) > 1:
        raise ValueError(f"The columns of {role} differ in length: {sorted(lengths)}.")
    for covariate in covariates:
        if (infinite := np.isinf(covariate.values)).any():
            raise ValueError(
                f"Column {covariate.name!r} of {role} is infinite in row {infinite.argmax()}, as "
                "the log of zero would be. Correct or remove such rows."
            )
    return covariates


def distinct(covariates: Iterable[Covariate]) -> tuple[Covariate, ...]:
    """Drop the covariates that are constant or repeat another, and give the rest unique names."""
    kept, seen = dict[str, Covariate](), set[bytes]()
    for covariate in covariates:
        digest = hashlib.sha256(np.ascontiguousarray(covariate.values + 0.0).data).digest()
        if np.ptp(covariate.values) > 0 and digest not in seen:
            name = unused_name(covariate.name, kept)
            kept[name] = replace(covariate, name=name)
            seen.add(digest)
    return tuple(kept.values())


def carries(covariate: Covariate, response: HostArray) -> bool:
    """Tell whether it is the response under another name, or on another scale."""
    own, theirs = (np.unique_inverse(each).inverse_indices for each in (covariate.values, response))
    if covariate.levels is not None:  # Its categories may stand in any order.
        return bool(own.max() == theirs.max() == len(np.unique(own * len(own) + theirs)) - 1)
    return np.array_equal(own, theirs) or np.array_equal(own.max() - own, theirs)


def unused_name(name: str, taken: Container[str]) -> str:
    candidates = chain([name], (f"{name} ({number})" for number in count(2)))
    return next(candidate for candidate in candidates if candidate not in taken)


def _split(table: Any, role: str) -> list[tuple[str, Any]]:
    if isinstance(table, Mapping):
        return [(str(name), column) for name, column in table.items()]
    if nw.dependencies.is_pandas_dataframe(table):
        # Narwhals refuses repeated names, which joined dummies often have.
        unnamed = list(table.columns) == list(range(table.shape[1]))
        return [(f"x{name + 1}" if unnamed else str(name), c) for name, c in table.items()]
    table = _as_series(table)
    frame = nw.from_native(table, pass_through=True, allow_series=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"{role} is a lazy frame. Collect it first.")
    if isinstance(frame, nw.DataFrame):
        return [(series.name, series) for series in frame.iter_columns()]
    if isinstance(frame, nw.Series):
        return [("x1" if frame.name in (None, "") else str(frame.name), frame)]
    if isinstance(table, str):
        raise TypeError(
            f"{role} is the text {table!r}, but must hold the covariates themselves, such as "
            'frame[["age", "sex"]]. For a formula, fit with statsmodels and test its result.'
        )
    array = _as_array(table)
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{role} must be a frame, or an array of shape (n,) or (n, k) with one row for each "
            f"observation, not {type(table).__name__} of shape {array.shape}."
        )
    columns = [array] if array.ndim == 1 else array.T
    return [(f"x{number}", column) for number, column in enumerate(columns, 1)]


def _as_series(column: Any) -> Any:
    """Wrap a bare array of pandas or Arrow, whose type NumPy would forget."""
    if is_a(column, "pandas", "Index") or is_a(column, "pandas.api.extensions", "ExtensionArray"):
        return sys.modules["pandas"].Series(column)
    if is_a(column, "pyarrow", "Array"):
        return sys.modules["pyarrow"].chunked_array([column])
    return column


def _as_array(values: Any) -> HostArray:
    if isinstance(values, np.ma.MaskedArray):
        return values
    if hasattr(values, "toarray"):
        return np.asarray(values.toarray())
    if array_api_compat.is_array_api_obj(values):
        return np.asarray(to_host(values))
    # As objects, numbers that stand beside text stay numbers.
    return np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)


def _read_column(name: str, column: Any, role: str) -> Covariate:
    label = f"column {name!r} of {role}"
    series = nw.from_native(_as_series(column), pass_through=True, series_only=True)
    order = None
    if not isinstance(series, nw.Series):
        values = _as_array(column)
    elif series.dtype.is_temporal():
        raise not_numbers("durations" if series.dtype == nw.Duration else "dates or times", label)
    elif series.dtype in _IN_NUMPY and not series.null_count():
        values = series.to_numpy()
    else:
        values, order = as_objects(series), _order_of(series)
    if values.ndim != 1:
        raise ValueError(f"{label.capitalize()} must have shape (n,), not {values.shape}.")
    if order is None and not _are_levels(values, label):
        return Covariate(name, np.array(to_floats(values, label)))
    return _categories(name, values.tolist(), order, label)


def as_objects(series: Any) -> HostArray:
    """Return the values of a series of Narwhals, with None where one is missing."""
    values = np.fromiter(series.to_list(), dtype=object)
    values[series.is_null().to_numpy()] = None
    return values


def _order_of(series: Any) -> list[Any] | None:
    """Return the levels of a column of categories, or no levels if they have no order."""
    own = series.to_native()
    if series.dtype == nw.Enum:
        return list(series.dtype.categories)
    if series.dtype != nw.Categorical and not holds_categories(own):
        return None
    # Polars shares the categories among columns, and Arrow lists them as it meets them.
    return list(own.cat.categories) if str(getattr(own, "dtype", "")) == "category" else []


def _are_levels(values: HostArray, label: str) -> bool:
    """Tell whether the values are text or intervals, and not numbers."""
    if values.dtype.kind != "O":
        return values.dtype.kind in "SUT"
    kinds = (str, getattr(sys.modules.get("pandas"), "Interval", str))
    text = {i: isinstance(value, kinds) for i, value in enumerate(values) if not _is_missing(value)}
    if any(text.values()) and not all(text.values()):
        row = max(text, key=text.__getitem__)
        raise ValueError(
            f"Found both text and numbers in {label}: row {row} is {values[row]!r:.40}. Convert it "
            "to numbers, with NaN for a missing value, or to pandas.Categorical."
        )
    return any(text.values())


def _is_missing(value: Any) -> bool:
    if isinstance(value, float):
        return value != value
    return value is None or value is getattr(sys.modules.get("pandas"), "NA", None)


def _categories(name: str, values: list[Any], order: list[Any] | None, label: str) -> Covariate:
    levels = order or sorted({value for value in values if not _is_missing(value)})
    codes = {level: code for code, level in enumerate(levels)}
    positions = np.array([codes.get(value, np.nan) for value in values], dtype=float)
    warning = taken_for_categories(label, levels, positions) if order is None else None
    return Covariate(name, positions, tuple(map(str, levels)), warning).take(np.arange(len(values)))
