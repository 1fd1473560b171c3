"""Keep a small problem on the host, where it is solved in less time than JAX takes to compile it.

On a CPU the compiled code is no faster than NumPy (docs/speed.md), so nothing is lost by that.
"""

import os
from copy import copy
from typing import TypeVar

import numpy as np

from cgof._arrays import Array
from cgof._arrays.backend import backend_named, backend_of
from cgof._execution.device import Device
from cgof.models._adapters.numpyro import NumpyroModel
from cgof.models._model import Model
from cgof.models._prepare.functions import has_user_functions
from cgof.models._record import ModelRecord

_Record = TypeVar("_Record", bound=ModelRecord)
_MOST_VALUES = 100_000
"""NumPy tests a regression of so many rows in a fifth of the time that compiling one takes."""


def uncompiled(model: Model, like: Array, size: int) -> tuple[Model, Array]:
    """Return the model, and the array type to prefer, for data of that type with so many values."""
    if size > _MOST_VALUES or os.environ.get("CGOF_COMPILE") == "always":
        return model, like
    if backend_of(like).on_accelerator(like):
        return model, like
    like = like if has_user_functions(model) else Device(like).without_compiling().like
    return _with_host_functions(model), like


def _with_host_functions(model: _Record) -> _Record:
    """Compile only the formulas of a NumPyro family of one variable, not the fits around them."""
    if model._wrapped is not None:
        model = copy(model)
        model._wrapped = _with_host_functions(model._wrapped)
    if not isinstance(model, NumpyroModel) or backend_named("jax").on_accelerator(None):
        return model
    if np.prod(model.shape) > 1 or any(map(np.ndim, (model.init | model.fixed).values())):
        return model
    from cgof_jax._elementwise import Elementwise

    moved = copy(model)
    try:
        for name in "log_density", "log_cdf", "log_sf", "simulate":
            if (function := getattr(model, name)) is not None:
                setattr(moved, name, Elementwise(function, model.init | model.fixed))
    except Exception:  # A function that builds the distribution may not bear tracing.
        return model
    return moved
