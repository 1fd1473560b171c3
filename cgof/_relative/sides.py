"""What the test needs of each model: its log density at the rows, or its draws."""

from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray
from cgof._data.checks import check_shape
from cgof._data.features import Features
from cgof._data.read import Data, read_data
from cgof._data.resolution import read_rounding
from cgof._problems.featured import featured
from cgof._problems.regression import pose_regression
from cgof.models._fixed import check_fixed, check_rows_alike, log_densities
from cgof.models._model import Model
from cgof.models._parts import evaluate
from cgof.models._predictions.batches import Sampled
from cgof.models._predictions.categorical import Categorical
from cgof.models._regression.model import Regression
from cgof.models._regression.rows import paired
from cgof.models._rows import read_beside

FEWEST_ROWS = 10
"""With fewer, the normal approximation cannot be trusted."""
_DRAWS_PER_ROW, _FEWEST_DRAWS, _ENOUGH_DRAWS = 4, 2000, 20_000
"""Four for each row add a quarter to the variance. Past `_ENOUGH_DRAWS`, one for each will do."""


def complete(rows: Any, whose: str = "the data") -> Data:
    if (table := read_data(rows, "propagate")).has_missing:
        raise ValueError(f"There are missing values in {whose}. Drop the rows that have them.")
    check_shape(
        table, model_name=f"relative_test, in {whose},", dimension=None, min_rows=FEWEST_ROWS
    )
    return table


def log_likelihoods(data: Any, model: Model) -> HostArray:
    if not isinstance(model, Regression):
        complete(data)
        table, model = read_beside(read_data, data, model, "raise")
        check_fixed(model, table)
        return log_densities(model, table)
    table, model = paired(data, model, "raise")
    check_fixed(model, table)
    if isinstance(family := model.family, Categorical):
        chances = np.broadcast_to(family.fixed["p"], (table.n, family.fixed["p"].shape[-1]))
        return np.log(np.take_along_axis(chances, table.values.astype(int), axis=1)[:, 0])
    if isinstance(family, Sampled):
        return np.asarray(family.beside(table.values, np.random.default_rng(0), 1)[1][0])
    with pose_regression(data, model, read_rounding(0, "nearest"), nan_policy="raise", rng=0) as it:
        given = it.model, "log_density", it.params_at(np.zeros(0)), it.x[None]
        return np.asarray(it.device.fetch(evaluate, *given)[0])


def drawn_from(
    model: Model, rows: Any, features: Features | None, data: Data, rng: np.random.Generator
) -> Array:
    """Return a table of draws. `data` is that of the user's `rows`."""
    check_rows_alike(model)
    check_fixed(model := featured(rows, model, features)[1], data)
    count = max(data.n, np.clip(_DRAWS_PER_ROW * data.n, _FEWEST_DRAWS, _ENOUGH_DRAWS))
    return model.sample({}, rng, count, start=data.values)
