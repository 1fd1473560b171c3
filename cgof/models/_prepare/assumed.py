"""Meet a user's functions with no trials, so that the data may be traced."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from cgof._arrays import Array, Params, epsilon, like
from cgof._arrays.backend import backend_of, to_host
from cgof._arrays.transfer import empty_like
from cgof._execution.warn import warn
from cgof.models._derived import Stencil, with_derived_parts
from cgof.models._parts import is_batched, visible
from cgof.models._prepare import functions
from cgof.models._prepare.batching import Looped, Vectorised
from cgof.models._prepare.prepare import Bound, prepare
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._quadrature import HINTS, hints_from
from cgof.models._record import ModelRecord


@dataclass(frozen=True)
class Assumed:
    """Takes each function to be written in the library of the data, and for data of its shape."""

    one_axis: bool
    noise: Array | None = None
    """An input of the simulator, if the model's own `noise` is not to be asked for one."""

    def prepare(self, model: ModelRecord, x: Array) -> PreparedModel:
        warn(model._ignored)
        return prepare(model, x, self)

    def start(self, model: ModelRecord, x: Array) -> tuple[ModelRecord, Params]:
        init = model.init
        if is_batched(init):
            start = {k: v[0, ...] for k, v in init(x[None, ...]).items() if k not in model.fixed}
        elif callable(init):
            model = copy.copy(model)
            start = model._take_tree(init(x[:, 0] if self.one_axis else x))
        else:
            start = init
        return model, {name: like(value, x) for name, value in (start | model._held()).items()}

    def bind(
        self, model: ModelRecord, x: Array, start: Params, inner_like: Array | None = None
    ) -> Bound:
        shapes = {name: tuple(value.shape) for name, value in visible(start).items()}
        (n, d), exact = x.shape, backend_of(x).differentiates
        kind, parts = Vectorised if exact else Looped, {}
        for name in (*functions.POINT_PARTS, "simulate"):
            if (function := getattr(model, name)) is None or is_batched(function):
                continue
            one_axis, axes = self.one_axis, 2
            if name == "simulate":
                noise = (
                    model.noise(np.random.default_rng(0), 2) if self.noise is None else self.noise
                )
                one_axis, axes = noise.ndim == 1, max(2, noise.ndim)
            width = {"_statistics": None, "score": d, "simulate": d}.get(name, 1)
            call = replace(functions.call_of(model, name, width, one_axis), like=empty_like(x))
            parts[name] = kind(call, shapes, axes)
        adapted = functions.with_parts(model, parts, x)
        if exact:
            return Bound(adapted, empty_like(x), None, None, {})
        # A library with no derivatives is never traced, so its differences can be fitted to it.
        values = to_host(x).astype(float)
        aids = {HINTS: hints_from(model, values[:, 0])} if d == 1 else {}
        stencil = None if model.discrete else Stencil.of(x, model, epsilon(x))
        if isinstance(adapted.log_density, Looped) and not model.discrete:
            rows = model._support.clip(values[:: -(-n // functions.TRIAL_ROWS)])
            trial = functions.Trial(visible(start), rows, self.one_axis, x)
            stencil = functions.stencil_for(adapted, trial, x)
        return Bound(adapted, empty_like(x), stencil, None, aids)


def assumed_parts(model: ModelRecord, params: Params, x: Array) -> ModelRecord:
    """Batch and complete the parts of a model of one variable, which a user calls directly."""
    bound = Assumed(one_axis=True).bind(model, x, params)
    return with_derived_parts(bound.model, bound.stencil, 1)
