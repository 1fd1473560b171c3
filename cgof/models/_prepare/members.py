"""One member of a family, apart from any data: its draws and its density."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from cgof._arrays import Array, HostArray, Params
from cgof._arrays.backend import full_precision_in, imported_libraries, to_host
from cgof._arrays.transfer import for_one_use
from cgof._data.read import read_data
from cgof._execution.device import Device
from cgof._execution.warn import warn
from cgof.models._arguments import describe
from cgof.models._derived import TAILS, inside_support, offers_cdf, seeds, with_derived_parts
from cgof.models._parts import evaluate, is_batched
from cgof.models._prepare import functions, trials
from cgof.models._prepare.calls import as_numbers, require_finite, subject_of, with_shape
from cgof.models._prepare.prepare import prepare
from cgof.models._prepare.samplers import black_box
from cgof.models._prepare.tried import Tried
from cgof.models._quadrature import HINTS, DensityGrid, hints_in, log_densities
from cgof.models._record import ModelRecord
from cgof.models._sampling import Sampler, resolved_grid
from cgof.models._spaces import FiniteSupport

_FEWEST_CHAINS, _MOST_CHAINS = 2000, 2**17
_PATIENCE, _SETTLINGS = 1500.0, 8
_UNMIXED = (
    "The chains of {} have not mixed, so the draws still depend on where they began. Modes that "
    "lie far apart are the usual cause, and their weights are then wrong. Give the model a sample "
    "function."
)


@contextmanager
def _as_in_a_test() -> Iterator[None]:
    with np.errstate(all="ignore"), full_precision_in(imported_libraries(), widen=False):
        yield


@_as_in_a_test()
def draw(
    model: ModelRecord,
    params: Params,
    rng: np.random.Generator,
    n: int,
    like: Array,
    start: Any = None,
) -> HostArray:
    """Return `(n, d)` draws, given all the parameters on the host."""
    subject = subject_of("sample" if model._sample else "simulate", params)
    if model._sample is not None:
        output = as_numbers(black_box(model, params, seeds(rng, n), like)[1])
        draws = with_shape(output, n, None, lambda: subject)
    elif (rows := _rows_for_chains(model, params, like, start)) is not None:
        draws = _by_chains(
            model, functions.Trial(params, rows[: functions.TRIAL_ROWS], False, like), rows, rng, n
        )
    else:
        trial = functions.Trial(
            params, trials.standard_points(model._support, model.discrete), True, like
        )
        if model._draw is not None or model._wrapped is not None:
            parts = {}
        elif model.simulate is not None:
            parts = functions.simulator(model, trial, None)
        else:
            parts = _on_line(model, trial, dimension_known=False)
        ready, device = _ready(model, parts, trial)
        hints = {HINTS: hints_in(model, {}, np.zeros(0))}
        draws = Sampler.of(ready, params | hints, device.like, device.call)([(rng, 1)], n)[0, ...]
    draws = to_host(draws).astype(float)
    require_finite(draws, subject, "Check the parameters.")
    trials.check_in_support(draws, model, subject)
    return inside_support(model, draws)


def density(model: ModelRecord, params: Params, x: HostArray, like: Array) -> HostArray:
    return np.exp(log_density(model, params, x, like))


@_as_in_a_test()
def log_density(model: ModelRecord, params: Params, x: HostArray, like: Array) -> HostArray:
    """Evaluate the log of the normalised density at `(n, d)` host points."""
    _check_has_density(model, params, x.shape[1])
    inside = model._support.contains(x).all(axis=1)
    if model.discrete and model._support.kind == "box":
        inside &= (x == np.round(x)).all(axis=1)
    values = np.where(np.isnan(x).any(axis=1), np.nan, -np.inf)
    if not inside.any():
        return values

    # The other rows keep their places, since each may have its own parameters.
    points = inside_support(model, np.where(inside[:, None], x, x[inside.argmax()]))
    if x.shape[1] > 1 or model._support.kind != "box":
        trial = functions.Trial(params, points[: functions.TRIAL_ROWS], False, like)
        parts = functions.point_parts(model, trial)
    else:
        trial = functions.Trial(
            params, trials.standard_points(model._support, model.discrete), True, like
        )
        parts = _on_line(model, trial, dimension_known=True)
    ready, device = _ready(model, parts, trial)
    if ready.normalized:
        logs = device.fetch(evaluate, ready, "log_density", params, points[None])[0]
    else:
        logs = _normalised_logs(ready, params, points[:, 0], device)
    if np.isnan(logs).any():
        raise ValueError(
            f"The model's density, at {describe(params)}, is NaN at x = "
            f"{points[np.isnan(logs)][0]}. Check the parameters, and give support= if the "
            "observations are bounded."
        )
    return np.where(inside, logs, values)


def _rows_for_chains(
    model: ModelRecord, params: Params, like: Array, start: Any
) -> HostArray | None:
    """Return the rows from which chains begin, or None if there is a better way to draw."""
    if model._draw or model._wrapped or model.simulate or model.log_density is None:
        return None
    support = model._support
    if start is not None:
        rows: Any = read_data(start).values
        rows = rows.T if np.ndim(start) == 1 and _width(model, params, like) != 1 else rows
        if support.kind != "box" and not support.contains(rows).all():
            rows = support.project(rows)
        trials.check_in_support(rows, model, "start")
        return None if rows.shape[1] == 1 and support.kind == "box" else rows
    if (width := _width(model, params, like)) is None:
        raise ValueError(
            f"{model.name} has several dimensions, and does not show how many. Give some rows from "
            "which to start, such as the data: sample(params, rng, n, start=data)."
        )
    if width == 1 and support.kind == "box":
        return None
    z = np.random.default_rng(0).normal(size=(_FEWEST_CHAINS, width - (support.kind == "simplex")))
    if isinstance(support, FiniteSupport):
        return support.from_real_line(np.floor(len(support.values) * ndtr(z)))
    x: Any = support.from_real_line(z)
    return support.clip_counts(np.round(x)) if model.discrete else x


def _width(model: ModelRecord, params: Params, like: Array) -> int | None:
    """Return the number of columns of a density, if the model shows it."""
    support = model._support
    if support.low.size > 1 or model._dimension(params):
        return model._dimension(params) or support.low.size
    trial = functions.Trial(params, trials.standard_points(support.box, model.discrete), True, like)
    if support.kind == "box":
        with suppress(ValueError):
            _on_line(model, trial, dimension_known=False)
            return 1
    widths = []
    for width in [1] * (support.kind == "finite") + trials.likely_widths(params):
        columns = [np.roll(trial.rows, shift, axis=0) for shift in range(width)]
        wide = replace(trial, rows=support.project(np.hstack(columns)), one_axis=False)
        with suppress(ValueError):
            functions.batched_part(
                functions.call_of(model, "log_density", 1, False), wide, wide.rows
            )
            widths.append(width)
    return widths[0] if len(widths) == 1 else None


def _by_chains(
    model: ModelRecord, trial: functions.Trial, rows: HostArray, rng: np.random.Generator, n: int
) -> HostArray:
    member = copy.copy(model)
    member.init, member.fixed, member.estimate = {}, trial.params, None
    ready = prepare(member, rows, Tried(False, trial.like))
    count = int(np.clip(n, _FEWEST_CHAINS, _MOST_CHAINS))
    chains = ready.chains(ready.coordinates.to_params(np.zeros(0)), rows, count)
    # The start may be nothing like a draw, and far tails fill long after the bulk has.
    for _ in range(_SETTLINGS):
        if (chains := chains.settled(rng, _PATIENCE)).fault:
            break
    if chains.fault == "drifting":
        raise ValueError(
            f"The chains of {model.name}, at {describe(trial.params)}, drift without end. Its "
            "density probably cannot be normalised: check the parameters, and give support= if "
            "the observations are bounded."
        )
    if chains.fault or chains.unreached_mode(rng) is not None:
        warn((_UNMIXED.format(model.name),))
    lag = 1 if chains.fault else 2 * chains.lag
    return to_host(replace(chains, lag=lag)([(rng, 1)], n))[0]


def _check_has_density(model: ModelRecord, params: Params, d: int) -> None:
    if not (model.log_density or offers_cdf(model)):
        raise ValueError(
            f"{model.name} is a simulator, which has no density. Give it a log_density, or draw "
            "a histogram of its sample."
        )
    if (wanted := model._dimension(params)) not in (None, d):
        raise ValueError(f"x has {d} columns, but {model.name} needs shape (n, {wanted}).")
    if (d > 1 or model._support.kind != "box") and not model.normalized:
        raise ValueError(
            f"The density of {model.name} can be normalised in one dimension only, but x has "
            f"{d} columns. Give a log_density with its constant, and normalized=True."
        )


def _ready(model: ModelRecord, parts: dict[str, Any], trial: functions.Trial) -> tuple[Any, Device]:
    """Run where the user's functions do, unless that would compile them for a single use."""
    calls = [part.call for part in parts.values() if hasattr(part, "call")]
    working = for_one_use(calls[0].like) if calls else np.zeros(0)
    if (inner := model._wrapped) is not None:
        own = {name: value for name, value in trial.params.items() if name not in model._own_names}
        trial = replace(
            trial, params=own, rows=trials.standard_points(inner._support, inner.discrete)
        )
        inner, device = _ready(inner, _on_line(inner, trial, dimension_known=True), trial)
        model, working = model._around(inner, own), device.like
    adapted = functions.with_parts(model, parts, working)
    return with_derived_parts(adapted, None, 1), Device(working)


