"""The KSD between data sets and a family with a score."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cgof import bootstraps
from cgof._arrays import Array, HostArray
from cgof._discrepancies.features import FeatureResidual, feature_geometry
from cgof._discrepancies.residual import Geometry
from cgof._discrepancies.stein import SteinResidual
from cgof._measures import low_rank
from cgof._measures.measure import Bootstrap, Measure, Multiplier, Samples
from cgof._measures.secants import find_steps, with_secants
from cgof.kernels._base import Kernel
from cgof.models._batches import invert_lower, multiply, scatter_root

_ALL = slice(None)
_PROBE_ROWS = 1000


@dataclass(frozen=True, kw_only=True)
class SteinMeasure(Measure):
    name = "ksd"

    whiten: bool = False
    """Whether each data set is given a zero mean and a unit covariance."""

    natural: bool = False
    """Whether `theta` holds the natural parameters of an exponential family."""

    def _locate(self, x: HostArray) -> Samples:
        z = self.family.to_real_line(x)
        whitening = _mean_and_factor(z) if self.whiten else None
        points = self._to_points(z, whitening)
        landmarks = self.rank and low_rank.choose_landmarks(points, self.rank)
        return Samples(x, z, points, landmarks=landmarks, whitening=whitening)

    def _to_points(self, z: HostArray, whitening: Any) -> HostArray:
        if whitening is None:
            return z - self.shift
        mean, factor = whitening
        return multiply(z - mean, invert_lower(factor).mT)

    def attach(self, samples: Samples) -> Samples:
        if self.rank is None:
            return samples
        basis = low_rank.landmark_basis(self.kernel, samples.landmarks, self.device, False)
        return samples._replace(basis=basis)

    def parts(
        self, samples: Samples, theta: HostArray, tangents: bool, rows: slice = _ALL
    ) -> tuple[HostArray, HostArray, Any]:
        """Return the kernel's points, the scores there, and the scores' tangents if asked."""
        z, slopes = samples.z[:, rows], None
        tangents = tangents and theta.shape[1] > 0
        if self.natural and self.family.natural is not None:
            base, slopes = self.family.natural.basis(z)
            scores = base + np.einsum("...p,...pnd->...nd", theta, slopes)
        elif tangents and self.steps is not None:
            both = with_secants(
                lambda at, owners: self.family.scores(at, z if len(z) == 1 else z[owners]),
                theta,
                self.steps,
            )
            scores, slopes = both[:, 0], both[:, 1:]
        elif tangents:
            scores, slopes = self.family.score_tangents(theta, z)
        else:
            scores = self.family.scores(theta, z)
        slopes = slopes if tangents else None
        if samples.whitening is not None:
            factor = samples.whitening[1]
            scores = multiply(scores, factor)
            slopes = None if slopes is None else multiply(slopes, factor[:, None])
        return samples.points[:, rows], scores, slopes

    def tuned(self, samples: Samples, theta: HostArray) -> Self:
        """Use secants if the score jumps as θ moves, as a Laplace's does: tangents miss that."""
        if self.family.natural is not None or not theta.size:
            return self
        z = samples.z[:, :_PROBE_ROWS]

        def scores(at: HostArray, owners: HostArray) -> HostArray:
            return self.family.scores(at, z)

        here, tangents = self.family.score_tangents(theta, z)
        size = float(np.linalg.norm(here))
        if not 0 < size < np.inf:
            return self
        narrow = find_steps(scores, theta, 0.01 * size, self.family.capped)
        secants = with_secants(scores, theta, 2 * narrow)[:, 1:]
        missed = np.sum((secants - tangents) ** 2, axis=(2, 3))
        jumps = (missed > 0.5 * np.sum(secants**2, axis=(2, 3)))[0]
        if not jumps.any():
            return replace(self, steps=None)
        target = size * max(0.3, min(1.0, 5 / np.sqrt(z.shape[1])))
        wide = find_steps(scores, theta, target, self.family.capped)
        return replace(self, steps=np.where(jumps, wide, narrow))

    def _at(self, samples: Samples, theta: HostArray, tangents: bool, points: HostArray) -> Any:
        _, n, d = samples.z.shape
        total = 0.0
        for rows in low_rank.chunks(n, d * (1 + tangents * theta.shape[1])):
            parts = self.parts(samples, theta, tangents, rows)
            share = (rows.stop - rows.start) / n
            total += share * self.device.batched(_at, self.kernel, points, *parts)
        return total

    def _features(self, samples: Samples, theta: HostArray, tangents: bool) -> HostArray:
        return _coordinates(self._at(samples, theta, tangents, samples.landmarks), samples.basis)

    def geometry(self, samples: Samples, theta: HostArray, tangents: bool = True) -> Geometry:
        if self.rank is not None:
            return feature_geometry(self._features(samples, theta, tangents))
        parts = self.parts(samples, theta, tangents)
        geometry: Geometry = self.device.batched(_geometry, self.kernel, *parts)
        return geometry

    def multiplier(self, samples: Samples, theta: HostArray, corrected: bool) -> Multiplier:
        bootstrap = bootstraps.corrected if corrected else bootstraps.wild
        _, n, d = samples.z.shape
        if self.rank is None:
            parts = [a if a is None else a[0] for a in self.parts(samples, theta, corrected)]
            static = (bootstrap, self.kernel)
            return Multiplier(n, lambda signs: self.device.call(_resample, static, signs, *parts))

        terms = []
        for rows, size in low_rank.groups(n, min(n, low_rank.GROUPS)):
            points, scores, _ = self.parts(samples, theta, False, rows)
            grouped = (points.reshape(-1, size, d), scores.reshape(-1, size, d), None)
            means = self.device.batched(_at, self.kernel, samples.landmarks, *grouped)
            terms.append(_coordinates(means, samples.basis)[:, 0] * size / n)
        features = self._features(samples, theta, corrected)[0]
        residual = FeatureResidual(n, features, np.concatenate(terms))
        return Multiplier(len(residual.terms), lambda signs: bootstrap(residual, signs))

    def witness(self, samples: Samples, theta: HostArray, x: HostArray) -> HostArray:
        points = self._to_points(self.family.to_real_line(x[None]), samples.whitening)
        inside = np.isfinite(points).all(axis=-1, keepdims=True)
        field = self._at(samples, theta, False, np.where(inside, points, 0.0))[:, 0]
        if samples.whitening is not None:
            field = field @ invert_lower(samples.whitening[1])
        return np.asarray(np.where(inside, field, np.nan)[0])


