"""Checks on the arguments of `Model`, and on the parameter dicts that a user hands over."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof._arrays.backend import to_host
from cgof.models._parameters import Coordinates
from cgof.models._spaces import SURFACES, FiniteSupport
from cgof.models._support import Support

SIGNATURES = {
    "log_density": "log_density(params, x)",
    "score": "score(params, x)",
    "log_cdf": "log_cdf(params, x)",
    "log_sf": "log_sf(params, x)",
    "simulate": "simulate(params, noise)",
    "noise": "noise(rng, n)",
    "sample": "sample(params, rng, n)",
    "estimate": "estimate(data)",
    "kernel_mean": "kernel_mean(params, x, kernel)",
}


def check_parts(parts: dict[str, Any], *, normalized: bool, discrete: bool) -> None:
    """Check that the functions of a model are functions, and that they define a family."""
    for part, function in parts.items():
        if function is not None and not callable(function):
            raise TypeError(
                f"{part} must be a function, {SIGNATURES[part]}, not {type(function).__name__}."
            )
    given = {part for part, function in parts.items() if function is not None}
    if ("simulate" in given) != ("noise" in given):
        raise ValueError(
            "simulate(params, noise) and noise(rng, n) go together: give both. For a simulator "
            "that draws its own random numbers, give sample(params, rng, n)."
        )
    if not given & {"log_density", "score", "log_cdf", "log_sf", "simulate", "sample"}:
        raise ValueError(
            "A Model needs one of log_density, score, simulate with noise, or sample. For one "
            "variable, log_cdf or log_sf will do too."
        )
    for flag, value in {"normalized": normalized, "discrete": discrete}.items():
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{flag} must be True or False, not {value!r}.")
    if normalized and "log_density" not in given:
        raise ValueError("normalized=True describes log_density, which is missing. Give it.")
    if discrete and "score" in given:
        raise ValueError("A discrete model has no score. Give log_density or sample instead.")


def named(values: Any, label: str) -> dict[str, Any]:
    """Copy a mapping whose keys are parameter names."""
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        raise TypeError(
            f"{label} must be a dict whose keys are the names of parameters, not "
            f"{type(values).__name__} {values!r:.80}."
        )
    return dict(values)


def numbers(values: Any, label: str) -> dict[str, HostArray]:
    """Copy a dict of parameters in any library to finite float64 host arrays."""
    params = {}
    for name, value in named(values, label).items():
        try:
            array = to_host(value)
        except (TypeError, ValueError):
            array = np.array(None)
        if array.dtype.kind not in "biuf":
            raise TypeError(
                f"{label} has {name!r} = {value!r:.80}, but a parameter must be a real number or "
                "an array of them."
            )
        if not np.isfinite(array).all():
            raise ValueError(f"{label} has {name!r} = {value!r:.80}, but it must be finite.")
        params[name] = array.astype(float)
    return params


def interval(pair: Any, label: str) -> Support:
    try:
        low, high = pair
        return Support(low, high)
    except (TypeError, ValueError):
        raise ValueError(
            f"{label} must be a pair (low, high) with low < high, such as (0, None), not {pair!r}."
        ) from None


def support_of(support: Any, values: Any = None) -> Support:
    if values is not None:
        if support is not None:
            raise ValueError("values is the model's support already. Leave support out.")
        return FiniteSupport(values)
    if not isinstance(support, str):
        return Support() if support is None else interval(support, "support")
    if support not in SURFACES:
        raise ValueError(f'support must be (low, high), "sphere" or "simplex", not {support!r}.')
    return SURFACES[support]()


def check_bounds(bounds: dict[str, Any]) -> None:
    for name, bound in bounds.items():
        if isinstance(bound, str) and bound not in ("positive_definite", "simplex", "sphere"):
            raise ValueError(
                f"bounds[{name!r}] must be (low, high), 'positive_definite', 'simplex' or "
                f"'sphere', not {bound!r}. For a positive parameter, use (0, None)."
            )
        if bound is not None and not isinstance(bound, str):
            interval(bound, f"bounds[{name!r}]")


def check_start_ranges(ranges: dict[str, Any]) -> None:
    for name, pair in ranges.items():
        ends = interval(pair, f"start_ranges[{name!r}]")
        if not np.isfinite(ends.high - ends.low).all():
            raise ValueError(f"start_ranges[{name!r}] needs two finite ends, not {pair!r}.")


def check_names(known: Params, **options: Params) -> None:
    for option, values in options.items():
        if unknown := [name for name in values if name not in known]:
            raise ValueError(
                f"{option} names {unknown[0]!r}, which is no parameter of the model. The "
                f"parameters are {list(known)}."
            )


def check_within(params: Params, bounds: Params, label: str) -> None:
    for name, value in params.items():
        if np.isnan(Coordinates.of({name: value}, bounds).to_theta(params)).any():
            raise ValueError(
                f"{label} has {describe({name: value})}, which is outside its bounds, "
                f"{bounds[name]!r}. Change the value or the bounds."
            )


def matching(params: Params, shapes: dict[str, tuple[int, ...]], label: str) -> Params:
    """Return the parameters that `shapes` names, having checked their shapes."""
    for name, shape in shapes.items():
        if name not in params:
            raise ValueError(f"{label} lacks {name!r}. It needs values for {list(shapes)}.")
        found = params[name].shape
        if found != shape and not (params[name].size == 1 == np.prod(shape)):
            raise ValueError(f"{label} has {name!r} of shape {found}, but it must be {shape}.")
    return {name: params[name].reshape(shape) for name, shape in shapes.items()}


def describe(params: Params) -> str:
    """Word parameters for a message, on one line."""

    def short(value: Any) -> str:
        array = to_host(value)
        if array.size > 9:
            return f"<array of shape {array.shape}>"
        text = np.array2string(array, separator=", ", formatter={"float_kind": "{:.6g}".format})
        return " ".join(text.split())

    return ", ".join(f"{name}={short(value)}" for name, value in params.items()) or "no parameters"
