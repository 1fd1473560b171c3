"""Student's t family in any dimension. It is private: a default of `compare`, and SciPy's."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof._arrays.backend import special
from cgof._arrays.linear import invert_lower, multiply
from cgof.models import _arguments as arguments
from cgof.models._families import gaussians
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._families.multivariate_normal import MultivariateNormal
from cgof.models._parameters import factor_of, with_factor
from cgof.models._parts import formula, from_data
from cgof.models._record import Requirements


class MultivariateStudentT(BuiltIn):
    """The parameters are ``"df"``, ``"loc"`` and the matrix ``"shape"``, as in SciPy."""

    def __init__(self, df: Any = None, loc: Any = None, shape: Any = None) -> None:
        given = {"df": df, "loc": loc, "shape": shape}
        super().__init__(given, {"df": POSITIVE, "shape": "positive_definite"})

    @formula
    def log_density(self, params: Params, x: Array) -> Array:
        xp, d, df = namespace(x), x.shape[-1], params["df"][..., None]
        diagonal = xp.linalg.diagonal(factor_of(params, "shape"))
        constant = special("gammaln", (df + d) / 2) - special("gammaln", df / 2)
        constant = constant - d / 2 * xp.log(math.pi * df)
        constant = constant - xp.sum(xp.log(xp.abs(diagonal)), axis=-1, keepdims=True)
        return constant - (df + d) / 2 * xp.log1p(_squared_distances(params, x) / df)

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

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        normals = rng.standard_normal((*shape, len(params["loc"]))) @ factor_of(params, "shape").T
        spreads = np.sqrt(params["df"] / rng.chisquare(params["df"], (*shape, 1)))
        return np.asarray(params["loc"] + spreads * normals)

    def _limits(self, start: Params, n: int) -> Params:
        return {"df": (0.5, 1000.0)}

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
        return replace(normal, min_rows=normal.min_rows + 1, size=normal.size + 1)


def _squared_distances(params: Params, x: Array) -> Array:
    white = multiply(invert_lower(factor_of(params, "shape")), x.mT - params["loc"][..., None])
    return namespace(x).sum(white * white, axis=-2)
