"""Bring a simulator near the data before the MMD is minimised.

A kernel sees nothing beyond a few lengthscales, so from a far start the MMD is flat, or slopes
the wrong way. Differences of quantiles have no such plateau.
"""

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.features import feature_geometry
from cgof._discrepancies.residual import Geometry
from cgof._fitting.descent import descend
from cgof._measures.secants import find_steps, with_secants
from cgof.models._family import Family

_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_SIMULATIONS = 300
_NEAR = 0.25
"""A mismatch, in units of the data's spread, from which the kernel can take over."""


class Approach:
    def __init__(self, family: Family, x: HostArray, rng: np.random.Generator) -> None:
        self.family = family
        self.noise = family.noise(rng, 1, _SIMULATIONS)
        self.target = _quantiles(x)
        spread = (self.target[:, -1] - self.target[:, 0]) / 2
        spread = np.where(spread > 0, spread, x.std(axis=1))
        self.unit = np.where(spread > 0, spread, 1.0) * np.sqrt(self.target.size)

    def _misfit(self, theta: HostArray, owners: HostArray | None = None) -> HostArray:
        quantiles = _quantiles(self.family.simulate(theta, self.noise))
        return np.asarray((quantiles - self.target) / self.unit).reshape(len(theta), -1)

    def mismatch(self, theta: HostArray) -> float:
        """Return how far the model at one `(1, p)` row is from the data, in the data's spread."""
        return float(np.linalg.norm(self._misfit(theta)))

    def nearer(self, theta: HostArray) -> HostArray:
        """Move a `(1, p)` row towards the data, and no further than it must go."""
        capped, stalls = self.family.capped, 0
        mismatch = self.mismatch(theta)
        for _ in range(20):
            if not mismatch > _NEAR or stalls == 2:
                break
            steps = find_steps(self._misfit, theta, max(0.1 * mismatch, _NEAR), capped)

            def objective(at: HostArray, *_: object, steps: HostArray = steps) -> Geometry:
                return feature_geometry(with_secants(self._misfit, at, steps))

            fits = descend(
                objective, theta, capped=capped, tolerance=1e-3, steps=5, costly_tangents=False
            )
            if not np.isfinite(fits.theta).all():
                break
            theta, before, mismatch = fits.theta, mismatch, self.mismatch(fits.theta)
            stalls = stalls + 1 if mismatch > 0.99 * before else 0
        return theta


def _quantiles(x: HostArray) -> HostArray:
    ordered = np.sort(x, axis=1)
    quantiles = ordered[:, (_LEVELS * x.shape[1]).astype(int)]
    return np.asarray(quantiles + 0 * ordered[:, -1:])  # NaN, which sorts last, must show
