"""The first step of every test: read the data, check it against the model, and bind the two."""

import inspect
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import epsilon
from cgof._data.checks import check_shape, check_spread, check_support, tie_warning
from cgof._data.read import Data, read_data
from cgof._execution.limits import check_gram_memory, check_magnitude
from cgof._shell.options import read_rng
from cgof.models._as_model import as_model
from cgof.models._batches import median, robust_spread
from cgof.models._family import Family
from cgof.models._model import Model

_FEWEST_OTHERS = 20


@dataclass(frozen=True)
class Problem:
    data: Data
    model: Model
    family: Family
    rng: np.random.Generator

    @property
    def n(self) -> int:
        return len(self.data.values)

    @property
    def d(self) -> int:
        return int(self.data.values.shape[1])

    def ties(self) -> list[str]:
        message = None if self.family.discrete else tie_warning(self.data)
        return [message] if message else []

    def few_values(self) -> bool:
        """Tell whether nearly all counts lie on so few values that the fit can match each.

        The misfit then rests on values that were seldom or never seen, and flipping the signs of
        the observations cannot imitate it.
        """
        if not self.family.discrete:
            return False
        values = self.data.values
        counts = np.unique(values, return_counts=True, axis=0 if self.d > 1 else None)[1]
        return bool(np.sort(counts)[: -(self.family.size + 1)].sum() < _FEWEST_OTHERS)

    def flattened_by_outliers(self) -> bool:
        """Tell whether whitening would press most rows into a plane, as far as floats can see.

        Landmarks in that plane cannot see across it, so only the Stein moments find the misfit.
        """
        if self.d == 1 or not self.family.has_score:
            return False
        z = self.family.to_real_line(self.data.values[None])
        rows = z[:, :: max(1, self.n // 1000)]
        usual = robust_spread(rows - median(rows)).ravel()
        spreads = np.array([column.std() for column in z[0].T])
        return bool(np.any(spreads > usual * epsilon(self.data.like) ** (-1 / 3)))


class MissingValues(Exception):
    """Stops a test that must answer NaN, under ``nan_policy="propagate"``."""

    def __init__(self, data: Data, model: Model) -> None:
        self.data, self.model = data, model


def pose(data: Any, model: Any, nan_policy: str, rng: Any, *, needs_gram: bool) -> Problem:
    """`needs_gram` says whether the caller's choices need the parameters' Gram matrix."""
    model = as_model(model)
    generator = read_rng(rng)
    table = read_data(data, nan_policy)
    needs, name = model._requirements(table.values.shape[1]), model.name
    check_shape(table, model_name=name, dimension=needs.dimension, min_rows=max(2, needs.min_rows))
    if needs_gram or not model.normalized:
        check_gram_memory(needs.size)
    if table.has_missing:
        raise MissingValues(table, model)
    if needs.support is not None or needs.integers:
        support = needs.support or (-np.inf, np.inf)
        check_support(
            table, model_name=name, support=support, closed=needs.closed, integers=needs.integers
        )
    if needs.spread:
        check_spread(table, model_name=name, full_rank=needs.full_rank)
    check_magnitude(table.values, epsilon(table.like))
    family = model._bind(table.values, one_axis=table.one_axis, like=table.like, rng=generator)
    check_shape(
        table,
        model_name=f"{name}, with {family.size} free parameters,",
        dimension=needs.dimension,
        min_rows=family.size // table.values.shape[1] + 1,
    )
    return Problem(table, model, family, generator)


def warn(messages: tuple[str, ...]) -> None:
    """Issue each message as a warning that points at the caller's own line."""
    if not messages:
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("cgof."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, UserWarning, stacklevel=level)
