"""The log-normal family, which is normal on the scale z = log x."""

import math
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof.models._batches import average, median, robust_spread
from cgof.models._built_in import POSITIVE, BuiltIn
from cgof.models._normal import NormalForm
from cgof.models._univariate import Univariate, Values


class _BoundLogNormal(Univariate):
    def _prepare(self, x: HostArray) -> HostArray:
        capped = super()._prepare(x)
        s, scale = self.origin.values()
        # log scale is the location of z, so its natural unit is s.
        self.units["scale"] = s
        free = "scale" in self.free, "s" in self.free
        self.natural = NormalForm(math.log(scale), s, *free, self._from_moments)
        return capped

    def _from_moments(self, mean: HostArray, deviation: HostArray) -> HostArray:
        return self.pack((deviation, np.exp(mean)))

    def _guess(self, x: HostArray) -> Values:
        logs = np.log(x)
        centre = np.log(self.fixed["scale"]) if "scale" in self.fixed else median(logs)
        return robust_spread(logs - centre), np.exp(centre)

    def _maximum_likelihood(self, x: HostArray) -> Values:
        logs = np.log(x)
        centre = np.log(self.fixed["scale"]) if "scale" in self.fixed else average(logs)
        return np.sqrt(average((logs - centre) ** 2)), np.exp(centre)

    def _score(self, values: Values, z: HostArray) -> HostArray:
        s, scale = values
        return np.asarray((np.log(scale) - z) / s**2)

    def _score_slopes(self, values: Values, z: HostArray) -> Values:
        s, scale = values
        return (z - np.log(scale)) * (2 / s**2), 1 / s**2

    def noise(self, rng: np.random.Generator, count: int, m: int) -> HostArray:
        return rng.standard_normal((count, m, 1))

    def _simulate(self, values: Values, noise: HostArray) -> HostArray:
        s, scale = values
        return np.asarray(scale * np.exp(s * noise))

    def _simulation_slope(self, name: str, values: Values, y: HostArray) -> HostArray | float:
        return y if name == "scale" else y * np.log(y / values[1])


class LogNormal(BuiltIn):
    """The distributions on x > 0 whose logarithm is normal.

    Parameters
    ----------
    s : float, optional
        The standard deviation of log x. A parameter given a value is held fixed; the others are
        estimated.
    scale : float, optional
        The median of x, whose logarithm is the mean of log x.
    """

    _bound = _BoundLogNormal

    def __init__(self, s: Any = None, scale: Any = None) -> None:
        super().__init__(
            {"s": s, "scale": scale}, {"s": POSITIVE, "scale": POSITIVE}, support=POSITIVE
        )

    def _log_density(self, params: Params, x: Array) -> Array:
        xp = namespace(x)
        logs = xp.log(x[:, 0])
        u = (logs - xp.log(params["scale"])) / params["s"]
        return -(u**2 + math.log(2 * math.pi)) / 2 - xp.log(params["s"]) - logs

    def _generate(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        return np.asarray(params["scale"] * np.exp(params["s"] * rng.standard_normal(n)))
