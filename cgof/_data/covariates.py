"""Read covariates, as people have them, into named columns of numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import array_api_compat
import narwhals.stable.v2 as nw
import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.backend import to_host
from cgof._data.numbers import not_numbers, to_floats


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    values: HostArray
    """`(n,)` floats with NaN where missing. For categories, positions in `levels`."""

    levels: tuple[str, ...] | None = None

    def take(self, rows: HostArray) -> "Covariate":
        """Keep some rows, and only the categories that occur in them."""
        values = self.values[rows]
        if self.levels is None:
            return replace(self, values=values)
        present = ~np.isnan(values)
        used, values[present] = np.unique(values[present], return_inverse=True)
        return Covariate(self.name, values, tuple(self.levels[int(code)] for code in used))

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
    covariates = tuple(_read_column(name, column, role) for name, column in _split(table, role))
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
    kept: dict[str, Covariate] = {}
    for covariate in covariates:
        values = covariate.values
        if np.ptp(values) > 0 and not any(np.array_equal(values, c.values) for c in kept.values()):
            name = unused_name(covariate.name, kept)
            kept[name] = replace(covariate, name=name)
    return tuple(kept.values())


def unused_name(name: str, taken: Mapping[str, Any]) -> str:
    candidates = (name, *(f"{name} ({number})" for number in range(2, len(taken) + 2)))
    return next(candidate for candidate in candidates if candidate not in taken)


def _split(table: Any, role: str) -> list[tuple[str, Any]]:
    if isinstance(table, Mapping):
        return [(str(name), column) for name, column in table.items()]
    if nw.dependencies.is_pandas_dataframe(table):
        # Narwhals refuses repeated names, which joined dummies often have.
        unnamed = list(table.columns) == list(range(table.shape[1]))
        return [(f"x{name + 1}" if unnamed else str(name), c) for name, c in table.items()]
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
    series = nw.from_native(column, pass_through=True, series_only=True)
    order = None
    if not isinstance(series, nw.Series):
        values = _as_array(column)
    elif series.dtype.is_temporal():
        raise not_numbers("durations" if series.dtype == nw.Duration else "dates or times", label)
    elif series.dtype.is_numeric() and not series.null_count():
        values = series.to_numpy()
    else:
        values = np.fromiter(series.to_list(), dtype=object)
        values[series.is_null().to_numpy()] = None
        if series.dtype in (nw.Categorical, nw.Enum):
            # Polars shares the categories of a Categorical among columns, in no useful order.
            ordered = series.dtype == nw.Enum or series.implementation.is_pandas_like()
            order = series.cat.get_categories().to_list() if ordered else None
    if values.ndim != 1:
        raise ValueError(f"{label.capitalize()} must have shape (n,), not {values.shape}.")
    if order is None and not _is_text(values, label):
        return Covariate(name, np.array(to_floats(values, label)))
    return _categories(name, values.tolist(), order)


def _is_text(values: HostArray, label: str) -> bool:
    if values.dtype.kind != "O":
        return values.dtype.kind in "SUT"
    text = [isinstance(value, str) for value in values if not _is_missing(value)]
    if any(text) and not all(text):
        raise ValueError(
            f"Found both text and numbers in {label}. Convert it to numbers, with NaN for a "
            "missing value, or all to text if it holds categories."
        )
    return any(text)


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and np.isnan(value))


def _categories(name: str, values: list[Any], order: list[Any] | None) -> Covariate:
    levels = order or sorted({value for value in values if not _is_missing(value)})
    codes = {level: code for code, level in enumerate(levels)}
    positions = np.array([codes.get(value, np.nan) for value in values], dtype=float)
    return Covariate(name, positions, tuple(map(str, levels))).take(np.arange(len(values)))
