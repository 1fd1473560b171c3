"""The families that statsmodels gives by their means."""

import math
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, clip, namespace
from cgof._arrays.backend import special
from cgof._arrays.summaries import mean
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._families.gamma import Gamma
from cgof.models._families.negative_binomial import NegativeBinomial
from cgof.models._parts import elementwise, formula, from_column


class _ByMean(BuiltIn):
    """A built-in family in other parameters: the mean `mu`, and a `dispersion`."""

    _family: BuiltIn

    def __init__(self, dispersion: Any = None) -> None:
        super().__init__(
            {"mu": None, "dispersion": dispersion},
            {"mu": POSITIVE, "dispersion": POSITIVE},
            support=POSITIVE,
            discrete=self._family.discrete,
        )
        self.name = self._family.name

    def _converted(self, params: Params) -> Params:
        raise NotImplementedError

    @formula
    def log_density(self, params: Params, x: Array) -> Array:
        return self._family.log_density(self._converted(params), x)

    @formula
    def log_cdf(self, params: Params, x: Array) -> Array:
        return self._family.log_cdf(self._converted(params), x)

    @formula
    def log_sf(self, params: Params, x: Array) -> Array:
        return self._family.log_sf(self._converted(params), x)

    @from_column
    def init(self, x: Array) -> Params:
        return {"mu": clip(mean(x), 1e-300), "dispersion": 0.5}

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return np.asarray(self._family._draw(self._converted(params), rng, shape))


class GammaByMean(_ByMean):
    """The variance is dispersion·mu²."""

    _family = Gamma()

    def _converted(self, params: Params) -> Params:
        return {"a": 1 / params["dispersion"], "scale": params["mu"] * params["dispersion"]}


class LinearNegativeBinomial(_ByMean):
    """NB1, whose variance is (1 + dispersion)·mu."""

    _family = NegativeBinomial()

    def _converted(self, params: Params) -> Params:
        return {"mu": params["mu"], "size": params["mu"] / params["dispersion"]}

    def _limits(self, start: Params, n: int) -> Params:
        return {"dispersion": (1e-4, None)}


class InverseGaussian(BuiltIn):
    """The variance is dispersion·mu³."""

    def __init__(self, dispersion: Any = None) -> None:
        bounds = {"mu": POSITIVE, "dispersion": POSITIVE}
        super().__init__({"mu": None, "dispersion": dispersion}, bounds, support=POSITIVE)

    @elementwise
    def log_density(self, params: Params, x: Array) -> Array:
        xp, spread = namespace(x), params["dispersion"] * x
        exponent = (x / params["mu"] - 1) ** 2 / spread
        return -(exponent + xp.log(2 * math.pi * spread) + 2 * xp.log(x)) / 2

    @elementwise
    def log_cdf(self, params: Params, x: Array) -> Array:
        z, log_reflected = _passage(params, x)
        return clip(namespace(x).logaddexp(special("log_ndtr", z), log_reflected), None, 0.0)

    @elementwise
    def log_sf(self, params: Params, x: Array) -> Array:
        xp, (z, log_reflected) = namespace(x), _passage(params, x)
        log_tail = special("log_ndtr", -z)
        return log_tail + xp.log(-xp.expm1(clip(log_reflected - log_tail, None, 0.0)))

    @from_column
    def init(self, x: Array) -> Params:
        return {"mu": mean(x), "dispersion": mean(1 / x) - 1 / mean(x)}

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return rng.wald(params["mu"], 1 / params["dispersion"], shape)


def _passage(params: Params, x: Array) -> tuple[Array, Array]:
    """Return z and log r, where the CDF is Φ(z) + r."""
    mu, dispersion = params["mu"], params["dispersion"]
    root = namespace(x).sqrt(dispersion * x)
    return (x / mu - 1) / root, 2 / (dispersion * mu) + special("log_ndtr", -(x / mu + 1) / root)
