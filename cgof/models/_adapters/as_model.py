"""Turn the `model` argument of a test into a `Model`, or say what form it must take."""

from typing import Any

from cgof.models._adapters.scipy.kinds import comes_from
from cgof.models._adapters.scipy.model import from_scipy
from cgof.models._changes import as_it_stands
from cgof.models._model import Model


def as_model(model: Any) -> Model:
    if isinstance(model, Model):
        return as_it_stands(model)
    if comes_from(model, "scipy.stats"):
        return from_scipy(model)
    raise TypeError(f"model must be a cgof model or a scipy.stats family, {_advice(model)}")


def as_distribution(model: Any) -> Model:
    """Do as `as_model`, where all rows must come from one distribution."""
    family = as_model(model)
    if family._has_predictors:
        raise ValueError(
            "This needs one distribution for all rows, and a regression has one for each. Use "
            "cgof.composite_test(response, regression): its result has the maximum-likelihood fit "
            "too, in params and coefficients. To truncate or inflate, wrap the family inside the "
            "Regression."
        )
    return family


def _advice(model: Any) -> str:
    name = getattr(model, "__name__", None) if callable(model) else None
    if isinstance(model, type) and issubclass(model, Model):
        return f"not the class {name}. Make an instance of it: {name}(...)."
    for library in ("torch", "numpyro"):
        if comes_from(model, f"{library}.distributions"):
            name = name or type(model).__name__
            return (
                f"not {library}'s {name}. Convert the class: cgof.models.from_{library}({name}, "
                "init={...}), with a starting value for each free parameter."
            )
    if isinstance(model, str):
        return f"not the string {model!r}. Pass an object, such as cgof.models.Normal()."
    if callable(model):
        return (
            f"not the function {name or type(model).__name__}. Say which part of a model it is: "
            "cgof.Model(init={...}, log_density=function), or score=, simulate= or sample=."
        )
    if hasattr(model, "shape") or isinstance(model, list | tuple | range):
        return (
            f"not data ({type(model).__name__}). Are the arguments swapped? The data comes "
            "first: composite_test(data, cgof.models.Normal())."
        )
    return f"such as cgof.models.Normal(), not {model!r:.80}."
