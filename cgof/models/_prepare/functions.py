"""Turn a user's functions into batched parts, and find the array library in which they can run.

A model that is written in the data's library, or in any one library, stays there. Where its
functions cannot be traced, or do not agree on a library, the host calls each in its own.
"""

import contextlib
import copy
import hashlib
import pickle
import uuid
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import numpy as np

from cgof._arrays import Array, HostArray, Params, epsilon, namespace
from cgof._arrays.backend import backend_of, library_of
from cgof._arrays.transfer import convert, widest
from cgof.models._derived import TAILS, Stencil, offers_score
from cgof.models._parts import is_batched
from cgof.models._prepare import trials
from cgof.models._prepare.batching import Broadcast, Looped, Vectorised
from cgof.models._prepare.calls import (
    Call,
    as_numbers,
    candidates,
    first_calls,
    probe,
    require_finite,
    subject_of,
    with_shape,
)
from cgof.models._prepare.samplers import CheckedNoise, black_box
from cgof.models._record import ModelRecord

POINT_PARTS = ("_statistics", "log_density", "score", *TAILS)
"""The parts that take points."""
TRIAL_ROWS = 48
_LABELS = {"_statistics": "sufficient_statistic"}
_AT_DATA = (
    "It must be finite at every observation. Check init and bounds, and that the data lie in the "
    "model's support."
)
_AT_START = "Check init, and give bounds that keep the parameters where the function works."


@dataclass(frozen=True)
class Trial:
    """Where a model's functions are tried: at one member, and on some points."""

    params: Params
    rows: HostArray
    one_axis: bool
    like: Array
    """The array type that is preferred."""

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: np.shape(value) for name, value in self.params.items()}


def has_user_functions(model: ModelRecord) -> bool:
    names = (*POINT_PARTS, "simulate", "_sample", "init", "estimate", "kernel_mean")
    parts = [getattr(model, name) for name in names]
    wrapped = model._wrapped is not None and has_user_functions(model._wrapped)
    return wrapped or any(map(_is_function, parts))


def trial_rows(x: HostArray) -> HostArray:
    return x[np.linspace(0, len(x) - 1, min(len(x), TRIAL_ROWS)).astype(int)]


def call_of(model: ModelRecord, name: str, columns: int | None, one_axis: bool) -> Call:
    return Call(
        _LABELS.get(name, name), model._tree.taking(getattr(model, name)), columns, one_axis
    )


def point_parts(model: ModelRecord, trial: Trial) -> dict[str, Looped]:
    """Find how to call each of the user's functions of points."""
    widths = {"score": trial.rows.shape[1], "_statistics": None}
    return {
        name: batched_part(
            call_of(model, name, widths.get(name, 1), trial.one_axis),
            trial,
            trial.rows,
        )
        for name in POINT_PARTS
        if _is_function(getattr(model, name))
    }


def check_point_parts(
    model: ModelRecord, parts: dict[str, Looped], trial: Trial, x: HostArray
) -> None:
    if tails := {name: parts[name].call for name in TAILS if name in parts}:
        trials.check_tails(tails, trial.params, trial.rows)
    for call in (part.call for name, part in parts.items() if name not in TAILS):
        inside = x if model.discrete else model._support.clip(x, call.precision)
        call.check_finite(trial.params, inside, _AT_DATA)
        trials.check_suits_data(call, trial.params, trial.rows)
        trials.check_repeats(call, trial.params, trial.rows)


def simulator(model: ModelRecord, trial: Trial, columns: int | None) -> dict[str, Any]:
    """Return a user's `simulate` and `noise` as batched parts, having tried them."""
    if model.simulate is None or is_batched(model.simulate):
        return {}
    noise = CheckedNoise(model.noise)
    given = trials.check_randomness(
        "noise", lambda seed: noise(np.random.default_rng(seed), len(trial.rows))
    )
    call = call_of(model, "simulate", columns, one_axis=given.ndim == 1)
    given = given[:, None] if given.ndim == 1 else given
    part = batched_part(call, trial, given, points=False)
    part.call.check_finite(trial.params, given, _AT_START)
    trials.check_repeats(part.call, trial.params, given)
    return {"simulate": part, "noise": noise}


def sampler(model: ModelRecord, trial: Trial, columns: int | None) -> dict[str, Any]:
    """Return a black-box `sample` as a batched part whose noise is seeds, having tried it."""
    if model._sample is None:
        return {}
    n, subject = len(trial.rows), subject_of("sample", trial.params)
    call, output = black_box(model, trial.params, np.zeros(n, dtype=int), trial.like)
    call = replace(
        call, columns=with_shape(as_numbers(output), n, columns, lambda: subject).shape[1]
    )
    draws = trials.check_randomness(
        "sample", lambda seed: call.on_host(trial.params, np.full((n, 1), seed))
    )
    require_finite(draws, subject, _AT_START)
    trials.check_in_support(draws, model, subject)
    return {"_sample": Looped(call, trial.shapes)}


