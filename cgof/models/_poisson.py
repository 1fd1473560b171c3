"""The Poisson family of counts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln, ndtri, pdtr

from cgof._arrays import Array, HostArray, Params, namespace
from cgof._backend import special, to_host
from cgof.models._batches import average, median, quietly
from cgof.models._built_in import POSITIVE, BuiltIn
from cgof.models._family import KernelMean
from cgof.models._univariate import Univariate, Values

_LEAST_MEAN = 1e-12
"""Stands in for the estimate zero, whose logarithm is not finite."""

_MOST_MEAN = 2.0**52
"""Beyond this, neighbouring counts are the same float."""

_CHECKED_BELOW = 1e5
"""Beyond this mean, an approximate quantile is better than the far tails of SciPy's CDF."""

_MOST_COUNTS = 4000
_BLOCK = 2**20


def _likely_counts(mu: Any) -> tuple[Any, Any]:
    """Return a range, with its upper end excluded, that has all but 1e-13 of the mass."""
    reach = 7.5 * np.sqrt(mu)
    return np.maximum(np.floor(mu - reach), 0), np.ceil(mu + reach) + 14


@dataclass(frozen=True)
class _SummedKernelMean:
    """The embedding Σ_c P(c) k(c, ·) over the likely counts c."""

    knows_gram: ClassVar[bool] = True

    family: Univariate
    kernel: Any

    @quietly
    def at(self, theta: HostArray, x: HostArray, tangents: bool) -> HostArray:
        batch, n = max(len(theta), len(x)), x.shape[1]
        theta = np.broadcast_to(theta, (batch, theta.shape[1]))
        values = np.full((batch, 1 + theta.shape[1] * tangents, n), np.nan)
        for rows, counts, weights in self._groups(theta):
            points = x[rows, :, 0] if len(x) > 1 else x[..., 0]
            distinct, places = np.unique(points, return_inverse=True)
            table = self._sums(weights[:, : values.shape[1]], counts, distinct)
            values[rows] = np.take_along_axis(table, places.reshape(-1, 1, n), axis=-1)
        return values

    def squared_norm(self, theta: HostArray) -> HostArray:
        return self.products(theta)[0]

    @quietly
    def products(self, theta: HostArray) -> tuple[HostArray, HostArray, HostArray]:
        table = np.full((len(theta), 1 + theta.shape[1], 1 + theta.shape[1]), np.nan)
        for rows, counts, weights in self._groups(theta):
            table[rows] = self._sums(weights, counts, counts) @ weights.mT
        return table[:, 0, 0], table[:, 0, 1:], table[:, 1:, 1:]

    def _sums(self, weights: HostArray, counts: HostArray, points: HostArray) -> HostArray:
        blocks = np.array_split(points, math.ceil(len(points) * len(counts) / _BLOCK))
        flat = weights.reshape(-1, len(counts))
        sums = [flat @ to_host(self.kernel(counts[:, None], block[:, None])) for block in blocks]
        return np.concat(sums, axis=-1).reshape(*weights.shape[:2], -1)

    def _groups(self, theta: HostArray) -> Iterator[tuple[HostArray, HostArray, HostArray]]:
        """Yield rows with like means, their counts, and the probabilities with their tangents."""
        (means,) = self.family.values(theta)
        low, high = _likely_counts(means.ravel())
        waiting = np.flatnonzero((high - low <= _MOST_COUNTS) & (high < _MOST_MEAN))
        while waiting.size:
            first = waiting[low[waiting].argmin()]
            near = high[waiting] <= 2 * high[first] - low[first] + 50
            rows, waiting = waiting[near], waiting[~near]
            counts, mu = np.arange(low[first], high[rows].max()), means[rows]
            weights = np.exp(counts * np.log(mu) - mu - gammaln(counts + 1))
            weights /= weights.sum(axis=-1, keepdims=True)
            if theta.shape[1]:
                slopes = weights * (counts - mu) * self.family.units["mu"]
                weights = np.concat([weights, slopes], axis=1)
            yield rows, counts, weights


class _BoundPoisson(Univariate):
    has_score = smooth = False
    discrete = True
    secant_step = 0.25

    def _prepare(self, x: HostArray) -> HostArray:
        capped = super()._prepare(x)
        # One unit moves a large mean by a standard deviation.
        self.units["mu"] = 1 / math.sqrt(max(self.origin["mu"], 1))
        self._largest_mean = max(self.origin["mu"], x.mean() if self.free else 0)
        return capped

    def _guess(self, x: HostArray) -> Values:
        centre = median(x)
        capped = np.minimum(x, centre + 3 * np.sqrt(centre) + 2)
        return [np.maximum(average(capped), 0.5 / x.shape[1])]

    def _maximum_likelihood(self, x: HostArray) -> Values:
        return [np.maximum(average(x), _LEAST_MEAN)]

    def _simulate(self, values: Values, noise: HostArray) -> HostArray:
        mu, levels = np.broadcast_arrays(np.where(values[0] < _MOST_MEAN, values[0], np.nan), noise)
        # A skew-corrected normal quantile is nearly always right, and SciPy's inverse is slow.
        z = ndtri(noise)
        counts = np.maximum(np.round(mu + np.sqrt(mu) * z + (z**2 - 1) / 6), 0)
        checked = mu < _CHECKED_BELOW
        wrong = checked & (pdtr(counts, mu) < levels)
        while wrong.any():
            counts[wrong] += 1
            wrong[wrong] = pdtr(counts[wrong], mu[wrong]) < levels[wrong]
        wrong = checked & (counts > 0)
        while wrong.any():
            wrong[wrong] = pdtr(counts[wrong] - 1, mu[wrong]) >= levels[wrong]
            counts[wrong] -= 1
        return np.asarray(counts)

    def kernel_mean(self, kernel: Any) -> KernelMean | None:
        low, high = _likely_counts(self._largest_mean)
        # The margin leaves a fit room to try larger means.
        return _SummedKernelMean(self, kernel) if high - low <= _MOST_COUNTS / 2 else None


class Poisson(BuiltIn):
    """The Poisson distributions on the counts 0, 1, 2, ...

    Counts have no score, so this family is tested with the MMD.

    Parameters
    ----------
    mu : float, optional
        The mean. It is held fixed if given, and else estimated.
    """

    _bound = _BoundPoisson

    def __init__(self, mu: Any = None) -> None:
        super().__init__({"mu": mu}, {"mu": POSITIVE}, support=(0.0, None), discrete=True)

    def _log_density(self, params: Params, x: Array) -> Array:
        mu, counts = params["mu"], x[:, 0]
        return counts * namespace(x).log(mu) - mu - special("gammaln", counts + 1)

    def _generate(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        if params["mu"] > _MOST_MEAN:
            raise ValueError(
                f"mu={params['mu']:.3g} is over {_MOST_MEAN:.2g}, where floating point cannot hold "
                "every count. Use Normal, which such counts follow."
            )
        return rng.poisson(params["mu"], n)
