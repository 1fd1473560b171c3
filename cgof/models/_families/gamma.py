"""The gamma family."""

import math
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, clip, like, namespace
from cgof._arrays.backend import special
from cgof._arrays.summaries import mean, median, order_statistics, robust_spread
from cgof.models._derived import below_one, uniforms
from cgof.models._families.both_tails import BothTails
from cgof.models._families.built_in import POSITIVE
from cgof.models._likelihood import solve
from cgof.models._parts import elementwise, from_column
from cgof.models._tails import Tails, gamma_tails


class Gamma(BothTails):
    """The gamma distributions on x > 0, with density proportional to xᵃ⁻¹ exp(−x/scale).

    Parameters
    ----------
    a : float, optional
        The shape. A parameter given a value is held fixed; the others are estimated.
    scale : float, optional
        The scale, which is one over the rate.
    """

    noise = staticmethod(uniforms)

    def __init__(self, a: Any = None, scale: Any = None) -> None:
        super().__init__(
            {"a": a, "scale": scale}, {"a": POSITIVE, "scale": POSITIVE}, support=POSITIVE
        )

    @elementwise
    def log_density(self, params: Params, x: Array) -> Array:
        xp, a, scale = namespace(x), params["a"], params["scale"]
        return (a - 1) * xp.log(x) - x / scale - (special("gammaln", a) + a * xp.log(scale))

    @elementwise
    def score(self, params: Params, x: Array) -> Array:
        return (params["a"] - 1) / x - 1 / params["scale"]

    @elementwise
    def simulate(self, params: Params, noise: Array) -> Array:
        return params["scale"] * special("gammaincinv", params["a"], below_one(noise))

    def _tails(self, params: Params, x: Array) -> Tails:
        return gamma_tails(params["a"], x / params["scale"])

    @from_column
    def init(self, x: Array) -> Params:
        xp, n = namespace(x), x.shape[-1]
        logs = xp.log(x)
        if "scale" in self.fixed:
            return {"a": _rough_inverse_digamma(median(logs) - math.log(self.fixed["scale"]))}
        # The variance of log x is the trigamma of a, which is near 1/a + 1/a².
        variance = robust_spread(logs - median(logs)) ** 2
        a = self._given("a", (1 + xp.sqrt(1 + 4 * variance)) / (2 * variance))
        # With a small shape, the median says almost nothing about the scale.
        rank = int(0.75 * n)
        standard = special("gammaincinv", clip(a, 0.002), like((rank + 0.5) / n, a))
        return {"a": a, "scale": order_statistics(x, slice(rank, rank + 1)) / standard}

    @from_column
    def estimate(self, x: Array) -> Params:
        xp = namespace(x)
        if "a" in self.fixed:
            return {"scale": mean(x) / like(self.fixed["a"], x)}
        if "scale" in self.fixed:
            logs = mean(xp.log(x)) - math.log(self.fixed["scale"])
            start = _rough_inverse_digamma(logs)
            return {"a": solve(lambda a, logs: special("digamma", a) - logs, start, logs)}
        # This is log mean − mean log, in terms that do not cancel when the spread is small.
        ratio = clip(x / mean(x), xp.finfo(x.dtype).smallest_normal)
        gap = mean(ratio - 1 - xp.log(ratio))
        start = (3 - gap + xp.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
        a = solve(lambda a, gap: xp.log(_log_less_digamma(a) / gap), start, gap)
        return {"a": a, "scale": mean(x) / a}

    @elementwise
    def _statistics(self, origin: Params, x: Array) -> Array:
        xp, u = namespace(x), x / (origin["a"] * origin["scale"])
        # Changing the shape at a constant mean keeps the two terms apart when it is large.
        terms = {
            "a": xp.log(u) - u * float("scale" not in self.fixed),
            "scale": -x / origin["scale"],
        }
        return xp.stack(self._free_of(terms), axis=-1)

    def _from_natural(self, origin: Params, delta: Array) -> Params:
        shape, rate = self._by_name(delta)
        return {
            "a": origin["a"] + shape,
            "scale": origin["scale"] / (1 + rate + shape / origin["a"]),
        }

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return rng.gamma(params["a"], params["scale"], shape)


def _log_less_digamma(a: Array) -> Array:
    xp = namespace(a)
    # For a large shape the difference cancels, and its series is exact.
    series = (1 + (1 - 0.1 / a**2) / (6 * a)) / (2 * a)
    return xp.where(a > 100, series, xp.log(a) - special("digamma", a))


def _rough_inverse_digamma(value: Array) -> Array:
    xp = namespace(value)
    return xp.where(value >= -2.22, xp.exp(value) + 0.5, -1 / (value + np.euler_gamma))
