"""The exponential distributions."""

import math
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof._arrays.summaries import mean, median
from cgof.models._derived import below_one, uniforms
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._parts import elementwise, from_column
from cgof.models._tails import log_complement, tail


class Exponential(BuiltIn):
    """The exponential distributions on x > 0.

    Parameters
    ----------
    scale : float, optional
        The mean, which is one over the rate. It is held fixed if given, and else estimated.
    """

    noise = staticmethod(uniforms)

    def __init__(self, scale: Any = None) -> None:
        super().__init__({"scale": scale}, {"scale": POSITIVE}, support=POSITIVE)

    @elementwise
    def log_density(self, params: Params, x: Array) -> Array:
        return -x / params["scale"] - namespace(x).log(params["scale"])

    @elementwise
    def score(self, params: Params, x: Array) -> Array:
        return -namespace(x).ones_like(x) / params["scale"]

    @elementwise
    def simulate(self, params: Params, noise: Array) -> Array:
        return -params["scale"] * namespace(noise).log1p(-below_one(noise))

    @tail
    def log_cdf(self, params: Params, x: Array) -> Array:
        return log_complement(-x / params["scale"])

    @tail
    def log_sf(self, params: Params, x: Array) -> Array:
        return -x / params["scale"]

    @from_column
    def init(self, x: Array) -> Params:
        return {"scale": median(x) / math.log(2)}

    @from_column
    def estimate(self, x: Array) -> Params:
        return {"scale": mean(x)}

    @elementwise
    def _statistics(self, origin: Params, x: Array) -> Array:
        return (-x / origin["scale"])[..., None]

    def _from_natural(self, origin: Params, delta: Array) -> Params:
        return {"scale": origin["scale"] / (1 + delta[..., 0])}

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return rng.exponential(params["scale"], shape)
