"""The log-normal family."""

import math
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace, or_else
from cgof._arrays.backend import special
from cgof._arrays.summaries import mean, median, robust_spread
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._parts import elementwise, from_column
from cgof.models._tails import tail


class LogNormal(BuiltIn):
    """The distributions on x > 0 whose logarithm is normal.

    Parameters
    ----------
    s : float, optional
        The standard deviation of log x. A parameter given a value is held fixed; the others are
        estimated.
    scale : float, optional
        The median of x, whose logarithm is the mean of log x.
    """

    def __init__(self, s: Any = None, scale: Any = None) -> None:
        super().__init__(
            {"s": s, "scale": scale}, {"s": POSITIVE, "scale": POSITIVE}, support=POSITIVE
        )

    @elementwise
    def log_density(self, params: Params, x: Array) -> Array:
        xp, u = namespace(x), _standard(params, x)
        return -(u * u + math.log(2 * math.pi)) / 2 - xp.log(params["s"]) - xp.log(x)

    @elementwise
    def score(self, params: Params, x: Array) -> Array:
        return -(1 + _standard(params, x) / params["s"]) / x

    def noise(self, rng: np.random.Generator, n: Any) -> HostArray:
        return rng.standard_normal(n)

    @elementwise
    def simulate(self, params: Params, noise: Array) -> Array:
        return params["scale"] * namespace(noise).exp(params["s"] * noise)

    @tail
    def log_cdf(self, params: Params, x: Array) -> Array:
        return special("log_ndtr", _standard(params, x))

    @tail
    def log_sf(self, params: Params, x: Array) -> Array:
        return special("log_ndtr", -_standard(params, x))

    @elementwise
    def _normal_score(self, params: Params, x: Array) -> Array:
        return or_else(~(x <= 0), _standard(params, x), -math.inf)

    @from_column
    def init(self, x: Array) -> Params:
        xp = namespace(x)
        scale = self._given("scale", xp.exp(median(xp.log(x))))
        return {"s": robust_spread(xp.log(x) - xp.log(scale)), "scale": scale}

    @from_column
    def estimate(self, x: Array) -> Params:
        xp = namespace(x)
        scale = self._given("scale", xp.exp(mean(xp.log(x))))
        return {"s": xp.sqrt(mean((xp.log(x) - xp.log(scale)) ** 2)), "scale": scale}

    def _units(self, start: Params) -> Params:
        return {"scale": start["s"]}  # Its logarithm is the location of log x.

    @elementwise
    def _statistics(self, origin: Params, x: Array) -> Array:
        u = _standard(origin, x)
        return namespace(x).stack(self._free_of({"s": -u * u / 2, "scale": u}), axis=-1)

    def _from_natural(self, origin: Params, delta: Array) -> Params:
        stiffening, pull = self._by_name(delta)
        shift = namespace(delta).exp(origin["s"] * pull / (1 + stiffening))
        return {"s": origin["s"] * (1 + stiffening) ** -0.5, "scale": origin["scale"] * shift}

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return np.asarray(params["scale"] * np.exp(params["s"] * rng.standard_normal(shape)))


def _standard(params: Params, x: Array) -> Array:
    xp = namespace(x)
    return (xp.log(x) - xp.log(params["scale"])) / params["s"]
