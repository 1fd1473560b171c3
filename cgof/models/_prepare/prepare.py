"""Get a model ready for one data set: every part batched, the missing ones derived, θ laid out."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import Array, HostArray, Params, epsilon, like
from cgof._arrays.backend import backend_of, library_of
from cgof._arrays.transfer import empty_like
from cgof.models._derived import Stencil, with_derived_parts
from cgof.models._parameters import Coordinates, coordinates_for
from cgof.models._parts import is_batched, visible
from cgof.models._prepare import functions
from cgof.models._prepare.batching import Looped, Vectorised
from cgof.models._prepare.calls import Call
from cgof.models._prepare.data_functions import DataFunction, KernelMeanFunction
from cgof.models._quadrature import HINTS, hints_from

_TRIAL_ROWS = 48
_MOST_PARAMETERS = 2**14


class Prepared(NamedTuple):
    model: Any
    coordinates: Coordinates
    start: Params
    """The model's starting values for this data, with the fixed ones."""
    like: Array
    """An empty array of the library, device and float type in which the parts run."""


def prepare(
    model: Any,
    x: HostArray,
    *,
    one_axis: bool,
    data_like: Array,
    kernel_like: Array | None,
    simulates: bool,
) -> Prepared:
    """Try each part once, at the start, where a failure can still name its cause.

    `kernel_like` is the array type that a user's kernel needs, and `simulates` says whether fits
    will call the simulator.
    """
    model, (n, d) = model._for_data(x), x.shape
    inner = None
    if model._wrapped is not None:
        inner = prepare(
            model._wrapped,
            model._data_for_wrapped(x),
            one_axis=one_axis,
            data_like=data_like,
            kernel_like=kernel_like,
            simulates=simulates,
        )
        model = model._around(inner.model, inner.start)
    parts: dict[str, Any] = {}
    init = model.init
    if callable(init) and not is_batched(init):
        init = parts["init"] = DataFunction(init, "init", model, data_like, one_axis)
    start = (
        {k: v[0] for k, v in init(x[None]).items() if k not in model.fixed}
        if callable(init)
        else model._free(init)
    )
    start |= model._held()
    coordinates = coordinates_for(model, start)
    if not is_batched(model.estimate):  # A formula for the estimate needs no Gram matrix.
        _check_size(coordinates.size)

    rows = x[np.linspace(0, n - 1, min(n, _TRIAL_ROWS)).astype(int)]
    rows = rows if model.discrete else model._support.clip(rows)
    preferred = data_like if kernel_like is None else kernel_like
    trial = functions.Trial(visible(start), rows, one_axis, preferred)
    in_fits = functions.point_parts(model, trial)
    functions.check_point_parts(model, in_fits, trial, x)
    parts |= in_fits | functions.simulator(model, trial, d) | functions.sampler(model, trial, d)
    if model.estimate is not None and not is_batched(model.estimate):
        shapes, label = coordinates.layout.shapes, "the model's estimate"
        parts["estimate"] = DataFunction(model.estimate, label, model, data_like, one_axis, shapes)
    if model.kernel_mean is not None and not is_batched(model.kernel_mean):
        parts["kernel_mean"] = KernelMeanFunction(
            model.kernel_mean, trial.params, rows, one_axis, preferred
        )

    if simulates and (
        part := parts.get("simulate") or (not model.simulate and parts.get("_sample"))
    ):
        in_fits["simulate"] = part
    working = functions.working_type(model, in_fits, trial)
    if inner is not None:
        agree = not in_fits or library_of(working) == library_of(inner.like)
        working = inner.like if agree else np.zeros(0)
    foreign_kernel = kernel_like is not None and library_of(kernel_like) != library_of(working)
    if foreign_kernel or (simulates and "kernel_mean" in parts):
        working = np.zeros(0)

    adapted = functions.with_parts(model, parts, working)
    whole = with_derived_parts(adapted, functions.stencil_for(adapted, trial, working), d)
    whole._fingerprint = functions.fingerprint(model, adapted, trial, working) + bytes([d == 1])
    if d == 1:
        hints = hints_from(model, x[:: -(-n // 10_000), 0])
        coordinates = replace(coordinates, fixed=coordinates.fixed | {HINTS: hints})
    return Prepared(whole, coordinates, start, working)


def assume(model: Any, x: Array, one_axis: bool, noise: Array | None = None) -> Prepared:
    """Do the same with no trials, for `(n, d)` data that may be traced.

    The model's functions must then be written in the library of `x`, for data of its shape.
    """
    if model._wrapped is not None:
        inner = assume(model._wrapped, model._data_for_wrapped(x), one_axis)
        model = model._around(inner.model, inner.start)
    init = model.init
    if is_batched(init):
        start = {k: v[0, ...] for k, v in init(x[None, ...]).items() if k not in model.fixed}
    else:
        start = init(x[:, 0] if one_axis else x) if callable(init) else init
    start = {name: like(value, x) for name, value in (start | model._held()).items()}
    whole = assumed_parts(model, start, x, one_axis, noise)
    return Prepared(whole, coordinates_for(model, start), start, x)


def assumed_parts(
    model: Any, params: Params, x: Array, one_axis: bool, noise: Array | None = None
) -> Any:
    """Batch and complete the parts of a model, for parameters shaped like `params`."""
    shapes = {name: tuple(value.shape) for name, value in visible(params).items()}
    backend, parts = backend_of(x), {}
    kind = Vectorised if backend.differentiates else Looped
    widths = {"_statistics": None, "log_density": 1, "log_cdf": 1, "log_sf": 1}
    for name in (*functions.POINT_PARTS, "simulate"):
        if (function := getattr(model, name)) is not None and not is_batched(function):
            takes_noise = name == "simulate" and noise is not None
            flat = noise.ndim == 1 if takes_noise else one_axis  # type: ignore[union-attr]
            call = Call(
                functions.LABELS.get(name, name),
                function,
                widths.get(name, x.shape[1]),
                flat,
                empty_like(x),
            )
            parts[name] = kind(call, shapes, max(2, noise.ndim) if takes_noise else 2)  # type: ignore[union-attr]
    adapted = functions.with_parts(model, parts, x)
    stencil = None
    if not backend.differentiates and not model.discrete:
        stencil = Stencil.of(x, model, epsilon(x))
    return with_derived_parts(adapted, stencil, x.shape[1])


def _check_size(size: int) -> None:
    if size > _MOST_PARAMETERS:
        raise ValueError(
            f"The model has {size:,} free parameters, and their Gram matrix would take "
            f"{8 * size**2 / 2**30:,.1f} GiB. The limit is 2 GiB, or {_MOST_PARAMETERS:,} "
            "parameters. Hold most of them with fixed=, or use a model with fewer."
        )
