"""Predictions, classes, and any family with covariates to search, as regressions with no terms."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from cgof.models._adapters.as_model import as_model
from cgof.models._model import Model
from cgof.models._predictions.categorical import Categorical
from cgof.models._predictions.predicted import ForCompositeTest, Predicted
from cgof.models._regression.model import Regression, columns_of, row_inputs

_OF_ONE_TRIAL = {"Binomial", "binom", "bernoulli"}


class WithoutTerms(Regression):
    """Each parameter is given row by row, or else is shared by all rows."""

    _needs_terms = False

    def __init__(self, family: Model) -> None:
        super().__init__(_two_classes(family) or family, intercept=None)
        self.name, self._shown = family.name, repr(family)

    def __repr__(self) -> str:
        return self._shown


def with_rows(model: object, covariates: Any = None) -> Model:
    """Return a regression if the rows differ or there are covariates, and else the model."""
    family = as_model(model)
    if isinstance(family, ForCompositeTest):
        family = WithoutTerms(family)
    if covariates is None:
        return family
    searched = copy.copy(family) if isinstance(family, Regression) else WithoutTerms(family)
    columns = columns_of(covariates)
    searched._others += columns
    searched._row_inputs += tuple(row_inputs(columns, covariates))
    return searched


def along_those_of(model: Model, rivals: Iterable[Model]) -> Model:
    """Search a regression along its rivals' covariates too, but for those with missing values."""
    if not isinstance(searched := copy.copy(with_rows(model)), Regression):
        return model
    theirs = [c for each in rivals if isinstance(each, Regression) for c in each._suspects()]
    searched._others += tuple(each for each in theirs if len(each.values) == searched._length)
    return searched


def _two_classes(model: Model) -> Categorical | None:
    """The chance of a success in one trial is that of the second of two classes."""
    if not (isinstance(model, Predicted) and model.family._kinds() <= _OF_ONE_TRIAL):
        return None
    ends = model.family._support
    if list(model.rows) != ["p"] or (ends.low, ends.high) != (0, 1) or model.family._by_row:
        return None
    classes = Categorical(np.column_stack([1 - model.rows["p"], model.rows["p"]]), classes=(0, 1))
    classes.name, classes._row_inputs = model.name, model._row_inputs
    return classes
