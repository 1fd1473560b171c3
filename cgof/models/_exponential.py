"""The exponential distributions, on the scale z = log x, where the score is 1 − x/scale."""

import math
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof.models._batches import average, median, quietly, stack
from cgof.models._built_in import POSITIVE, BuiltIn
from cgof.models._univariate import Univariate, Values


class _BoundExponential(Univariate):
    regularise = False

    def _prepare(self, x: HostArray) -> HostArray:
        self.natural = self
        return super()._prepare(x)

    def _guess(self, x: HostArray) -> Values:
        return [median(x) / math.log(2)]

    def _maximum_likelihood(self, x: HostArray) -> Values:
        return [average(x)]

    def basis(self, z: HostArray) -> tuple[HostArray, HostArray]:
        decay = -np.exp(z) / self.origin["scale"]
        if self.size:
            return np.ones_like(z), decay[:, None]
        return 1 + decay, stack([], z.shape)

    @quietly
    def to_theta(self, eta: HostArray) -> HostArray:
        return np.where(eta > 0, -np.log(eta), np.nan)

    def _score(self, values: Values, z: HostArray) -> HostArray:
        return np.asarray(1 - np.exp(z) / values[0])

    def _score_slopes(self, values: Values, z: HostArray) -> Values:
        return [np.exp(z) / values[0]]

    def _simulate(self, values: Values, noise: HostArray) -> HostArray:
        return np.asarray(-values[0] * np.log1p(-noise))

    def _simulation_slope(self, name: str, values: Values, y: HostArray) -> HostArray | float:
        return y


class Exponential(BuiltIn):
    """The exponential distributions on x > 0.

    Parameters
    ----------
    scale : float, optional
        The mean, which is one over the rate. It is held fixed if given, and else estimated.
    """

    _bound = _BoundExponential

    def __init__(self, scale: Any = None) -> None:
        super().__init__({"scale": scale}, {"scale": POSITIVE}, support=POSITIVE)

    def _log_density(self, params: Params, x: Array) -> Array:
        return -x[:, 0] / params["scale"] - namespace(x).log(params["scale"])

    def _generate(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        return rng.exponential(params["scale"], n)
