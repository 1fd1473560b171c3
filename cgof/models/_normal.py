"""The normal family in one dimension."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof.models._batches import average, median, quietly, robust_spread, stack
from cgof.models._built_in import POSITIVE, BuiltIn
from cgof.models._family import KernelMean
from cgof.models._gaussians import Gaussians, Moves, gaussian_kernel_mean
from cgof.models._univariate import Univariate, Values


@dataclass
class NormalForm:
    """The score (η₁ − η₂u)/spread in u = (z − centre)/spread, less the terms that are fixed.

    A fixed mean must be the centre, and a fixed standard deviation the spread.
    """

    centre: float
    spread: float
    free_mean: bool
    free_deviation: bool
    pack: Callable[[HostArray, HostArray], HostArray]
    """Converts means and standard deviations to `theta`."""

    regularise: bool = False

    def basis(self, z: HostArray) -> tuple[HostArray, HostArray]:
        restoring = (self.centre - z) / self.spread / self.spread
        slopes: list[Any] = [1 / self.spread] if self.free_mean else []
        if self.free_deviation:
            return np.zeros_like(z), stack([*slopes, restoring], z.shape)
        return restoring, stack(slopes, z.shape)

    @quietly
    def to_theta(self, eta: HostArray) -> HostArray:
        precision = eta[:, -1] if self.free_deviation else np.ones(len(eta))
        shift = eta[:, 0] / precision if self.free_mean else np.zeros(len(eta))
        return self.pack(self.centre + self.spread * shift, self.spread / np.sqrt(precision))


class _BoundNormal(Univariate):
    def _prepare(self, x: HostArray) -> HostArray:
        capped = super()._prepare(x)
        loc, scale = self.origin.values()
        self.natural = NormalForm(loc, scale, "loc" in self.free, "scale" in self.free, self._pack)
        return capped

    def _pack(self, loc: HostArray, scale: HostArray) -> HostArray:
        return self.pack((loc, scale))

    def _guess(self, x: HostArray) -> Values:
        loc = self.fixed["loc"] if "loc" in self.fixed else median(x)
        return loc, robust_spread(x - loc)

    def _maximum_likelihood(self, x: HostArray) -> Values:
        centre, unit = self.origin.values()
        u = (x - centre) / unit
        shift = 0.0 if "loc" in self.fixed else average(u)
        return centre + unit * shift, unit * np.sqrt(average((u - shift) ** 2))

    def _score(self, values: Values, z: HostArray) -> HostArray:
        loc, scale = values
        return np.asarray((loc - z) / scale**2)

    def _score_slopes(self, values: Values, z: HostArray) -> Values:
        loc, scale = values
        return 1 / scale**2, (z - loc) * (2 / scale**2)

    def noise(self, rng: np.random.Generator, count: int, m: int) -> HostArray:
        return rng.standard_normal((count, m, 1))

    def _simulate(self, values: Values, noise: HostArray) -> HostArray:
        loc, scale = values
        return np.asarray(loc + scale * noise)

    def _simulation_slope(self, name: str, values: Values, y: HostArray) -> HostArray | float:
        return 1.0 if name == "loc" else y - values[0]

    def kernel_mean(self, kernel: Any) -> KernelMean | None:
        return gaussian_kernel_mean(self._components, kernel)

    def _components(self, theta: HostArray, moving: bool) -> list[Gaussians]:
        loc, scale = self.values(theta)
        stretches = self.capped[None, :, None]
        moves = Moves(self.origin["scale"] * ~stretches, scale * stretches, scale * stretches)
        return [Gaussians(loc[:, 0], scale, moves if moving else None)]


class Normal(BuiltIn):
    """The normal distributions in one dimension.

    Parameters
    ----------
    loc : float, optional
        The mean. A parameter given a value is held fixed; the others are estimated.
    scale : float, optional
        The standard deviation.

    Examples
    --------
    >>> from cgof import models
    >>> models.Normal(scale=2.0)
    Normal(scale=2.0)
    """

    _bound = _BoundNormal

    def __init__(self, loc: Any = None, scale: Any = None) -> None:
        super().__init__({"loc": loc, "scale": scale}, {"scale": POSITIVE})

    def _log_density(self, params: Params, x: Array) -> Array:
        u = (x[:, 0] - params["loc"]) / params["scale"]
        return -(u**2 + math.log(2 * math.pi)) / 2 - namespace(x).log(params["scale"])

    def _generate(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        return np.asarray(params["loc"] + params["scale"] * rng.standard_normal(n))
