"""Read rows that are in the order of time."""

from typing import Any

import numpy as np

from cgof._data.checks import check_spread
from cgof._data.read import Data, MissingValues, read_data

FEWEST_RESIDUALS = 10
"""With fewer, there is hardly a lag to look at."""


def read_series(data: Any, nan_policy: str, model_name: str) -> Data:
    """Missing rows may be omitted at either end, where that brings no strangers together."""
    table = read_data(data, nan_policy)
    if table.has_missing:
        raise MissingValues(table, model_name)
    if table.kept_rows is not None and (gaps := np.diff(table.kept_rows) > 1).any():
        raise ValueError(
            f"The series has a gap at row {table.kept_rows[gaps.argmax()] + 1}, and omitting it "
            "would shift every lag across it. Test the longest stretch with no gap. Or pass only "
            "the observed rows, with a cgof.Process whose sample leaves out the same times."
        )
    if table.n < FEWEST_RESIDUALS:
        raise ValueError(
            f"The series is too short: {model_name} needs {FEWEST_RESIDUALS} rows or more, one for "
            f"each time, and the data has shape {table.values.shape}."
        )
    check_spread(table, model_name=model_name, full_rank=False)
    return table


def order_warnings(table: Data) -> tuple[str, ...]:
    """Names, such as those of months, have no order to check unless they run backwards."""
    index = table.labels
    if index is None or index.is_monotonic_increasing:
        return ()
    if index.inferred_type in ("string", "mixed") and not index.is_monotonic_decreasing:
        return ()
    return (
        "The index is not in time order, and the rows were tested in the order given. If the index "
        "is the time, use sort_index() first. If not, use reset_index(drop=True).",
    )
