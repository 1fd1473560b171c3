"""The Weibull family."""

import math
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof._arrays.summaries import mean, median, robust_spread
from cgof.models._derived import below_one, uniforms
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._likelihood import solve
from cgof.models._parts import elementwise, from_column
from cgof.models._tails import log_complement, tail


class Weibull(BuiltIn):
    """The Weibull distributions on x > 0, with survival function exp(−(x/scale)ᶜ).

    Parameters
    ----------
    c : float, optional
        The shape. A parameter given a value is held fixed; the others are estimated.
    scale : float, optional
        The scale, which 63% of the values lie below.
    """

    noise = staticmethod(uniforms)

    def __init__(self, c: Any = None, scale: Any = None) -> None:
        super().__init__(
            {"c": c, "scale": scale}, {"c": POSITIVE, "scale": POSITIVE}, support=POSITIVE
        )

    @elementwise
    def log_density(self, params: Params, x: Array) -> Array:
        xp, c, scale = namespace(x), params["c"], params["scale"]
        logs = xp.log(x / scale)
        return xp.log(c / scale) + (c - 1) * logs - xp.exp(c * logs)

    @elementwise
    def score(self, params: Params, x: Array) -> Array:
        return (params["c"] * (1 - (x / params["scale"]) ** params["c"]) - 1) / x

    @tail
    def log_cdf(self, params: Params, x: Array) -> Array:
        return log_complement(-((x / params["scale"]) ** params["c"]))

    @tail
    def log_sf(self, params: Params, x: Array) -> Array:
        return -((x / params["scale"]) ** params["c"])

    @elementwise
    def simulate(self, params: Params, noise: Array) -> Array:
        return params["scale"] * (-namespace(noise).log1p(-below_one(noise))) ** (1 / params["c"])

    @from_column
    def init(self, x: Array) -> Params:
        xp, logs = namespace(x), namespace(x).log(x)
        centre = median(logs)
        # The factor is the robust spread of the logarithm of an exponential variable.
        c = self._given("c", 1.137 / robust_spread(logs - centre))
        if "scale" in self.fixed and "c" not in self.fixed:
            c = 1 / robust_spread(logs - math.log(self.fixed["scale"]))
        return {"c": c, "scale": xp.exp(centre - math.log(math.log(2)) / c)}

    @from_column
    def estimate(self, x: Array) -> Params:
        xp, logs = namespace(x), namespace(x).log(x)
        if "scale" in self.fixed:
            return {k: v[..., None] for k, v in super().estimate(x[..., None]).items()}
        # Measured from the largest value, no power overflows.
        top = xp.max(logs, axis=-1, keepdims=True)
        logs = logs - top
        c = self._given("c", 1.283 / xp.std(logs, axis=-1, keepdims=True))
        if "c" not in self.fixed:
            c = solve(_shape_equation, c, logs)
        return {"c": c, "scale": xp.exp(top + xp.log(mean(xp.exp(c * logs))) / c)}

    def _units(self, start: Params) -> Params:
        return {"scale": 1 / start["c"]}  # Its logarithm is the location of log x.

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return np.asarray(params["scale"] * rng.standard_exponential(shape) ** (1 / params["c"]))


def _shape_equation(c: Array, logs: Array) -> Array:
    """Return zero at the shape whose likelihood, with its best scale, is highest."""
    xp, powers = namespace(c), namespace(c).exp(c * logs)
    return xp.log(c * (mean(powers * logs) / mean(powers) - mean(logs)))
