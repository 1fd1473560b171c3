"""Read two samples as tables with the same columns."""

from dataclasses import replace
from typing import Any

from cgof._data.features import Features, as_table, check_features_vary
from cgof._data.read import Data, read_data


def read_two_samples(
    x: Any, y: Any, features: Features | None, nan_policy: str
) -> tuple[Data, Data]:
    """Columns that have the same names in another order are matched by name."""
    first, second = (_read(*each, features, nan_policy) for each in ((x, "x"), (y, "y")))
    if (d := first.values.shape[1]) != second.values.shape[1]:
        raise ValueError(
            f"x has {d} numbers in a row, and y has {second.values.shape[1]}. The samples may "
            "differ in their number of rows, but each row must hold the same variables."
        )
    if features is not None:
        check_features_vary(first.values, second.values)
    ours, theirs = first.columns, second.columns
    if d == 1 or not ours or not theirs or ours == theirs:
        return first, second
    if sorted(ours) != sorted(theirs) or len(set(ours)) < d:
        raise ValueError(
            f"x has the columns {list(ours)!s:.200}, and y has {list(theirs)!s:.200}. Give them "
            "the same names, or pass plain arrays to match them by position."
        )
    return first, replace(second, values=second.values[:, list(map(theirs.index, ours))])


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
