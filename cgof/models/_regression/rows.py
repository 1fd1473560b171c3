"""Pair a response with the rows of a regression, and deal with missing values in either."""

from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._data.containers import is_a
from cgof._data.covariates import common_index, index_of
from cgof._data.intervals import Intervals, read_observations
from cgof._data.read import Data, MissingValues, check_nan_policy
from cgof.models._regression.model import Regression


def paired(response: Any, regression: Regression, nan_policy: str) -> tuple[Data, Regression]:
    """Return both, with only the rows to be tested."""
    check_nan_policy(nan_policy)
    if is_a(response, "scipy.stats", "CensoredData"):
        raise TypeError(
            "CensoredData does not keep the order of its rows, so they cannot be paired with "
            "covariates. Use cgof.Intervals(time, np.where(censored, np.inf, time))."
        )
    data = read_observations(response, "raise" if nan_policy == "raise" else "propagate")
    n, width = data.values.shape
    if width > 1:
        raise ValueError(
            f"The response of a regression must be one column, but it has {width}. For successes "
            "in trials, pass the successes, and give the trials to models.Binomial(n)."
        )
    if regression._length not in (None, n):
        raise ValueError(
            f"The response has {n:,} rows, but the covariates have {regression._length:,}. Give "
            'both for the same rows; nan_policy="omit" then drops those with missing values.'
        )
    ends = (response.low, response.high) if isinstance(response, Intervals) else (response,)
    for end in ends:
        common_index({"the response": index_of(end), "the covariates": regression._index})

    missing = np.isnan(data.values[:, 0]) | _missing_covariates(regression, n, nan_policy)
    if missing.any() and nan_policy == "propagate":
        raise MissingValues(data, regression.name)
    if missing.all():
        raise ValueError(
            f'nan_policy="omit" leaves no data: all {n} rows have a missing value. Drop the '
            "columns that are mostly missing."
        )
    rows = regression._rows_for(missing)
    tested = replace(
        data,
        values=data.values[rows],
        ends=data.ends and (data.ends[0][rows], data.ends[1][rows]),
        n_omitted=int(missing.sum()),
        has_missing=False,
        kept_rows=rows,
    )
    return tested, regression._take(rows, n)


def _missing_covariates(regression: Regression, n: int, nan_policy: str) -> HostArray:
    missing = np.zeros(n, dtype=bool)
    for column in regression._columns():
        absent = np.isnan(column.values)
        if (count := int(absent.sum())) and nan_policy == "raise":
            raise ValueError(
                f"Found {count} missing value{'s' * (count > 1)} in the covariate "
                f'{column.name!r}, the first in row {absent.argmax()}. Pass nan_policy="omit" to '
                "drop the rows with missing values."
            )
        missing |= absent
    return missing
