"""The negative binomial family of counts."""

import math
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, clip, namespace
from cgof._arrays.backend import special
from cgof._arrays.summaries import mean, order_statistics
from cgof.models._families.built_in import POSITIVE
from cgof.models._families.counts import LEAST_MEAN, MOST_MEAN, Counts
from cgof.models._parts import elementwise, from_column
from cgof.models._tails import Tails, beta_tails

_STIRLING_FROM = 100.0


class NegativeBinomial(Counts):
    """The negative binomial distributions on 0, 1, 2, ..., with variance mu + mu²/size.

    Parameters
    ----------
    mu : float, optional
        The mean. A parameter given a value is held fixed; the others are estimated.
    size : float, optional
        Any positive number. The larger it is, the closer the distribution is to Poisson's.

    Notes
    -----
    A fit stops where the variance is within about 0.01% of the mean, so it converges on Poisson
    data too.
    """

    def __init__(self, mu: Any = None, size: Any = None) -> None:
        bounds = {"mu": POSITIVE, "size": POSITIVE}
        super().__init__({"mu": mu, "size": size}, bounds, support=(0.0, None), discrete=True)

    @elementwise
    def log_density(self, params: Params, x: Array) -> Array:
        xp, mu, size = namespace(x), params["mu"], params["size"]
        powers = x * xp.log(mu) - (x + size) * xp.log1p(mu / size)
        return powers + _log_rising_ratio(size, x) - special("gammaln", x + 1)

    def _tails(self, params: Params, x: Array) -> Tails:
        mu, size = params["mu"], params["size"]
        return beta_tails(size + 0 * x, x + 1, size / (size + mu), mu / (size + mu))

    @from_column
    def init(self, x: Array) -> Params:
        xp, rank = namespace(x), int(0.9 * x.shape[-1])
        capped = clip(x, None, 3 * order_statistics(x, slice(rank, rank + 1)) + 3)
        mu = self._given("mu", clip(mean(capped), 0.5 / x.shape[-1]))
        return {"mu": mu, "size": mu**2 / xp.maximum(mean((capped - mu) ** 2) - mu, mu / 20)}

    def _limits(self, start: Params, n: int) -> Params:
        return {"mu": (LEAST_MEAN, None), "size": (1e-6, 1e4 * clip(start["mu"], 1.0))}

    def _units(self, start: Params) -> Params:
        return {"mu": clip(1 / start["mu"] + 1 / start["size"], None, 1.0) ** 0.5}

    def _likely_counts(self, x: HostArray) -> tuple[float, float]:
        start = self.init(x)
        mu, size = max(start["mu"], x.mean()), start["size"] / 2
        # The upper tail falls by a factor e in every 1 + mu/size counts.
        reach = 6 * math.sqrt(mu + mu**2 / size)
        return start["mu"] - 2 * reach, mu + reach + 16 * (1 + mu / size)

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        means = rng.gamma(params["size"], params["mu"] / params["size"], shape)
        return rng.poisson(np.minimum(means, MOST_MEAN))


def _log_rising_ratio(size: Array, x: Array) -> Array:
    """Return log(Γ(size + x) / (Γ(size) sizeˣ)), by Stirling's series where it would cancel."""
    xp, large = namespace(x), clip(size, _STIRLING_FROM)

    def correction(z: Array) -> Array:
        return (1 - 1 / (30 * z * z)) / (12 * z)

    series = (large + x - 0.5) * xp.log1p(x / large) - x + correction(large + x) - correction(large)
    plain = special("gammaln", size + x) - special("gammaln", size) - x * xp.log(size)
    return xp.where(size > _STIRLING_FROM, series, plain)
