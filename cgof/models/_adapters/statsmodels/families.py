"""Families in the parameters that statsmodels gives them."""

import math
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, clip, like, namespace
from cgof._arrays.backend import special
from cgof._arrays.summaries import mean
from cgof._arrays.transfer import float_like
from cgof.models._families.beta import Beta
from cgof.models._families.built_in import POSITIVE, SHARE, BuiltIn
from cgof.models._families.gamma import Gamma
from cgof.models._families.negative_binomial import NegativeBinomial
from cgof.models._families.truncated import Truncated
from cgof.models._families.zero_inflated import ZeroInflated
from cgof.models._model import Model
from cgof.models._parts import elementwise, formula, from_column
from cgof.models._tails import log_complement


class _Converted(BuiltIn):
    """Another family, in other parameters."""

    _family: Model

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

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return np.asarray(self._family._draw(self._converted(params), rng, shape))


class _ByMean(_Converted):
    """Its parameters are the mean `mu`, and a `dispersion`."""

    def __init__(self, dispersion: Any = None) -> None:
        super().__init__(
            {"mu": None, "dispersion": dispersion},
            {"mu": POSITIVE, "dispersion": POSITIVE},
            support=POSITIVE,
            discrete=self._family.discrete,
        )
        self.name, self._stands_for = self._family.name, self._family._kinds()

    @from_column
    def init(self, x: Array) -> Params:
        return {"mu": clip(mean(x), 1e-300), "dispersion": 0.5}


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


class BetaByMean(_Converted):
    """The variance is mu·(1 − mu) / (1 + precision)."""

    _family = Beta()

    def __init__(self) -> None:
        bounds = {"mu": SHARE, "precision": POSITIVE}
        super().__init__(dict.fromkeys(bounds), bounds, support=SHARE)
        self.name, self._stands_for = "Beta", frozenset(["Beta"])

    def _converted(self, params: Params) -> Params:
        mu, precision = params["mu"], params["precision"]
        return {"a": mu * precision, "b": (1 - mu) * precision}

    @from_column
    def init(self, x: Array) -> Params:
        return {"mu": mean(x), "precision": mean(x * (1 - x)) / mean((x - mean(x)) ** 2)}


class Hurdle(_Converted):
    """One family of counts gives the chance of a zero, and another the counts above it.

    The parameters of the first have the prefix ``zero_``.
    """

    def __init__(self, counts: Model, zeros: Model) -> None:
        self._family, self._zeros = ZeroInflated(Truncated(counts, low=1)), zeros
        self._counts = counts
        bounds = counts.bounds | {f"zero_{name}": ends for name, ends in zeros.bounds.items()}
        super().__init__(dict.fromkeys(bounds), bounds, support=POSITIVE, discrete=True)
        self.name, self._stands_for = f"Hurdle({counts.name})", counts._kinds()

    def _converted(self, params: Params) -> Params:
        logs = self._log_zeros(params)[1][..., 0]
        return {k: params[k] for k in self._counts.bounds} | {"zero": namespace(logs).exp(logs)}

    @formula
    def log_density(self, params: Params, x: Array) -> Array:
        """The same as that of `_family`, which takes several times as long."""
        lost, zero = self._log_zeros(params)
        above = self._counts.log_density(params, x) + log_complement(zero) - log_complement(lost)
        return namespace(x).where(x[..., 0] == 0, zero, above)

    def _log_zeros(self, params: Params) -> tuple[Array, Array]:
        """Return the log probability of a zero in the family of the counts, and in the other."""
        own = {name: params[f"zero_{name}"] for name in self._zeros.bounds}
        zero = like(np.zeros((1, 1)), float_like(params["mu"]))
        return self._counts.log_density(params, zero), self._zeros.log_density(own, zero)

    @from_column
    def init(self, x: Array) -> Params:
        above = clip(mean(like(x > 0, x)), 0.01, 0.99)
        means = {"mu": clip(mean(x) / above, 1.0), "zero_mu": -namespace(x).log1p(-above)}
        return dict.fromkeys(self.bounds, 1.0) | means

    def _limits(self, start: Params, n: int) -> Params:
        # Zeros alone say little about a size, which only bends their link.
        return self._counts._limits(start, n) | (
            {"zero_size": (1e-2, 1e4)} if "zero_size" in start else {}
        )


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
