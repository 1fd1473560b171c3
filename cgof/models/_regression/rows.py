"""Pair a response with the rows of a regression."""

from dataclasses import replace
from typing import Any

import numpy as np

from cgof._data.intervals import read_observations
from cgof._data.read import Data, MissingValues
from cgof.models._regression.model import Regression
from cgof.models._rows import read_beside


def paired(response: Any, regression: Regression, nan_policy: str) -> tuple[Data, Regression]:
    """Return both, with only the rows to be tested."""
    data, regression = read_beside(read_observations, response, regression, nan_policy)
    n, width = data.values.shape
    if width > 1:
        raise ValueError(
            f"The response of a regression must be one column, but it has {width}. For successes "
            "in trials, pass the successes, and give the trials to models.Binomial(n)."
        )
    if data.has_missing:
        raise MissingValues(data, regression.name)
    if regression._repeats is None:
        return data, regression
    rows = np.repeat(np.arange(n), regression._repeats)
    ends = data.ends and (data.ends[0][rows], data.ends[1][rows])
    kept = rows if data.kept_rows is None else data.kept_rows[rows]
    return replace(data, values=data.values[rows], ends=ends, kept_rows=kept), regression._take(
        rows
    )
