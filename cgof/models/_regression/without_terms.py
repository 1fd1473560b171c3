"""Predictions, classes, and any family with covariates to search, as regressions with no terms."""

import copy
from typing import Any

import numpy as np

from cgof._data.covariates import Covariate
from cgof.models._adapters.as_model import as_model
from cgof.models._model import Model
from cgof.models._predictions.categorical import Categorical
from cgof.models._predictions.predicted import ForCompositeTest, Predicted
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._regression.model import BINOMIAL_KINDS, Regression, columns_of, row_inputs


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


def without_regression(stated: Regression, alone: PreparedModel) -> tuple[Covariate, ...] | None:
    """Return the covariates, if they come with one distribution that suits no regression.

    A user's own function may allow one, but is slow to call row by row.
    """
    shapes = alone.coordinates.layout.shapes
    has_numbers = shapes and not any(shapes.values())
    is_regular = alone.log_cdf and alone.normalized and not any(alone.moving_ends)
    suits = has_numbers and is_regular and not alone.has_user_functions
    return stated._suspects() if stated._is_plain and not suits else None


def _two_classes(model: Model) -> Categorical | None:
    """The chance of a success in one trial is that of the second of two classes."""
    if not (isinstance(model, Predicted) and model.family._kinds() <= BINOMIAL_KINDS):
        return None
    ends = model.family._support
    if list(model.rows) != ["p"] or (ends.low, ends.high) != (0, 1) or model.family._by_row:
        return None
    classes = Categorical(np.column_stack([1 - model.rows["p"], model.rows["p"]]), classes=(0, 1))
    classes.name, classes._row_inputs = model.name, model._row_inputs
    return classes
