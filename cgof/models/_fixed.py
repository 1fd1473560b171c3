"""A model with nothing to fit, at rows that it may find impossible."""

import numpy as np

from cgof._arrays import HostArray
from cgof._data.checks import check_shape
from cgof._data.read import Data
from cgof.models._model import Model
from cgof.models._predictions.predicted import ForCompositeTest
from cgof.models._prepare import members
from cgof.models._prepare.prepare import prepare
from cgof.models._prepare.prepared import Traits
from cgof.models._prepare.tried import Tried
from cgof.models._regression.model import Regression
from cgof.models._spaces import SURFACES


def check_fixed(model: Model, data: Data) -> None:
    if free := _free_parameters(model, data):
        raise ValueError(
            f"relative_test compares fixed models, but {model.name} has free parameters: "
            f"{', '.join(free):.80}. To choose among families that need fitting, use cgof.compare. "
            "Or fit it to other rows, and hold its parameters at that fit."
        )


def reference_measure(model: Traits) -> object:
    """Two densities can be compared only if this is the same for both."""
    return model.discrete, set(model.atoms), {model.support.kind} & set(SURFACES)


def check_rows_alike(model: Model) -> None:
    if isinstance(model, Regression) or model._by_row:
        raise ValueError(
            f"The MMD needs one distribution of numbers for all rows, which {model!r} is not. "
            "Compare it by the likelihood, with a model that has one too, or use cgof.compare."
        )


def log_densities(model: Model, data: Data) -> HostArray:
    return members.log_density(model, model._complete({}), data.values, data.like)


def _free_parameters(model: Model, data: Data) -> list[str]:
    if isinstance(model, Regression):
        linear = [name for name, term in model._terms.items() if not term.function]
        rest = [name for name in _free_parameters(model.family, data) if name not in model._terms]
        return [*linear, *model.init, *(n for n in rest if n not in [c.name for c in model._given])]
    if isinstance(model, ForCompositeTest):
        return [name for name in model.init or () if name not in model.fixed]
    dimension = model._requirements(data.values.shape[1]).dimension
    check_shape(data, model_name=model.name, dimension=dimension, min_rows=2)
    if not (callable(model.init) or model._wrapped):
        return list(model._free(model.init))
    x = model._support.clip(data.values)
    ready = prepare(model, np.round(x) if model.discrete else x, Tried(data.one_axis, data.like))
    return list(ready.coordinates.layout.shapes)
