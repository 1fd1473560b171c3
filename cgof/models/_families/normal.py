"""The normal family in one dimension."""

import math
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof._arrays.backend import special
from cgof._arrays.summaries import mean, median, robust_spread
from cgof.models._families.built_in import POSITIVE
from cgof.models._families.gaussians import GaussianFamily, Gaussians
from cgof.models._parts import elementwise, from_column
from cgof.models._tails import tail


class Normal(GaussianFamily):
    """The normal distributions in one dimension.

    Parameters
    ----------
    loc : float, optional
        The mean. A parameter given a value is held fixed; the others are estimated.
    scale : float, optional
        The standard deviation.

    Examples
    --------
    >>> from cgof import models
    >>> models.Normal(scale=2.0)
    Normal(scale=2.0)
    """

    def __init__(self, loc: Any = None, scale: Any = None) -> None:
        super().__init__({"loc": loc, "scale": scale}, {"scale": POSITIVE})

    @elementwise
    def log_density(self, params: Params, x: Array) -> Array:
        u = (x - params["loc"]) / params["scale"]
        return -(u * u + math.log(2 * math.pi)) / 2 - namespace(x).log(params["scale"])

    @elementwise
    def score(self, params: Params, x: Array) -> Array:
        return (params["loc"] - x) / params["scale"] ** 2

    def noise(self, rng: np.random.Generator, n: Any) -> HostArray:
        return rng.standard_normal(n)

    @elementwise
    def simulate(self, params: Params, noise: Array) -> Array:
        return params["loc"] + params["scale"] * noise

    @tail
    def log_cdf(self, params: Params, x: Array) -> Array:
        return special("log_ndtr", (x - params["loc"]) / params["scale"])

    @tail
    def log_sf(self, params: Params, x: Array) -> Array:
        return special("log_ndtr", (params["loc"] - x) / params["scale"])

    @elementwise
    def _normal_score(self, params: Params, x: Array) -> Array:
        return (x - params["loc"]) / params["scale"]

    @from_column
    def init(self, x: Array) -> Params:
        loc = self._given("loc", median(x))
        return {"loc": loc, "scale": robust_spread(x - loc)}

    @from_column
    def estimate(self, x: Array) -> Params:
        loc = self._given("loc", mean(x))
        return {"loc": loc, "scale": namespace(x).sqrt(mean((x - loc) ** 2))}

    def _as_gaussians(self, params: Params) -> Gaussians:
        loc, scale = params["loc"][..., None, None], params["scale"][..., None, None, None]
        return Gaussians(namespace(loc).zeros_like(loc[..., 0]), loc, scale**2)

    def _mapped(self, params: Params, centre: Array, matrix: Array) -> Params:
        loc = matrix[..., 0, 0] * (params["loc"] - centre[..., 0])
        return {"loc": loc, "scale": matrix[..., 0, 0] * params["scale"]}

    @elementwise
    def _statistics(self, origin: Params, x: Array) -> Array:
        u = (x - origin["loc"]) / origin["scale"]
        return namespace(x).stack(self._free_of({"loc": u, "scale": -u * u / 2}), axis=-1)

    def _from_natural(self, origin: Params, delta: Array) -> Params:
        pull, stiffening = self._by_name(delta)
        loc, scale = origin["loc"], origin["scale"]
        return {
            "loc": loc + scale * pull / (1 + stiffening),
            "scale": scale * (1 + stiffening) ** -0.5,
        }

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return np.asarray(params["loc"] + params["scale"] * rng.standard_normal(shape))
