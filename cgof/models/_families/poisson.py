"""The Poisson family of counts."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import (
    Array,
    HostArray,
    Params,
    clip,
    dot,
    epsilon,
    like,
    namespace,
    or_else,
    share_batch,
)
from cgof._backend import special
from cgof._loops import iterate
from cgof._summaries import mean, median
from cgof.kernels._function import as_kernel
from cgof.models._derived import below_one, uniforms
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._parts import elementwise, formula, from_column

_LEAST_MEAN = 1e-12
"""Stands in for the estimate zero, whose logarithm is not finite."""
_MOST_MEAN = 2.0**52
"""Beyond this, neighbouring counts are the same float."""
_CHECKED_BELOW = 1e5
"""Beyond this mean, an approximate quantile is better than the far tails of SciPy's CDF."""
_MOST_COUNTS = 3000


class _Search(NamedTuple):
    counts: Array
    going: Array


class Poisson(BuiltIn):
    """The Poisson distributions on the counts 0, 1, 2, ...

    Counts have no score, so this family is tested with the MMD.

    Parameters
    ----------
    mu : float, optional
        The mean. It is held fixed if given, and else estimated.
    """

    noise = staticmethod(uniforms)
    _secant_width = 0.25
    _counts: range | None = range(512)
    """The counts over which the kernel mean sums."""

    def __init__(self, mu: Any = None) -> None:
        super().__init__({"mu": mu}, {"mu": POSITIVE}, support=(0.0, None), discrete=True)

    @elementwise
    def log_density(self, params: Params, x: Array) -> Array:
        return x * namespace(x).log(params["mu"]) - params["mu"] - special("gammaln", x + 1)

    @elementwise
    def simulate(self, params: Params, noise: Array) -> Array:
        xp, mu, levels = namespace(noise), params["mu"], below_one(noise)
        # A skew-corrected normal quantile is within a few counts, and SciPy's inverse is slow.
        z = special("ndtri", levels)
        guess = clip(xp.round(mu + xp.sqrt(mu) * z + (z * z - 1) / 6), 0.0)
        guess = or_else(mu < _MOST_MEAN, guess, xp.nan)

        def corrected(state: _Search, mu: Array, levels: Array) -> _Search:
            counts = state.counts
            too_low = special("pdtr", counts, mu) < levels
            too_high = (counts > 0) & (special("pdtr", counts - 1, mu) >= levels)
            return _Search(counts + like(too_low, mu) - like(too_high, mu), too_low | too_high)

        flat = [xp.reshape(each, (-1,)) for each in xp.broadcast_arrays(guess, mu, levels)]
        found = iterate(corrected, _Search(flat[0], flat[1] < _CHECKED_BELOW), (*flat[1:],), 30)
        return xp.reshape(found.counts, guess.shape)

    @from_column
    def init(self, x: Array) -> Params:
        centre = median(x)
        capped = clip(x, None, centre + 3 * namespace(x).sqrt(centre) + 2)
        return {"mu": clip(mean(capped), 0.5 / x.shape[-1])}

    @from_column
    def estimate(self, x: Array) -> Params:
        return {"mu": clip(mean(x), _LEAST_MEAN)}

    @formula
    def kernel_mean(self, params: Params, x: Array, kernel: Any) -> tuple[Array, Array] | None:
        if self._counts is None:
            return None
        kernel = as_kernel(kernel)
        x, counts, masses = share_batch((x, 2), *((each, 2) for each in self._masses(params)))
        values = kernel._expand(x.mT, counts.mT, masses, None, False)[0][..., 0, :]
        return values, self._kernel_product(params, params, kernel)

    def _kernel_product(self, params: Params, others: Params, kernel: Any) -> Array:
        (counts, masses), (_, other_masses) = self._masses(params), self._masses(others)
        return dot(masses[..., 0, :] @ kernel(counts, counts), other_masses[..., 0, :])

    def _masses(self, params: Params) -> tuple[Array, Array]:
        """Return the counts, `(k, 1)`, and their probabilities, `(..., 1, k)`, or else NaN."""
        xp, counts = namespace(params["mu"]), like(np.array(self._counts)[:, None], params["mu"])
        masses = xp.exp(self.log_density({"mu": params["mu"][..., None]}, counts[None, ...]))
        total = xp.sum(masses, axis=-1, keepdims=True)
        masses = or_else(total > 1 - 1e4 * epsilon(total) ** 0.8, masses / total, xp.nan)
        return counts, masses

    def _for_data(self, x: HostArray) -> "Poisson":
        """Sum over the counts that the means near the data's make likely."""
        if not isinstance(x, np.ndarray):
            return self
        means = (
            [self.fixed["mu"]]
            if self.fixed
            else [self.init(x)["mu"], x.mean(), *np.quantile(x, [0.05, 0.95])]
        )
        low, high = min(means) - 9 * math.sqrt(min(means)), max(means) + 9 * math.sqrt(max(means))
        # Round ends let compiled code serve similar data.
        first, last = 16 * math.floor(max(low, 0) / 16), 16 * math.ceil(high / 16 + 1)
        ready = copy.copy(self)
        ready._counts = (
            range(first, last) if last - first <= _MOST_COUNTS and last < _MOST_MEAN else None
        )
        return ready

    def _units(self, start: Params) -> Params:
        return {"mu": clip(start["mu"], 1.0) ** -0.5}  # One unit moves a large mean by its spread.

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        if (mu := np.max(params["mu"])) > _MOST_MEAN:
            raise ValueError(
                f"mu={mu:.3g} is over {_MOST_MEAN:.2g}, where floating point cannot hold every "
                "count. Use Normal, which such counts follow."
            )
        return rng.poisson(params["mu"], shape)
