"""Read two samples as tables with the same columns."""

from dataclasses import replace
from typing import Any

from cgof._data.features import Features, as_table, check_features_vary
from cgof._data.read import Data, read_data


def read_two_samples(
    x: Any, y: Any, features: Features | None, nan_policy: str
) -> tuple[Data, Data]:
    first = _read(x, "x", features, nan_policy)
    second = with_columns_of(first, _read(y, "y", features, nan_policy), "x", "y")
    if features is not None:
        check_features_vary(first.values, second.values)
    return first, second


def with_columns_of(first: Data, second: Data, one: str, other: str) -> Data:
    """Return `second` with the columns of `first`, matched by name where both have names."""
    if (d := first.values.shape[1]) != second.values.shape[1]:
        raise ValueError(
            f"A row of {one} has length {d}, and one of {other} has length {second.values.shape[1]}"
            ". The number of rows may differ, but each must hold the same columns."
        )
    ours, theirs = first.columns, second.columns
    if d == 1 or not ours or not theirs or ours == theirs:
        return second
    if sorted(ours) != sorted(theirs) or len(set(ours)) < d:
        raise ValueError(
            f"The columns of {one} are {list(ours)!s:.200}, and those of {other} are "
            f"{list(theirs)!s:.200}. Give them the same names, or pass plain arrays to match them "
            "by position."
        )
    return replace(second, values=second.values[:, list(map(theirs.index, ours))])


def _read(rows: Any, name: str, features: Features | None, nan_policy: str) -> Data:
    if callable(rows) or any(hasattr(rows, each) for each in ("log_prob", "rvs", "log_density")):
        raise TypeError(
            f"{name} must be a sample, not a model. To test data against a model, use "
            "cgof.composite_test(data, model)."
        )
    table = as_table(rows, features, name)
    try:
        return read_data(table, nan_policy)
    except (TypeError, ValueError) as error:
        error.args = (f"In {name}: {error}",)
        raise
