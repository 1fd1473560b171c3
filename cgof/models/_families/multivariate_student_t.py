"""Student's t family in any dimension. It is private: a default of `compare`, and SciPy's."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import Array, HostArray, Params, clip, epsilon, namespace
from cgof._arrays.backend import special
from cgof._arrays.linear import cholesky, invert_lower, log_volume, multiply
from cgof._arrays.loops import iterate
from cgof.models import _arguments as arguments
from cgof.models._families import gaussians
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._families.multivariate_normal import MultivariateNormal
from cgof.models._likelihood import likeliest
from cgof.models._parameters import factor_of, with_factor
from cgof.models._parts import formula, from_data
from cgof.models._record import Requirements

_DF_RANGE = (0.5, 1000.0)
_MOST_STEPS = 300
_DF_STEP = 0.02


class _Iterate(NamedTuple):
    df: Array
    loc: Array
    factor: Array
    height: Array
    going: Array


class MultivariateStudentT(BuiltIn):
    """The parameters are ``"df"``, ``"loc"`` and the matrix ``"shape"``, as in SciPy."""

    def __init__(self, df: Any = None, loc: Any = None, shape: Any = None) -> None:
        given = {"df": df, "loc": loc, "shape": shape}
        super().__init__(given, {"df": POSITIVE, "shape": "positive_definite"})

    @formula
    def log_density(self, params: Params, x: Array) -> Array:
        distances = _squared_distances(params, x)
        return _log_density(params["df"], factor_of(params, "shape"), distances)

    @formula
    def score(self, params: Params, x: Array) -> Array:
        df = params["df"][..., None]
        weights = (df + x.shape[-1]) / (df + _squared_distances(params, x))
        return weights[..., None] * gaussians.score(params["loc"], factor_of(params, "shape"), x)

    @from_data
    def init(self, x: Array) -> Params:
        normal = MultivariateNormal().init(x)
        start = {"df": 5.0 + 0 * normal["mean"][..., 0], "loc": normal["mean"]}
        return start | with_factor("shape", factor_of(normal, "cov"))

    @from_data
    def estimate(self, x: Array) -> Params:
        """EM costs the square of the columns, and Newton's method the sixth power."""
        if self.fixed:
            return likeliest(self, x)
        xp, leading = namespace(x), x.shape[:-2]
        x = xp.reshape(x, (-1, *x.shape[-2:]))
        start = self.init(x)
        df, factor = start["df"], factor_of(start, "shape")
        first = _Iterate(df, start["loc"], factor, xp.full_like(df, -math.inf), df > 0)
        df, loc, factor = (
            xp.reshape(each, (*leading, *each.shape[1:]))
            for each in iterate(_climbed, first, (x,), _MOST_STEPS)[:3]
        )
        return {"df": df, "loc": loc} | with_factor("shape", factor)

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        normals = rng.standard_normal((*shape, len(params["loc"]))) @ factor_of(params, "shape").T
        spreads = np.sqrt(params["df"] / rng.chisquare(params["df"], (*shape, 1)))
        return np.asarray(params["loc"] + spreads * normals)

    def _limits(self, start: Params, n: int) -> Params:
        return {"df": _DF_RANGE}

    def _units(self, start: Params) -> Params:
        return {"loc": namespace(start["loc"]).linalg.diagonal(factor_of(start, "shape"))}

    def _shaped(self, params: Params, label: str) -> Params:
        d = self._dimension(params) or 0
        shapes = {"df": (), "loc": (d,), "shape": (d, d)}
        return arguments.matching(params, {name: shapes[name] for name in params}, label)

    def _dimension(self, params: Params) -> int | None:
        sizes = [len(np.atleast_1d(params[name])) for name in ("loc", "shape") if name in params]
        return sizes[0] if sizes else None

    def _requirements(self, d: int) -> Requirements:
        normal = MultivariateNormal(*map(self.fixed.get, ("loc", "shape")))._requirements(d)
        return replace(normal, min_rows=normal.min_rows + 1, size=normal.size + 1, work=d * d)


def _log_density(df: Array, factor: Array, squared_distances: Array) -> Array:
    xp, d, df = namespace(factor), factor.shape[-1], df[..., None]
    constant = special("gammaln", (df + d) / 2) - special("gammaln", df / 2)
    constant = constant - d / 2 * xp.log(math.pi * df) - log_volume(factor)[..., None]
    return constant - (df + d) / 2 * xp.log1p(squared_distances / df)


def _climbed(state: _Iterate, x: Array) -> _Iterate:
    """Take a Newton step in log df, and then Kent, Tyler and Vardi's EM step in the rest."""
    xp = namespace(x)
    distances = _squared_distances({"loc": state.loc} | with_factor("shape", state.factor), x)
    behind, here, ahead = (
        xp.mean(_log_density(state.df * math.exp(step), state.factor, distances), axis=-1)
        for step in (-_DF_STEP, 0.0, _DF_STEP)
    )
    step = _DF_STEP / 2 * (ahead - behind) / clip(2 * here - ahead - behind, 1e-30)
    df = clip(state.df * xp.exp(clip(step, -1.0, 1.0)), *_DF_RANGE)

    weights = 1 / (df[:, None] + distances)
    weights = (weights / xp.sum(weights, axis=-1, keepdims=True))[..., None]
    loc = xp.sum(weights * x, axis=-2)
    centred = x - loc[:, None, :]
    going = xp.abs(here - state.height) > 1e-9 + 10 * epsilon(x)
    return _Iterate(df, loc, cholesky((weights * centred).mT @ centred), here, going)


def _squared_distances(params: Params, x: Array) -> Array:
    white = multiply(invert_lower(factor_of(params, "shape")), x.mT - params["loc"][..., None])
    return namespace(x).sum(white * white, axis=-2)