def _mean_and_factor(z: HostArray) -> tuple[HostArray, HostArray]:
    _, n, d = z.shape
    mean = z.mean(axis=1, keepdims=True)
    spread = z.std(axis=1, keepdims=True)
    spread[~(spread > 0)] = 1.0
    standard = np.nan_to_num((z - mean) / spread, copy=False)
    # With too few rows for a covariance, only the columns' scales are used.
    if n <= d + 1:
        return mean, spread.mT * np.eye(d)
    # The floor keeps the factor invertible where a column repeats another.
    return mean, spread.mT * (scatter_root(standard) + 1e-14 * np.eye(d))


def _coordinates(fields: HostArray, basis: HostArray) -> HostArray:
    """Turn fields at the landmarks, `(batch, c, rank, d)`, into `(batch, c, features)`."""
    batch, c, rank, d = fields.shape
    return np.asarray(fields.mT.reshape(batch, c * d, rank) @ basis).reshape(batch, c, -1)


def _geometry(kernel: Kernel, x: Array, scores: Array, tangents: Array) -> Geometry:
    return SteinResidual(x, scores, kernel, tangents).geometry()


def _at(kernel: Kernel, points: Array, x: Array, scores: Array, tangents: Array) -> Array:
    return SteinResidual(x, scores, kernel, tangents).at(points)


def _resample(
    static: tuple[Bootstrap, Kernel], signs: Array, x: Array, scores: Array, tangents: Array
) -> tuple[Array, Array]:
    bootstrap, kernel = static
    return bootstrap(SteinResidual(x, scores, kernel, tangents), signs)
