"""Read the labels that put rows into groups."""

from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from cgof._data.alignment import RowInput, labels_of
from cgof._data.covariates import Covariate, as_objects, read_covariates

ONE_GROUPING = "nested and crossed groups are not supported: each row has one label"


def read_groups(groups: Any) -> tuple[Covariate, RowInput]:
    """Read one column of any type as categories, named "group" unless it has a name of its own."""
    if isinstance(groups, str):
        raise TypeError(f"groups must hold each row's label, as frame[{groups!r}] does.")
    table = nw.from_native(groups, pass_through=True, eager_only=True)
    if isinstance(table, nw.DataFrame) and isinstance(table.columns[0], str):
        given = {column.name: _as_labels(column) for column in table.iter_columns()}
    elif isinstance(groups, dict):
        given = {name: _as_labels(column) for name, column in groups.items()}
    else:
        given = _as_labels(groups)
    columns = read_covariates(given, "groups")
    if len(columns) != 1:
        raise ValueError(f"groups has {len(columns)} columns, but {ONE_GROUPING}.")
    (column,) = columns
    name = str(getattr(groups, "name", None) or ("group" if column.name == "x1" else column.name))
    missing = np.isnan(column.values)
    if column.levels is None:
        values, codes = np.unique(column.values, return_inverse=True)
        levels = tuple(f"{value:.16g}" for value in values[~np.isnan(values)])
        column = Covariate(name, np.where(missing, np.nan, codes), levels)
    return replace(column, name=name), RowInput("groups", missing, labels_of(groups))


def _as_labels(column: Any) -> Any:
    """Turn into text what floats cannot hold: dates, and identifiers of over 15 digits."""
    series = nw.from_native(column, pass_through=True, series_only=True)
    if isinstance(series, nw.Series):
        labels = as_objects(series)
    elif isinstance(column, list | tuple) or hasattr(getattr(column, "dtype", None), "kind"):
        labels = np.ma.array(column, dtype=object).filled(np.nan)
    else:
        return column
    is_date = isinstance(column, np.ndarray) and column.dtype.kind in "Mm"
    if is_date or any(_is_not_a_float(label) for label in labels.flat):
        missing = np.equal(labels, np.array(None)) | (labels != labels)
        return np.where(missing, np.array(None), (column if is_date else labels).astype(str))
    return column


def _is_not_a_float(label: Any) -> bool:
    if isinstance(label, int | np.integer):
        return abs(int(label)) > 2**53
    return not isinstance(label, str | float | np.number | list | tuple | None)