def _on_line(
    model: ModelRecord, trial: functions.Trial, *, dimension_known: bool
) -> dict[str, Any]:
    """Take the model as one-dimensional, unless its function reads several columns."""
    name = next(name for name in ("log_density", "score", *TAILS) if getattr(model, name))
    if is_batched(getattr(model, name)):
        return {}
    refusal = (
        f"{model.name} seems to have several dimensions, where a score cannot be sampled and a "
        "density cannot be normalised. Give it log_density= or sample= to draw from it, or write "
        "it for x of shape (n,)."
    )
    if model._support.low.size > 1:
        raise ValueError(refusal)
    alone = copy.copy(model)
    vars(alone).update(
        {other: None for other in functions.POINT_PARTS if other not in (name, *TAILS)}
    )
    try:
        parts = functions.point_parts(alone, trial)
    except ValueError as error:
        raise ValueError(f"{refusal} With one column: {error}") from error
    if not (call := parts[name].call).one_axis:
        widths = trials.widths_accepted(call, trial.params, trial.rows)
        if len(widths) == 1 or (widths and not dimension_known):
            raise ValueError(refusal)
    return parts


def _normalised_logs(model: ModelRecord, params: Params, x: HostArray, device: Device) -> HostArray:
    hints = np.quantile(x, np.linspace(0, 1, 65), method="nearest")
    z = x if model.discrete else model._support.to_real_line(x)
    nodes = np.union1d(to_host(resolved_grid(model, params | {HINTS: hints}, device.call).nodes), z)
    # One evaluation, so that the points and the integral share the unknown constant.
    logs = device.fetch(log_densities, model, params, nodes)
    stretch = 1.0 if model.discrete else model._support.stretch(x)
    total = DensityGrid(nodes, logs).log_total(model.discrete)
    return np.asarray(logs[np.searchsorted(nodes, z)] - total - np.log(stretch))
