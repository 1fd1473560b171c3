"""Bring a model near the data before a discrepancy is minimised.

From a far start both discrepancies mislead. A kernel sees nothing beyond a few lengthscales, so
the MMD is flat; and the KSD falls as the model moves off to where its score vanishes. The crude
mismatches here, of centre and spread, have no such plateau.
"""

from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, join, namespace
from cgof._arrays.gauss_newton import StepRules, gauss_newton
from cgof._arrays.geometry import Geometry, coordinate_geometry
from cgof._arrays.summaries import quantiles_of, spread_of
from cgof._arrays.tangents import Tangents
from cgof._execution.device import Device
from cgof.estimators._distance import Distance
from cgof.estimators._ksd import Ksd, scores_on_line
from cgof.estimators._widths import find_steps
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._sampling import noise_sets

_ROWS = 300
_AT_ONCE = 128
_NEAR = 0.25
"""A mismatch, in units of the data's spread, from which the kernel can take over."""
_FAR = 5.0
_FLAT = 0.02


class Approach:
    def __init__(self, device: Device, distance: Distance, given: HostArray) -> None:
        self.device, self.logarithmic = device, distance.coordinates.logarithmic
        self.arguments = (distance.model, device.put(given))

    def _misfit(self, theta: HostArray) -> HostArray:
        raise NotImplementedError

    def mismatch(self, theta: HostArray) -> HostArray:
        """Return how far the model at each row is from the data, in the data's spread."""
        sizes = np.linalg.norm(self._misfit(theta), axis=1)
        return np.where(np.isfinite(sizes), sizes, np.inf)

    def is_far(self, theta: HostArray) -> bool:
        """Tell whether the model at a `(1, p)` row is nothing like the data."""
        return bool(self.mismatch(theta)[0] > _FAR)

    def nearer(self, theta: HostArray) -> HostArray:
        """Move a `(1, p)` row towards the data, and no further than it must go."""
        mismatch, stalls = self.mismatch(theta)[0], 0
        for _ in range(20):
            if not _NEAR < mismatch < np.inf or stalls == 2:
                break
            theta, before = self._descend(theta, max(0.1 * mismatch, _NEAR)), mismatch
            mismatch = self.mismatch(theta)[0]
            stalls = stalls + 1 if mismatch > 0.95 * before else 0
        return theta

    def _descend(self, theta: HostArray, reach: float) -> HostArray:
        here = self._misfit(theta)

        def moved(others: HostArray) -> HostArray:
            return np.asarray(np.linalg.norm(self._misfit(others) - here, axis=1) / reach)

        tangents = Tangents(find_steps(moved, theta, self.logarithmic, 1e30), secants=True)

        def geometry(theta: HostArray) -> Geometry:
            misfit, slopes = tangents.of(self._misfit, theta)
            return coordinate_geometry(join([misfit[:, None], slopes], -2))

        rules = StepRules(self.logarithmic)
        return gauss_newton(geometry, theta, steps=5, tolerance=1e-3, _rules=rules)[0]


class ByQuantiles(Approach):
    """Compares the quantiles of simulations with the data's."""

    def __init__(
        self, device: Device, distance: Distance, x: HostArray, rng: np.random.Generator
    ) -> None:
        super().__init__(device, distance, noise_sets(distance.model.noise, [(rng, 1)], _ROWS))
        self.target = quantiles_of(x[None])
        self.unit = spread_of(x) * np.sqrt(self.target.size)

    def _misfit(self, theta: HostArray) -> HostArray:
        quantiles = self.device.fetch_each(_simulated_quantiles, self.arguments, theta, _AT_ONCE)
        return np.asarray((quantiles - self.target) / self.unit).reshape(len(theta), -1)


class ByScores(Approach):
    """Compares the scores at the data with what the right model's would be.

    Those have mean zero and, by the Cramér-Rao bound, a spread of at least one over the data's.
    """

    def __init__(self, device: Device, distance: Distance, x: HostArray) -> None:
        some = x[:: -(-len(x) // (4 * _ROWS))]
        super().__init__(device, distance, some[None])
        self.spread = spread_of(distance.model.support.to_real_line(some))

    def _offset_and_steepness(self, theta: HostArray) -> tuple[HostArray, HostArray]:
        centre, spread = self.device.fetch_each(_score_moments, self.arguments, theta, _AT_ONCE)
        return centre / spread, spread * self.spread

    def _misfit(self, theta: HostArray) -> HostArray:
        offset, steepness = self._offset_and_steepness(theta)
        # The bound is not tight: a model with several modes is steeper.
        excess = np.log(steepness / np.clip(steepness, 1, 3))
        return np.asarray(np.hstack([offset, excess / 2]) / np.sqrt(offset.shape[1]))

    def is_far(self, theta: HostArray) -> bool:
        offset, steepness = self._offset_and_steepness(theta)
        return not (np.all(np.abs(offset) < _FAR) and np.all(steepness > _FLAT))


def approach_for(
    device: Device, distance: Distance, x: HostArray, rng: np.random.Generator
) -> Approach | None:
    if not isinstance(distance, Ksd) and distance.model.simulate is not None:
        return ByQuantiles(device, distance, x, rng)
    return None if distance.model.score is None else ByScores(device, distance, x)


def _simulated_quantiles(model: PreparedModel, noise: Array, theta: Array) -> Array:
    return quantiles_of(model.simulate(model.coordinates.to_params(theta), noise))


def _score_moments(model: PreparedModel, x: Array, theta: Array) -> Any:
    xp, scores = namespace(x), scores_on_line(model, theta, x)
    return xp.mean(scores, axis=1), xp.std(scores, axis=1)
