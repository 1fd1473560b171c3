"""Turn the `model` argument of a test into a `Model`, or say what form it must take."""

from typing import Any

from cgof.models._adapters import comes_from
from cgof.models._adapters.advice import advice
from cgof.models._adapters.scipy.model import from_scipy
from cgof.models._adapters.sklearn.model import from_sklearn, is_estimator
from cgof.models._adapters.trained import from_trained, is_trained
from cgof.models._changes import as_it_stands
from cgof.models._model import Model
from cgof.models._series.process import is_of_a_series


def as_model(model: Any) -> Model:
    if isinstance(model, Model):
        return as_it_stands(model)
    if is_of_a_series(model):
        raise ValueError(
            "This needs a model of one row, and was given one of a whole series. Use "
            "cgof.composite_test: its result has the fit too, in params."
        )
    if comes_from(model, "scipy.stats"):
        return from_scipy(model)
    if is_trained(model):
        return from_trained(model)
    if is_estimator(model):
        return from_sklearn(model)
    raise TypeError(
        "model must be a cgof model, a scipy.stats family, a distribution with log_prob or a "
        f"scikit-learn density, {advice(model)}"
    )


def as_distribution(model: Any) -> Model:
    """Do as `as_model`, where all rows must come from one distribution."""
    family = as_model(model)
    if family._has_predictors:
        raise ValueError(
            "This needs one distribution of numbers for all rows, which a regression, predictions "
            "for each row and Categorical are not. Use cgof.composite_test(response, regression), "
            "or the like: its result has the maximum-likelihood fit too, in params and "
            "coefficients. To truncate or inflate, wrap the family inside the Regression."
        )
    return family
