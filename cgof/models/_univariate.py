"""The base of one-dimensional families whose parameters are all numbers."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._batches import open_uniform, quietly, stack, whole_rows
from cgof.models._built_in import BuiltInFamily

Values: TypeAlias = Sequence[Any]
"""All the parameters in the model's order, each broadcasting against `(batch, n, 1)`."""


class Univariate(BuiltInFamily):
    """Measures parameters from a robust guess, which makes `theta` free of units.

    The coordinate of `loc` is its shift in guessed scales. Any other parameter is positive, and
    its coordinate is the logarithm of its ratio to the guess. A *slope* is a derivative in `loc`
    or in the logarithm of another parameter.
    """

    def _guess(self, x: HostArray) -> Values:
        """Estimate cheaply, and despite outliers."""
        raise NotImplementedError

    def _maximum_likelihood(self, x: HostArray) -> Values:
        raise NotImplementedError

    def _score(self, values: Values, z: HostArray) -> HostArray:
        raise NotImplementedError

    def _score_slopes(self, values: Values, z: HostArray) -> Values:
        raise NotImplementedError

    def _simulate(self, values: Values, noise: HostArray) -> HostArray:
        raise NotImplementedError

    def _simulation_slope(self, name: str, values: Values, y: HostArray) -> HostArray | float:
        """Return one slope of the simulations `y`, with their noise held fixed."""
        raise NotImplementedError

    def _prepare(self, x: HostArray) -> HostArray:
        guess = dict(zip(self.model._names, self._guess(x), strict=True)) | self.fixed
        self.origin = {name: np.asarray(value).item() for name, value in guess.items()}
        self.units = {name: self.origin["scale"] if name == "loc" else 1.0 for name in self.origin}
        return np.array([name != "loc" for name in self.free], dtype=bool)

    def values(self, theta: HostArray) -> Values:
        values = {name: np.full((len(theta), 1, 1), v) for name, v in self.origin.items()}
        for name, column in zip(self.free, theta.T[..., None, None], strict=True):
            if name == "loc":
                values[name] += self.units[name] * column
            else:
                values[name] *= np.exp(self.units[name] * column)
        return list(values.values())

    @quietly
    def params(self, theta: HostArray) -> Params:
        pairs = zip(self.origin, self.values(theta[None]), strict=True)
        return {name: value.reshape(()) for name, value in pairs}

    @quietly
    def from_params(self, params: Params) -> HostArray:
        theta = np.empty((max(map(np.size, params.values())), self.size))
        for index, name in enumerate(self.free):
            value, origin = np.ravel(params[name]), self.origin[name]
            change = value - origin if name == "loc" else np.log(value / origin)
            theta[:, index] = change / self.units[name]
        return whole_rows(theta)

    def pack(self, values: Values) -> HostArray:
        return self.from_params(dict(zip(self.origin, values, strict=True)))

    @quietly
    def start(self, x: HostArray) -> HostArray:
        return self.pack(self._guess(x)) if self.size else np.empty((len(x), 0))

    @quietly
    def estimate(self, x: HostArray, near: HostArray | None = None) -> HostArray:
        return self.pack(self._maximum_likelihood(x)) if self.size else np.empty((len(x), 0))

    @quietly
    def scores(self, theta: HostArray, z: HostArray) -> HostArray:
        return self._score(self.values(theta), z)

    @quietly
    def score_tangents(self, theta: HostArray, z: HostArray) -> tuple[HostArray, HostArray]:
        values = self.values(theta)
        scores = self._score(values, z)
        slopes = dict(zip(self.origin, self._score_slopes(values, z), strict=True))
        return scores, self._tangents(slopes.__getitem__, scores.shape)

    def noise(self, rng: np.random.Generator, count: int, m: int) -> HostArray:
        return open_uniform(rng, (count, m, 1))

    @quietly
    def simulate(self, theta: HostArray, noise: HostArray) -> HostArray:
        y = self._simulate(self.values(theta), noise)
        return y if self.discrete else self.model._support.clip(y)

    @quietly
    def simulation_tangents(
        self, theta: HostArray, noise: HostArray
    ) -> tuple[HostArray, HostArray]:
        values, y = self.values(theta), self.simulate(theta, noise)
        return y, self._tangents(lambda name: self._simulation_slope(name, values, y), y.shape)

    def _tangents(self, slope: Callable[[str], Any], shape: tuple[int, ...]) -> HostArray:
        tangents = stack([slope(name) for name in self.free], shape)
        tangents *= np.array([self.units[name] for name in self.free])[:, None, None]
        return tangents


def quantile_slope(
    cdf: Callable[[HostArray], HostArray], shape: HostArray, log_density: HostArray, step: Any
) -> HostArray:
    """Differentiate quantiles in the logarithm of a shape, as −∂F/f, with no further inversion.

    `cdf(shape)` and `log_density` are taken at the quantiles.
    """
    change = cdf(shape * np.exp(-step)) - cdf(shape * np.exp(step))
    return np.where(change == 0, 0.0, change / (2 * step) * np.exp(-log_density))


def shape_step(shape: HostArray) -> HostArray:
    """Return a step for a gamma or beta shape, whose relative width shrinks as 1/√shape."""
    return np.asarray(1e-4 / np.sqrt(1 + shape))
