"""Pair a response with the rows of a regression."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._data.covariates import carries
from cgof._data.intervals import read_observations
from cgof._data.read import Data, MissingValues
from cgof.models._predictions.categorical import Categorical, levels_of, read_labels
from cgof.models._regression.model import Regression
from cgof.models._rows import read_beside, repeated


def paired(response: Any, regression: Regression, nan_policy: str) -> tuple[Data, Regression]:
    """Return both, with only the rows to be tested."""
    if isinstance(response, Data):
        return response, regression
    read = read_labels if isinstance(regression.family, Categorical) else read_observations
    data, regression = read_beside(read, response, regression, nan_policy)
    if (width := data.values.shape[1]) > 1 and not regression._is_plain:
        raise ValueError(
            f"The response of a regression must be one column, but it has {width}. For successes "
            "in trials, pass the successes, and give the trials to models.Binomial(n)."
        )
    if data.has_missing:
        raise MissingValues(data, regression.name)
    for values in data.ends or data.values.T:
        regression = _blind_to(regression, values)
    if isinstance(regression.family, Categorical):  # `_blind_to` has made a copy.
        data, regression.family = regression.family._numbered(data, levels_of(response))
    if regression._repeats is not None:
        weights = regression._repeats * (1 if data.frequencies is None else data.frequencies)
        data = replace(data, frequencies=weights)
    return repeated(data, regression, "a regression")


def _blind_to(regression: Regression, response: HostArray) -> Regression:
    """Search none of `covariates` that is the response, as when a whole frame is given."""
    forms, family = [response], regression.family
    if "n" in family._by_row:  # Failures and shares tell the successes too.
        forms += [family.fixed["n"] - response, response / np.maximum(family.fixed["n"], 1)]
    blind = copy.copy(regression)
    blind._others = tuple(c for c in regression._others if not any(carries(c, y) for y in forms))
    return blind
