"""Bring a model near the data before a discrepancy is minimised.

From a far start both discrepancies mislead. A kernel sees nothing beyond a few lengthscales, so
the MMD is flat; and the KSD falls as the model moves off to where its score vanishes. The crude
mismatches here, of centre and spread, have no such plateau.
"""

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.features import feature_geometry
from cgof._discrepancies.residual import Geometry
from cgof._fitting.descent import descend
from cgof._measures.measure import Measure
from cgof._measures.secants import find_steps, with_secants
from cgof.models._family import Family

_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_ROWS = 300
_NEAR = 0.25
"""A mismatch, in units of the data's spread, from which the kernel can take over."""

_FAR = 5.0
_FLAT = 0.02


class Approach:
    family: Family

    def _misfit(self, theta: HostArray, owners: HostArray | None = None) -> HostArray:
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
        capped, stalls = self.family.capped, 0
        mismatch = self.mismatch(theta)[0]
        for _ in range(20):
            if not _NEAR < mismatch < np.inf or stalls == 2:
                break
            steps = find_steps(self._misfit, theta, max(0.1 * mismatch, _NEAR), capped)

            def objective(at: HostArray, *_: object, steps: HostArray = steps) -> Geometry:
                return feature_geometry(with_secants(self._misfit, at, steps))

            fits = descend(
                objective, theta, capped=capped, tolerance=1e-3, steps=5, costly_tangents=False
            )
            if not np.isfinite(fits.theta).all():
                break
            theta, before, mismatch = fits.theta, mismatch, self.mismatch(fits.theta)[0]
            stalls = stalls + 1 if mismatch > 0.95 * before else 0
        return theta


class ByQuantiles(Approach):
    """Compares the quantiles of simulations with the data's."""

    def __init__(self, family: Family, x: HostArray, rng: np.random.Generator) -> None:
        self.family, self.noise = family, family.noise(rng, 1, _ROWS)
        self.target = _quantiles(x)
        self.unit = spread_of(x) * np.sqrt(self.target.size)

    def _misfit(self, theta: HostArray, owners: HostArray | None = None) -> HostArray:
        quantiles = _quantiles(self.family.simulate(theta, self.noise))
        return np.asarray((quantiles - self.target) / self.unit).reshape(len(theta), -1)


class ByScores(Approach):
    """Compares the scores at the data with what the right model's would be.

    Those have mean zero and, by the Cramér-Rao bound, a spread of at least one over the data's.
    """

    def __init__(self, family: Family, z: HostArray) -> None:
        self.family, self.z = family, z[:, : 4 * _ROWS]
        self.spread = spread_of(self.z)

    def _offset_and_steepness(self, theta: HostArray) -> tuple[HostArray, HostArray]:
        scores = self.family.scores(theta, self.z)
        spread = scores.std(axis=1)
        return scores.mean(axis=1) / spread, spread * self.spread

    def _misfit(self, theta: HostArray, owners: HostArray | None = None) -> HostArray:
        offset, steepness = self._offset_and_steepness(theta)
        # The bound is not tight: a model with several modes is steeper.
        excess = np.log(steepness / np.clip(steepness, 1, 3))
        return np.asarray(np.hstack([offset, excess / 2]) / np.sqrt(offset.shape[1]))

    def is_far(self, theta: HostArray) -> bool:
        offset, steepness = self._offset_and_steepness(theta)
        return not (np.all(np.abs(offset) < _FAR) and np.all(steepness > _FLAT))


def approach_for(
    measure: Measure, x: HostArray, z: HostArray, rng: np.random.Generator
) -> Approach | None:
    family = measure.family
    if measure.name == "ksd":
        return ByScores(family, z)
    if family.has_simulator:
        return ByQuantiles(family, x, rng)
    return ByScores(family, family.to_real_line(z)) if family.has_score else None


def spread_of(x: HostArray) -> HostArray:
    """Return a positive spread for each column of `(1, n, d)` data, which outliers leave alone."""
    quantiles = _quantiles(x)
    spread = (quantiles[0, -1] - quantiles[0, 0]) / 2
    spread = np.where(spread > 0, spread, x[0].std(axis=0))
    return np.where(spread > 0, spread, 1.0)


def _quantiles(x: HostArray) -> HostArray:
    ordered = np.sort(x, axis=1)
    quantiles = ordered[:, (_LEVELS * x.shape[1]).astype(int)]
    return np.asarray(quantiles + 0 * ordered[:, -1:])  # NaN, which sorts last, must show
