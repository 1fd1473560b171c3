"""Trials of a user's functions at the start, for faults that would otherwise pass in silence."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof._arrays.backend import backend_of, to_host
from cgof._arrays.transfer import convert
from cgof.models._derived import Stencil, differences_in_x
from cgof.models._prepare.batching import Broadcast, Looped, Vectorised
from cgof.models._prepare.calls import SINGLE, Call, subject_of
from cgof.models._record import ModelRecord
from cgof.models._support import Support

_STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_EVAL = "If it holds a torch.nn.Module with dropout or batch normalisation, call .eval() on it."


def standard_points(support: Support, discrete: bool) -> HostArray:
    """Return a column of points of several scales in the support, which depend on no data."""
    z = np.random.default_rng(0).normal(size=(61, 1)) * np.geomspace(0.1, 5, 61)[:, None]
    x: HostArray = support.from_real_line(z)
    return support.clip_counts(np.round(x)) if discrete else x


def agree(found: HostArray, expected: HostArray, tolerance: float, share: float = 1.0) -> bool:
    close = abs(found - expected) <= tolerance * (abs(expected) + abs(expected).mean())
    return bool(np.mean(close | (found == expected)) >= share)


def check_repeats(call: Call, params: Params, x: HostArray) -> None:
    """Refuse a function whose answer for a row changes between calls."""
    first, second, subject = (
        call.on_host(params, x),
        call.on_host(params, x),
        subject_of(call.name, params),
    )
    tolerance = 1e3 * call.precision
    if not agree(second, first, tolerance):
        if call.name == "simulate":
            raise ValueError(
                f"{subject} gave different values for the same noise. Draw all random numbers in "
                f"noise(rng, n), or give sample(params, rng, n) instead. {_EVAL}"
            )
        raise ValueError(
            f"{subject} gave different values for the same points, but it must not be random. "
            + _EVAL
        )
    if call.name != "simulate":
        check_rows_alone(call, params, x)


def check_rows_alone(call: Call, params: Params, x: HostArray) -> None:
    """Refuse a function whose answer for a row changes with the other rows, or with their order."""
    picks = np.random.default_rng(0).integers(len(x), size=len(x))
    first, mixed = call.on_host(params, x)[picks], call.on_host(params, x[picks])
    # An unnormalised density may take any constant from its arguments.
    constant = np.median(mixed - first) * (call.name == "log_density")
    if np.isfinite(first).all() and not agree(
        mixed - constant, first, max(1e3 * call.precision, 1e-4)
    ):
        raise ValueError(
            f"{subject_of(call.name, params)} gave a row another value when other rows changed, "
            "but each observation must be treated alone. For rows that depend on each other, as "
            f"in a time series, use cgof.Process. {_EVAL}"
        )


def check_score(
    density: Call, score: Call, params: Params, x: HostArray, model: ModelRecord
) -> None:
    """Refuse a score that, in most rows of a column, is not the slope of the log density."""
    support, stencil = model._support, Stencil.of(x, model, density.precision)
    wide, narrow = (
        _slopes(density, params, x, support, stencil._replace(step=stencil.step * share))
        for share in (1, 0.3)
    )
    inside = stencil.around(x, support)[0]
    misses = abs(score.on_host(params, inside) * support.stretch(inside) - narrow)
    allowed = 0.02 * (abs(narrow) + np.median(abs(narrow))) + 4 * abs(wide - narrow)
    if np.any(np.mean(misses > allowed, axis=0) > 0.5):
        raise ValueError(
            f"{subject_of('score', params)} disagrees with its log_density: it must be the "
            "gradient of that in x. Correct it, or leave it out, and it is derived."
        )


def check_tails(calls: dict[str, Call], params: Params, x: HostArray) -> None:
    """Check that `log_cdf` and `log_sf` are the logarithms of a CDF and of its complement."""
    if x.shape[1] > 1:
        raise ValueError(
            f"The model has a {next(iter(calls))}, which is for one variable, but the data has "
            f"{x.shape[1]} columns. Leave it out, or select one column."
        )
    x, cdfs = np.sort(x, axis=0), []
    for name, call in calls.items():
        logs, subject = call.on_host(params, x)[:, 0], subject_of(name, params)
        if not np.all(valid := logs <= 1e-5):
            raise ValueError(
                f"{subject} returned {logs[~valid][0]:.6g} at x = {x[~valid][0, 0]:.6g}, but it "
                "must return the logarithm of a probability. Correct it, or check init and support."
            )
        cdfs.append(np.exp(logs) if name == "log_cdf" else -np.expm1(logs))
        if np.any(np.diff(cdfs[-1]) < -1e-5):
            raise ValueError(
                f"{subject} {'falls' if name == 'log_cdf' else 'rises'} as x grows. log_cdf is "
                "log P(X ≤ x), and log_sf is log P(X > x): are they swapped?"
            )
    if not np.allclose(cdfs[0], cdfs[-1], rtol=0, atol=1e-4):
        raise ValueError(
            f"{subject} disagrees with its log_cdf: P(X ≤ x) and P(X > x) must sum to 1. Correct "
            "them, or give only one."
        )


def check_randomness(name: str, draw: Callable[[int], HostArray]) -> HostArray:
    """Check that a function takes its randomness from its generator; return one draw."""
    first = draw(0)
    if not np.array_equal(first, draw(0), equal_nan=True):
        warnings.warn(
            f"The model's {name} gave different values for the same rng, so the result cannot be "
            "reproduced and a fit by simulation may fail. Take all random numbers from rng, or "
            "seed another library with rng.integers(2**31).",
            stacklevel=2,
        )
    elif len(np.unique(first)) > 1 and all(np.array_equal(first, draw(s)) for s in range(1, 9)):
        raise ValueError(
            f"The model's {name} returns the same values for every rng, which would make all "
            "replicates alike. Take the random numbers from the rng that it is given."
        )
    return first


def check_in_support(draws: HostArray, model: ModelRecord, subject: str) -> None:
    ends, valid = model._support, model._support.contains(draws)
    if ends.kind != "box" and not valid.all():
        raise ValueError(
            f"{subject} returned the row {draws[~valid.all(axis=1)][0]}, which is not in the "
            "model's support. Correct the function, or support= and values=."
        )
    if model.discrete and ends.kind == "box":
        valid &= draws == np.round(draws)
    if not valid.all():
        kind = "integers" if model.discrete else "values"
        raise ValueError(
            f"{subject} returned {draws[~valid][0]:.6g}, but the model's support is {kind} from "
            f"{ends.low} to {ends.high}. Correct the function, or support= and discrete=."
        )


def likely_widths(params: Params) -> list[int]:
    sizes = {2, 3} | {size for value in params.values() for size in np.shape(value) if size < 1000}
    return sorted((sizes | {max(sizes) + 1}) - {0, 1})


def widths_accepted(call: Call, params: Params, x: HostArray) -> list[int]:
    """List some widths of `x` that a function reads in full, though it takes one column.

    Broadcasting lets a model of several dimensions accept one column without complaint.
    """
    wide, accepted = replace(call, one_axis=False, columns=None), []
    for width in likely_widths(params):
        same = np.repeat(x, width, axis=1)
        shuffled = np.concat([x, same[::-1, 1:]], axis=1)
        with contextlib.suppress(Exception):
            if not np.array_equal(wide.on_host(params, same), wide.on_host(params, shuffled)):
                accepted.append(width)
    return accepted


def loses_resolution(x: HostArray) -> bool:
    """Tell whether single precision would blur `(n, d)` points."""
    return bool(np.any(abs(x.astype("float32") - x).mean(axis=0) > 1e-3 * x.std(axis=0)))


def check_suits_data(call: Call, params: Params, x: HostArray) -> None:
    """Check that a function is meant for data of this width and precision."""
    widths = widths_accepted(call, params, x[:31]) if x.shape[1] == 1 and not call.one_axis else []
    if len(widths) == 1:
        raise ValueError(
            f"{subject_of(call.name, params)} is written for data of shape (n, {widths[0]}), but "
            "the data have one column. Check the data, or the shapes in init."
        )
    if to_host(call.like).dtype == np.float32 and loses_resolution(x):
        warnings.warn(
            f"The model's {call.name} runs in float32, which cannot resolve data so far from "
            "zero. Centre the data, or use float64 (in JAX, set jax_enable_x64).",
            stacklevel=2,
        )


def runs_as_batch(part: Vectorised, params: Params, x: HostArray) -> bool:
    """Tell whether a function can be evaluated for several members at once, in this way."""
    # Only broadcasting can mix members up, and elsewhere a change may be refused.
    model, factors = part.call.like, [1.0, 1.001, 0.998] if isinstance(part, Broadcast) else [1] * 3
    members = {k: np.stack([factor * v for factor in factors]) for k, v in params.items()}
    inputs = np.stack([x, x[::-1], np.roll(x, 1, axis=0)])
    rows, given = {k: convert(v, model) for k, v in members.items()}, convert(inputs, model)
    try:
        together = part.rehearse(rows, given)
    except Exception:  # the user's code may raise anything
        return False
    if not isinstance(part, Broadcast):
        return True
    alone = Looped(part.call, part.shapes)._evaluate({}, members, inputs, model)
    return agree(together, alone, 1e-12)


def calibrated_stencil(part: Looped, params: Params, x: HostArray, model: ModelRecord) -> Stencil:
    """Take the usual step for differences in x if it is accurate, and else the most stable."""
    usual, support = Stencil.of(x, model, part.call.precision), model._support
    if part.call.precision >= SINGLE:
        return usual._replace(step=_STEPS[0])

    def gap(steps: tuple[float, float]) -> float:
        wide, narrow = (
            _slopes(part.call, params, x, support, usual._replace(step=s)) for s in steps
        )
        size = abs(wide).mean(axis=0) + 1e-300
        return float(np.nan_to_num(np.quantile(abs(wide - narrow) / size, 0.75), nan=np.inf))

    if gap((1e-4, 1e-5)) < 1e-7:
        return usual._replace(step=1e-4)
    return usual._replace(step=min(pairwise(_STEPS), key=gap)[0])


def has_true_gradient(part: Looped, params: Params, x: HostArray, model: ModelRecord) -> bool:
    """Check a library's derivative in x by differences, since a function can cut it in silence."""
    stencil, support = calibrated_stencil(part, params, x, model), model._support
    points = convert(stencil.around(x, support.box)[0], part.call.like)
    try:
        exact = backend_of(points).gradient(
            lambda x: part.call(params, support.project(x))[:, 0], points, None
        )
    except Exception:  # the user's code may raise anything
        return False
    expected = _slopes(part.call, params, x, support, stencil) / support.box.stretch(x)
    return agree(to_host(exact), expected, 0.05, share=0.8)


def _slopes(call: Call, params: Params, x: HostArray, support: Support, stencil: Stencil) -> Any:
    """Return the differences of a log density on the real line, `(n, d)`."""
    inside, steps = stencil.around(x, support.box)
    differences = differences_in_x(
        lambda x: call.on_host(params, support.project(x))[:, 0], inside, steps
    )
    return differences * support.box.stretch(inside)
