"""Rows of any kind as a table: through the user's `features`, or else flattened."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgof._arrays import HostArray, is_array, namespace
from cgof._arrays.backend import to_host
from cgof._arrays.transfer import convert, float_like
from cgof._data.containers import is_a

Features = Callable[[Any], Any]


def has_axes(rows: Any, fewest: int = 3) -> bool:
    """By default, tell whether each row has two axes or more, as an image has."""
    if isinstance(rows, list | tuple):
        return bool(rows) and (fewest == 1 or has_axes(rows[0], fewest - 1))
    return bool(getattr(rows, "ndim", 0) >= fewest)


def count_rows(rows: Any) -> int:
    """An array of the standard has no length."""
    return int(rows.shape[0]) if is_array(rows) else len(rows)


def looks_like_chains(rows: Any) -> bool:
    """Tell whether an array is likelier to be `(chains, draws, d)` than a few large matrices."""
    shape: Any = getattr(rows, "shape", ())
    return len(shape) == 3 and bool(5 * shape[0] < shape[1])


def as_table(rows: Any, features: Features | None, whose: str = "the data") -> Any:
    """Return something that `read_data` takes. It is `rows` itself, if they are plain."""
    if features is None:
        return _flattened(rows, whose) if has_axes(rows) else rows
    table = features_of(rows, features, whose)
    values = _as_matrix(table)
    if (bad := np.flatnonzero(~np.isfinite(values).all(axis=1))).size:
        raise ValueError(
            f"The features of {whose} are not finite in {bad.size} of {len(values)} rows, first in "
            f"row {bad[0]}. Drop those rows, or make features finite for every row."
        )
    return table


def check_features_vary(*tables: Any) -> None:
    values = np.vstack([_as_matrix(table) for table in tables])
    if not np.ptp(values, axis=0).any():
        raise ValueError(
            "The features are constant: every row gets the same values, so no test could tell "
            "anything from them. Use features that vary from row to row."
        )


def features_of(rows: Any, features: Features | None, whose: str) -> Any:
    """Return `(n,)` or `(n, k)` numbers, which need not be finite."""
    if features is None:
        return _flattened(rows, whose)
    if not callable(features):
        raise TypeError(
            "features must be a function from a batch of rows to an (n, k) array, not "
            f"{features!r:.60}."
        )
    if not (hasattr(rows, "__len__") or is_array(rows)):
        raise TypeError(f"{whose.capitalize()} must be an array or a list, not {rows!r:.60}.")
    table = features(rows.copy() if isinstance(rows, np.ndarray | list) else rows)
    n = count_rows(rows)
    try:
        shape = _on_host(table).shape
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"features must return an (n, k) array of numbers, but gave {table!r:.60} for {whose}."
        ) from error
    if len(shape) not in (1, 2) or shape[0] != n or 0 in shape:
        raise ValueError(
            f"features returned shape {shape} for the {n} rows of {whose}, but it must "
            f"return shape ({n}, k). It gets a whole batch, and not one row at a time."
        )
    return table


def like_rows(draws: Any, rows: Any) -> Any:
    """Give an array of draws the form of the data's rows, for which `features` is written."""
    if not is_array(draws) or not hasattr(rows, "shape"):
        return draws
    if np.prod(draws.shape[1:]) == np.prod(rows.shape[1:]):
        draws = namespace(draws).reshape(draws, (-1, *rows.shape[1:]))
    if is_a(rows, "pandas", "DataFrame") and draws.shape[1:] == rows.shape[1:]:
        return type(rows)(to_host(draws), columns=rows.columns)
    return convert(draws, float_like(rows)) if is_array(rows) else draws


def _flattened(rows: Any, whose: str) -> Any:
    if is_array(rows):
        return namespace(rows).reshape(rows, (rows.shape[0], -1))
    try:
        return _as_matrix(rows)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The rows of {whose} are not arrays of numbers of one shape. Pass features=, a "
            "function that turns a list of them into an (n, k) array."
        ) from error


def _as_matrix(table: Any) -> HostArray:
    return _on_host(table).reshape(count_rows(table), -1)


def _on_host(table: Any) -> HostArray:
    if isinstance(table, list | tuple):
        table = [to_host(row) if is_array(row) else row for row in table]
    return np.asarray(to_host(table) if is_array(table) else table, dtype=float)
