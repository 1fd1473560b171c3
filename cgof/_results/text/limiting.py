"""Fits that have run off towards a simpler family, where the parameters' values mean nothing."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays.backend import to_host
from cgof.models._tree import is_flat


class Limit(NamedTuple):
    name: str
    """Of the family that the fit has become."""
    params: dict[str, Any]
    """Those that still mean something."""


class _Rule(NamedTuple):
    families: str
    reached: Callable[[dict[str, Any]], Any]
    name: str
    lost: str
    gained: Callable[[dict[str, Any]], dict[str, Any]] = lambda p: {}


def _gumbel(p: dict[str, Any]) -> dict[str, Any]:
    return {"loc": p["loc"] + p["scale"] * np.log(p["c"])}


def _normal_of_gamma(p: dict[str, Any]) -> dict[str, Any]:
    return {"loc": p["loc"] + p["a"] * p["scale"], "scale": np.sqrt(p["a"]) * p["scale"]}


def _at_scale(shape: str, power: int) -> Callable[[dict[str, Any]], dict[str, Any]]:
    """These families gather at `loc + scale`, with a spread that a power of the shape sets."""
    return lambda p: {"loc": p["loc"] + p["scale"], "scale": p[shape] ** power * p["scale"]}


def _is_offset(p: dict[str, Any]) -> bool:
    """With its origin at zero, a narrow fit is only data that lies far from zero."""
    return bool(p["loc"] != 0)


_RULES = (
    _Rule("StudentT|t", lambda p: p["df"] > 300, "Normal", "df"),
    _Rule("MultivariateStudentT", lambda p: p["df"] > 300, "MultivariateNormal", "df"),
    _Rule("NegativeBinomial", lambda p: p["size"] > 1e3 * p.get("mu", 10), "Poisson", "size"),
    _Rule(
        "nbinom",
        lambda p: p["p"] > 0.999,
        "Poisson",
        "n p",
        lambda p: {"mu": p["n"] * (1 - p["p"]) / p["p"]},
    ),
    _Rule(
        "betabinom",
        lambda p: p["a"] + p["b"] > 1e3 * p["n"],
        "Binomial",
        "a b",
        lambda p: {"p": p["a"] / (p["a"] + p["b"])},
    ),
    _Rule(
        "lomax",
        lambda p: p["c"] > 300,
        "Exponential",
        "c",
        lambda p: {"scale": p["scale"] / p["c"]},
    ),
    _Rule(
        "pareto", lambda p: p["b"] > 300 and _is_offset(p), "Exponential", "b", _at_scale("b", -1)
    ),
    _Rule(
        "burr12",
        lambda p: p["d"] > 300,
        "Weibull",
        "d",
        lambda p: {"scale": p["scale"] * p["d"] ** (-1 / p["c"])},
    ),
    _Rule(
        "betaprime|beta",
        lambda p: p["b"] > 1e3 * max(1, p["a"]) and p["scale"] != 1,
        "Gamma",
        "b",
        lambda p: {"scale": p["scale"] / p["b"]},
    ),
    _Rule("genlogistic", lambda p: p["c"] > 300, "Gumbel", "c", _gumbel),
    _Rule(
        "genlogistic",
        lambda p: p["c"] < 1e-3,
        "a reversed Exponential",
        "c",
        lambda p: {"scale": p["scale"] / p["c"]},
    ),
    _Rule(
        "weibull_min",
        lambda p: p["c"] > 300 and _is_offset(p),
        "GumbelMin",
        "c",
        _at_scale("c", -1),
    ),
    _Rule(
        "invweibull", lambda p: p["c"] > 300 and _is_offset(p), "Gumbel", "c", _at_scale("c", -1)
    ),
    _Rule("invgauss", lambda p: p["mu"] > 1e6, "Levy", "mu"),
    _Rule("skewnorm", lambda p: p["a"] > 300, "HalfNormal", "a"),
    _Rule("skewnorm", lambda p: p["a"] < -300, "a reversed HalfNormal", "a"),
    _Rule("gamma", lambda p: p["a"] > 1e4 and _is_offset(p), "Normal", "a", _normal_of_gamma),
    _Rule("lognorm", lambda p: p["s"] < 3e-3 and _is_offset(p), "Normal", "s", _at_scale("s", 1)),
)
_NO_EXTRA_ZEROS = 1e-4


def limit_of(result: Any) -> Limit | None:
    """Return the family that the fit is in effect, if it is not the one that was asked for."""
    if not is_flat(result.params):
        return None
    linear = result.coefficients.by_parameter if result.coefficients else {}
    arrays = {key: to_host(value) for key, value in result.params.items() if key not in linear}
    name, params = result.model, {key: value[()] for key, value in arrays.items()}
    if "ZeroInflated" in result._kinds and params.get("zero", 1) < _NO_EXTRA_ZEROS:
        name = re.sub(r"ZeroInflated\((.*)\)", r"\1", name)
        del params["zero"]
    for rule in _RULES:
        try:
            if result._kinds & set(rule.families.split("|")) and rule.reached(params):
                params |= rule.gained(params)
                name = re.sub(rf"\b({rule.families})\b", rule.name, name)
                params = {key: v for key, v in params.items() if key not in rule.lost.split()}
        except (KeyError, ValueError):  # It has that name, but not those parameters as numbers.
            continue
    return None if name == result.model else Limit(name, params)