def needs_host(model: ModelRecord) -> bool:
    """Tell whether a model, or one within it, has a formula that only NumPy can run."""
    formulas = [getattr(model, name) for name in (*POINT_PARTS, "simulate")]
    wrapped = model._wrapped is not None and needs_host(model._wrapped)
    return wrapped or any(getattr(part, "on_host", False) for part in formulas)


def working_type(model: ModelRecord, parts: dict[str, Looped], trial: Trial) -> Array:
    """Return the array type in which all of `parts`, and the model's formulas, can run together."""
    if needs_host(model):
        return np.zeros(0)
    if not parts:
        return widest(trial.like)
    first = next(iter(parts.values())).call.like
    for name, part in parts.items():
        backend = backend_of(part.call.like)
        if library_of(part.call.like) != library_of(first) or (backend.compiles and part.looped):
            return np.zeros(0)
        derives = name == "log_density" and model.score is None and offers_score(model)
        if (
            derives
            and backend.differentiates
            and not trials.has_true_gradient(part, trial.params, trial.rows, model)
        ):
            return np.zeros(0)
    return widest(first)


def with_parts(model: ModelRecord, parts: dict[str, Any], working: Array) -> Any:
    """Return a copy of the model with these parts, each looped if it must leave `working`."""
    adapted = copy.copy(model)
    for name, part in parts.items():
        if isinstance(part, Looped):
            adapted._precision = max(adapted._precision, part.call.precision)
            if library_of(part.call.like) != library_of(working):
                part = Looped(part.call, part.shapes, part.input_axes)
        setattr(adapted, name, part)
    return adapted


def stencil_for(model: ModelRecord, trial: Trial, working: Array) -> Stencil | None:
    if backend_of(working).differentiates or model.discrete:
        return None
    if isinstance(model.log_density, Looped):
        return trials.calibrated_stencil(model.log_density, trial.params, trial.rows, model)
    return Stencil.of(trial.rows, model, epsilon(working))


def fingerprint(original: ModelRecord, adapted: ModelRecord, trial: Trial, working: Array) -> bytes:
    """Identify what a model computes, whatever the data, so that compiled code is safe to reuse."""
    if not (backend := backend_of(working)).compiles:
        return b""
    with contextlib.suppress(pickle.PicklingError, TypeError, AttributeError):
        plain = {k: v for k, v in vars(original).items() if k != "init" and not _is_function(v)}
        if original._wrapped is not None:
            plain["_wrapped"] = original._wrapped._fingerprint
        digests = [cloudpickle.dumps((type(original), plain, adapted._precision))]
        params = {name: convert(value, working) for name, value in trial.params.items()}
        for name, part in vars(adapted).items():
            if isinstance(part, Vectorised) and not isinstance(part, Broadcast):
                rng, n = np.random.default_rng(0), len(trial.rows)
                given = adapted.noise(rng, n) if name == "simulate" else trial.rows
                given = given[:, None] if given.ndim == 1 else given
                digests.append(backend.fingerprint(part, (params, convert(given[None], working))))
            digests.append(name.encode())
        return hashlib.sha256(b"".join(digests)).digest()
    return uuid.uuid4().bytes


def _is_function(value: Any) -> bool:
    return callable(value) and not is_batched(value)


@first_calls()
def batched_part(call: Call, trial: Trial, given: HostArray, points: bool = True) -> Looped:
    """Find the library of a function, and the fastest way in which it serves a batch."""
    params = trial.params

    def as_part(kind: type[Looped], call: Call) -> Any:
        return kind(call, trial.shapes, given.ndim)

    # NumPy code may accept another library's arrays, with warnings, but not once they are traced.
    preferred = widest(trial.like)
    traces = backend_of(preferred).differentiates and trials.runs_as_batch(
        as_part(Vectorised, replace(call, like=preferred)), params, given
    )
    blurred = (
        points
        and preferred.dtype == namespace(preferred).float32
        and trials.loses_resolution(given)
    )
    types = candidates(trial.like, call.function, host_first=not traces or blurred)
    call = probe(call, params, given, types, points=points)

    maps = backend_of(call.like).differentiates
    broadcasts = namespace(call.like) is np and call.one_axis and not any(trial.shapes.values())
    fast = as_part(Vectorised if maps else Broadcast, call)
    serves = (maps or broadcasts) and trials.runs_as_batch(fast, params, given)
    return fast if serves else as_part(Looped, call)
