"""Meet a user's functions on real data, where a failure can still name its cause."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof._arrays.backend import library_of
from cgof.models._parts import is_batched, visible
from cgof.models._prepare import functions
from cgof.models._prepare.data_functions import DataFunction, KernelMeanFunction
from cgof.models._prepare.edges import with_edges
from cgof.models._prepare.idle import deciding_parts, idle_warnings
from cgof.models._prepare.prepare import Bound
from cgof.models._quadrature import HINTS, hints_from
from cgof.models._record import ModelRecord

_MOST_PARAMETERS = 2**14


@dataclass(frozen=True)
class Tried:
    """Tries each function once, at the start, to find its library and how it serves a batch."""

    one_axis: bool
    data_like: Array
    kernel_like: Array | None = None
    """The array type that a user's kernel needs."""
    simulates: bool = False
    """Whether fits will call the simulator."""

    def start(self, model: ModelRecord, x: HostArray) -> tuple[ModelRecord, Params]:
        if not callable(model.init):
            return model, model._free(model.init) | model._held()
        if not is_batched(model.init):
            model = copy.copy(model)
            model.init = DataFunction(model.init, "init", model, self.data_like, self.one_axis)
        start = {k: v[0] for k, v in model.init(x[None]).items() if k not in model.fixed}
        return model, start | model._held()

    def bind(
        self, model: ModelRecord, x: HostArray, start: Params, inner_like: Array | None
    ) -> Bound:
        (n, d), layout = x.shape, model._coordinates(start).layout
        if not is_batched(model.estimate):  # A formula for the estimate needs no Gram matrix.
            _check_size(layout.size)
        rows = functions.trial_rows(x)
        rows = rows if model.discrete else model._support.clip(rows)
        preferred = self.data_like if self.kernel_like is None else self.kernel_like
        trial = functions.Trial(visible(start), rows, self.one_axis, preferred)

        in_fits, edges = functions.point_parts(model, trial), tuple[str, ...]()
        functions.check_point_parts(model, in_fits, trial, x)
        if "log_density" in in_fits:
            model = copy.copy(model)
            model._support, edges = with_edges(model, in_fits["log_density"].call, start, rows, x)
        parts: dict[str, Any] = in_fits | functions.simulator(model, trial, d)
        parts |= functions.sampler(model, trial, d)
        doubts = idle_warnings(deciding_parts(model, parts, rows), model._coordinates(start), start)
        if model.estimate is not None and not is_batched(model.estimate):
            given = model.estimate, "the model's estimate", model, self.data_like, self.one_axis
            parts["estimate"] = DataFunction(*given, layout.shapes)
        if model.kernel_mean is not None and not is_batched(model.kernel_mean):
            parts["kernel_mean"] = KernelMeanFunction(
                model._tree.taking(model.kernel_mean), trial.params, rows, self.one_axis, preferred
            )
        if self.simulates and (
            part := parts.get("simulate") or (not model.simulate and parts.get("_sample"))
        ):
            in_fits["simulate"] = part

        working = functions.working_type(model, in_fits, trial)
        if inner_like is not None:
            agree = not in_fits or library_of(working) == library_of(inner_like)
            working = inner_like if agree else np.zeros(0)
        foreign = self.kernel_like is not None and library_of(preferred) != library_of(working)
        if foreign or (self.simulates and "kernel_mean" in parts):
            working = np.zeros(0)

        adapted = functions.with_parts(model, parts, working)
        adapted._doubts += edges + doubts
        return Bound(
            adapted,
            working,
            functions.stencil_for(adapted, trial, working),
            functions.fingerprint(model, adapted, trial, working) + bytes([d == 1]),
            {HINTS: hints_from(model, x[:: -(-n // 10_000), 0])}
            if d == 1 and model._support.kind == "box"
            else {},
        )


def _check_size(size: int) -> None:
    if size > _MOST_PARAMETERS:
        raise ValueError(
            f"The model has {size:,} free parameters, and their Gram matrix would take "
            f"{8 * size**2 / 2**30:,.1f} GiB. The limit is 2 GiB, or {_MOST_PARAMETERS:,} "
            "parameters. Hold most of them with fixed=, or use a model with fewer. To test a "
            "trained network on held-out rows, pass init={} and call it inside log_density."
        )
