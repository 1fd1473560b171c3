"""The Poisson family of counts."""

import math
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import Array, HostArray, Params, clip, like, namespace, or_else
from cgof._arrays.backend import special
from cgof._arrays.loops import iterate
from cgof._arrays.summaries import mean, median
from cgof.models._derived import below_one
from cgof.models._families.built_in import POSITIVE
from cgof.models._families.counts import LEAST_MEAN, MOST_MEAN, Counts
from cgof.models._model import Model
from cgof.models._parts import elementwise, from_column
from cgof.models._tails import Tails, gamma_tails

_HUGE = 1e9
_CHECKED_BELOW = 1e5
"""Beyond this mean, an approximate quantile is better than the far tails of SciPy's CDF."""


class _Search(NamedTuple):
    counts: Array
    going: Array


class Poisson(Counts):
    """The Poisson distributions on the counts 0, 1, 2, ...

    Counts have no score, so `ksd_test` does not apply.

    Parameters
    ----------
    mu : float, optional
        The mean. It is held fixed if given, and else estimated.
    """

    _has_huge_counts = False

    def __init__(self, mu: Any = None) -> None:
        super().__init__({"mu": mu}, {"mu": POSITIVE}, support=(0.0, None), discrete=True)

    @elementwise
    def log_density(self, params: Params, x: Array) -> Array:
        xp, mu = namespace(x), params["mu"]
        logs = x * xp.log(mu) - mu - special("gammaln", x + 1)
        if not self._has_huge_counts:
            return logs
        # Those terms are huge and cancel. About the saddle point, by Stirling's series, none is.
        large = clip(x, _HUGE)
        excess = (mu - large) / large
        stirling = large * (xp.log1p(excess) - excess) - xp.log(2 * math.pi * large) / 2
        return xp.where((x > _HUGE) & (excess > -0.5), stirling, logs)

    @elementwise
    def simulate(self, params: Params, noise: Array) -> Array:
        xp, mu, levels = namespace(noise), params["mu"], below_one(noise)
        # A skew-corrected normal quantile is within a few counts, and SciPy's inverse is slow.
        z = special("ndtri", levels)
        guess = clip(xp.round(mu + xp.sqrt(mu) * z + (z * z - 1) / 6), 0.0)
        guess = or_else(mu < MOST_MEAN, guess, xp.nan)

        def corrected(state: _Search, mu: Array, levels: Array) -> _Search:
            counts = state.counts
            too_low = special("pdtr", counts, mu) < levels
            too_high = (counts > 0) & (special("pdtr", counts - 1, mu) >= levels)
            return _Search(counts + like(too_low, mu) - like(too_high, mu), too_low | too_high)

        flat = [xp.reshape(each, (-1,)) for each in xp.broadcast_arrays(guess, mu, levels)]
        found = iterate(corrected, _Search(flat[0], flat[1] < _CHECKED_BELOW), (*flat[1:],), 30)
        return xp.reshape(found.counts, guess.shape)

    def _tails(self, params: Params, x: Array) -> Tails:
        return Tails(*gamma_tails(x + 1, params["mu"] + 0 * x)[::-1])

    @from_column
    def init(self, x: Array) -> Params:
        centre = median(x)
        capped = clip(x, None, centre + 3 * namespace(x).sqrt(centre) + 2)
        return {"mu": clip(mean(capped), 0.5 / x.shape[-1])}

    @from_column
    def estimate(self, x: Array) -> Params:
        return {"mu": clip(mean(x), LEAST_MEAN)}

    def _for_data(self, x: HostArray) -> Model:
        ready = super()._for_data(x)
        if isinstance(x, np.ndarray) and x.max() > _HUGE:
            vars(ready)["_has_huge_counts"] = True
        return ready

    def _likely_counts(self, x: HostArray) -> tuple[float, float]:
        means = (
            [self.fixed["mu"]]
            if self.fixed
            else [self.init(x)["mu"], x.mean(), *np.quantile(x, [0.05, 0.95])]
        )
        return min(means) - 9 * math.sqrt(min(means)), max(means) + 9 * math.sqrt(max(means))

    def _units(self, start: Params) -> Params:
        return {"mu": clip(start["mu"], 1.0) ** -0.5}  # One unit moves a large mean by its spread.

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        if (mu := np.max(params["mu"])) > MOST_MEAN:
            raise ValueError(
                f"mu={mu:.3g} is over {MOST_MEAN:.2g}, where floating point cannot hold every "
                "count. Use Normal, which such counts follow."
            )
        return rng.poisson(params["mu"], shape)
