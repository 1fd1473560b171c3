"""The beta family."""

from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, clip, like, namespace
from cgof._arrays.backend import special
from cgof._arrays.summaries import mean, median, robust_spread
from cgof.models._derived import uniforms
from cgof.models._families.both_tails import BothTails
from cgof.models._families.built_in import POSITIVE
from cgof.models._likelihood import solve
from cgof.models._parts import elementwise, from_column
from cgof.models._support import softplus
from cgof.models._tails import Tails, beta_tails


class Beta(BothTails):
    """The beta distributions on 0 < x < 1, with density proportional to xᵃ⁻¹ (1 − x)ᵇ⁻¹.

    Parameters
    ----------
    a, b : float, optional
        The shapes. A parameter given a value is held fixed; the others are estimated.
    """

    noise = staticmethod(uniforms)

    def __init__(self, a: Any = None, b: Any = None) -> None:
        super().__init__({"a": a, "b": b}, {"a": POSITIVE, "b": POSITIVE}, support=(0.0, 1.0))

    @elementwise
    def log_density(self, params: Params, x: Array) -> Array:
        xp, a, b = namespace(x), params["a"], params["b"]
        constant = special("gammaln", a + b) - special("gammaln", a) - special("gammaln", b)
        return constant + (a - 1) * xp.log(x) + (b - 1) * xp.log1p(-x)

    @elementwise
    def score(self, params: Params, x: Array) -> Array:
        return (params["a"] - 1) / x - (params["b"] - 1) / (1 - x)

    @elementwise
    def simulate(self, params: Params, noise: Array) -> Array:
        return special("betaincinv", params["a"], params["b"], noise)

    def _tails(self, params: Params, x: Array) -> Tails:
        return beta_tails(params["a"], params["b"], x, 1 - x)

    @from_column
    def init(self, x: Array) -> Params:
        z = self._support.to_real_line(x)
        centre = median(z)
        reach = 2 * robust_spread(z - centre)
        z = clip(z, centre - reach, centre + reach)
        return self._from_logs(-mean(softplus(-z)), -mean(softplus(z)))

    @from_column
    def estimate(self, x: Array) -> Params:
        xp = namespace(x)
        return self._from_logs(mean(xp.log(x)), mean(xp.log1p(-x)))

    def _from_logs(self, of_x: Array, of_rest: Array) -> Params:
        """Maximise the likelihood, given the means of log x and of log(1 − x)."""
        xp, logs = namespace(of_x), {"a": of_x, "b": of_rest}
        if not (free := [name for name in logs if name not in self.fixed]):
            return {}
        # The start solves the equations with ψ(a) taken as log(a − 1/2).
        gap = -xp.expm1(xp.maximum(of_x, of_rest)) - xp.exp(xp.minimum(of_x, of_rest))
        targets = xp.concat(self._free_of(logs), axis=-1)
        start = 0.5 + xp.exp(targets) / (2 * clip(gap, 1e-30))

        def named(shapes: Array) -> Params:
            return {name: shapes[..., i : i + 1] for i, name in enumerate(free)}

        def misses(shapes: Array, targets: Array) -> Array:
            both = {name: like(value, shapes) for name, value in self.fixed.items()} | named(shapes)
            others = xp.concat(
                [both[{"a": "b", "b": "a"}[name]] + 0 * shapes[..., :1] for name in free], axis=-1
            )
            return xp.log(_digamma_rise(shapes, others) / -targets)

        return named(solve(misses, start, targets))

    @elementwise
    def _statistics(self, origin: Params, x: Array) -> Array:
        xp = namespace(x)
        return xp.stack(self._free_of({"a": xp.log(x), "b": xp.log1p(-x)}), axis=-1)

    def _from_natural(self, origin: Params, delta: Array) -> Params:
        a, b = self._by_name(delta)
        return {"a": origin["a"] + a, "b": origin["b"] + b}

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return rng.beta(params["a"], params["b"], shape)


def _digamma_rise(a: Array, b: Array) -> Array:
    """Return ψ(a + b) − ψ(a), by its expansion where a is so large that it would cancel."""
    xp = namespace(a)
    expansion = xp.log1p(b / a) + b / (a + b) / (2 * a)
    return xp.where(a > 1e5, expansion, special("digamma", a + b) - special("digamma", a))
