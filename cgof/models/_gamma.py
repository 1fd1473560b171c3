"""The gamma family, on the logarithmic scale z = log x, where its score is a − x/scale."""

from typing import Any

import numpy as np
from scipy.special import digamma, gammainc, gammaincinv, gammaln, zeta

from cgof._arrays import Array, HostArray, Params, namespace
from cgof._backend import special
from cgof.models._batches import average, median, quietly, robust_spread, stack
from cgof.models._built_in import POSITIVE, BuiltIn
from cgof.models._univariate import Univariate, Values, quantile_slope, shape_step

_NEWTON_STEPS = 6
"""Both starts below are within a few percent, or on the side from which Newton is monotone."""


class _BoundGamma(Univariate):
    regularise = False

    def _prepare(self, x: HostArray) -> HostArray:
        self.natural = self
        return super()._prepare(x)

    def _guess(self, x: HostArray) -> Values:
        logs = np.log(x)
        if "scale" in self.fixed:
            return _inverse_digamma(median(logs) - np.log(self.fixed["scale"])), self.fixed["scale"]
        # The variance of log x is the trigamma of a, which is near 1/a + 1/a².
        variance = robust_spread(logs - median(logs)) ** 2
        a = self.fixed.get("a", (1 + np.sqrt(1 + 4 * variance)) / (2 * variance))
        # With a small shape, the median says almost nothing about the scale.
        rank = int(0.75 * x.shape[1])
        upper = np.partition(x, rank, axis=1)[:, rank, None]
        return a, upper / gammaincinv(np.maximum(a, 0.002), (rank + 0.5) / x.shape[1])

    def _maximum_likelihood(self, x: HostArray) -> Values:
        if "scale" in self.fixed:
            scale = self.fixed["scale"]
            return _inverse_digamma(average(np.log(x)) - np.log(scale)), scale
        mean = average(x)
        if "a" in self.fixed:
            return self.fixed["a"], mean / self.fixed["a"]
        # This is log mean − mean log, in terms that do not cancel when the spread is small.
        ratio = np.maximum(x / mean, np.finfo(float).smallest_subnormal)
        a = _shape(average(ratio - 1 - np.log(ratio)))
        return a, mean / a

    def basis(self, z: HostArray) -> tuple[HostArray, HostArray]:
        a, scale = self.origin.values()
        # Unlike −x, the centred term is not nearly parallel to the constant when a is large.
        centred = a - np.exp(z) / scale
        if self.size == 2:
            return np.zeros_like(z), stack([1.0, centred], z.shape)
        if self.free == ["scale"]:
            return np.full_like(z, a), stack([centred - a], z.shape)
        return centred, stack([1.0] * self.size, z.shape)

    @quietly
    def to_theta(self, eta: HostArray) -> HostArray:
        a, scale = self.origin.values()
        rate = eta[:, -1] if "scale" in self.free else np.ones(len(eta))
        return self.pack((eta[:, 0] + a * rate if "a" in self.free else a, scale / rate))

    def _score(self, values: Values, z: HostArray) -> HostArray:
        a, scale = values
        return np.asarray(a - np.exp(z) / scale)

    def _score_slopes(self, values: Values, z: HostArray) -> Values:
        a, scale = values
        return a, np.exp(z) / scale

    def _simulate(self, values: Values, noise: HostArray) -> HostArray:
        a, scale = values
        return np.asarray(scale * gammaincinv(a, noise))

    def _simulation_slope(self, name: str, values: Values, y: HostArray) -> HostArray | float:
        a, scale = values
        if name == "scale":
            return y
        u = y / scale
        log_density = (a - 1) * np.log(u) - u - gammaln(a) - np.log(scale)
        return quantile_slope(lambda shape: gammainc(shape, u), a, log_density, shape_step(a))


def _shape(gap: HostArray) -> HostArray:
    """Solve log a − ψ(a) = gap, by Newton's method in 1/a."""
    start = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    a = start
    for _ in range(_NEWTON_STEPS):
        a = 1 / (1 / a + (np.log(a) - digamma(a) - gap) / (a - a**2 * zeta(2, a)))
    # For a large shape the start is exact, and the equation cancels.
    return np.where(start > 1e5, start, a)


def _inverse_digamma(value: HostArray) -> HostArray:
    a = np.where(value >= -2.22, np.exp(value) + 0.5, -1 / (value + np.euler_gamma))
    for _ in range(_NEWTON_STEPS):
        a = a - (digamma(a) - value) / zeta(2, a)
    return a


class Gamma(BuiltIn):
    """The gamma distributions on x > 0, with density proportional to xᵃ⁻¹ exp(−x/scale).

    Parameters
    ----------
    a : float, optional
        The shape. A parameter given a value is held fixed; the others are estimated.
    scale : float, optional
        The scale, which is one over the rate.
    """

    _bound = _BoundGamma

    def __init__(self, a: Any = None, scale: Any = None) -> None:
        super().__init__(
            {"a": a, "scale": scale}, {"a": POSITIVE, "scale": POSITIVE}, support=POSITIVE
        )

    def _log_density(self, params: Params, x: Array) -> Array:
        xp, a, scale = namespace(x), params["a"], params["scale"]
        constant = special("gammaln", a) + a * xp.log(scale)
        return (a - 1) * xp.log(x[:, 0]) - x[:, 0] / scale - constant

    def _generate(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        return rng.gamma(params["a"], params["scale"], n)
