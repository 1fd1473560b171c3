"""Pair a response with the rows of a regression."""

from dataclasses import replace
from typing import Any

from cgof._data.intervals import read_observations
from cgof._data.read import Data, MissingValues
from cgof.models._regression.model import Regression
from cgof.models._rows import read_beside, repeated


def paired(response: Any, regression: Regression, nan_policy: str) -> tuple[Data, Regression]:
    """Return both, with only the rows to be tested."""
    if isinstance(response, Data):
        return response, regression
    data, regression = read_beside(read_observations, response, regression, nan_policy)
    if (width := data.values.shape[1]) > 1:
        raise ValueError(
            f"The response of a regression must be one column, but it has {width}. For successes "
            "in trials, pass the successes, and give the trials to models.Binomial(n)."
        )
    if data.has_missing:
        raise MissingValues(data, regression.name)
    if regression._repeats is not None:
        weights = regression._repeats * (1 if data.frequencies is None else data.frequencies)
        data = replace(data, frequencies=weights)
    return repeated(data, regression, "a regression")
