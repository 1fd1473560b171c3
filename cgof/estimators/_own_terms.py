"""Keep out of the corrected bootstrap the terms in which a row meets itself.

Signs imitate a sum of terms whose mean is zero. A row's term ξ_i has no such mean where it is
measured by something made of that same row: the statistic adds those parts up, while a replicate's
signs cancel them. They fall as 1/n but grow with the dimension, and can outweigh all else. A row
meets itself as a landmark, and in its own share of the KSD's tangents.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, dot, epsilon, indices_like, join, merge_last, namespace
from cgof._arrays.backend import backend_of
from cgof._arrays.geometry import Geometry
from cgof._arrays.linear import solve_gram
from cgof._arrays.transfer import convert
from cgof._discrepancies import features
from cgof._discrepancies.residual import Residual
from cgof._discrepancies.stein import SteinResidual
from cgof.estimators._distance import Bootstrap, Distance, FeatureTerms
from cgof.estimators._ksd import Ksd
from cgof.estimators._objective import Samples
from cgof.estimators._pool_mmd import PoolMmd
from cgof.kernels._base import Kernel
from cgof.kernels._distances import squared_distances

_MOST_ROWS = 2**16
"""Past this, own terms matter only in thousands of dimensions, since they go as d^1.5 / n."""
_FEWEST_COLUMNS = 3
"""In a plane they do no harm, and leaving them out cost 13 points of power against heavy tails."""


def terms_and_own(
    distance: Distance, samples: Samples, theta: Array, corrected: bool
) -> tuple[Any, Array | None]:
    """Return `distance.terms`, and for a corrected KSD each term's own part of the gradient."""
    terms = distance.terms(samples, theta, corrected)
    _, n, d = samples.x.shape
    if not corrected or n > _MOST_ROWS or d < _FEWEST_COLUMNS or isinstance(distance, PoolMmd):
        return terms, None
    if isinstance(terms, FeatureTerms) and samples.landmarks.shape[1] < n:
        terms = _without_own_landmarks(distance, samples, theta, terms)
    if not (theta.shape[1] and isinstance(distance, Ksd)):
        return terms, None
    if isinstance(terms, FeatureTerms):
        return terms, _own_gradients_on_landmarks(distance, samples, theta, terms.terms)
    return terms, distance.kernel_sums(_own_gradients, *terms)


def resampled(
    distance: Distance, bootstrap: Bootstrap, n: int, terms: Any, own: Array | None, signs: Array
) -> Any:
    """Run a bootstrap on what `terms_and_own` gave."""

    def on_distinct_pairs(residual: Residual, signs: Array) -> Any:
        return bootstrap(
            DistinctPairs(n, residual, convert(own, signs), residual.geometry()), signs
        )

    return distance.resample(bootstrap if own is None else on_distinct_pairs, n, terms, signs)


@dataclass(frozen=True)
class DistinctPairs:
    """A residual whose gradient g = Σ_ij ⟨ξ_i, t_j⟩ / n² leaves out i = j, as a U-statistic does.

    The statistic stays the paper's. What it would gain by that change is taken from each replicate.
    """

    n: int
    residual: Residual
    own: Array
    """⟨ξ_i, t_i⟩ / n², as `(terms, p)`."""
    whole: Geometry

    def geometry(self) -> Geometry:
        return self.whole

    def multiplied(self, signs: Array, centred: bool) -> tuple[Array, Array]:
        xp, (_, gradient, gram) = namespace(signs), self.whole
        both = xp.stack([gradient, gradient - xp.sum(self.own, axis=0)])
        absorbed = dot(both, solve_gram(gram, both, damping=epsilon(signs) ** 0.7))
        norms, gradients = self.residual.multiplied(signs, centred)
        return norms + absorbed[1] - absorbed[0], gradients - signs @ self.own


def _without_own_landmarks(
    distance: Distance, samples: Samples, theta: Array, given: FeatureTerms
) -> FeatureTerms:
    """Project the term of each row that is a landmark on the other landmarks alone.

    Its value f_j at its own landmark gives way to what the others predict. With A = K⁻¹, that takes
    off (Af)_j / A_jj, the leave-one-out residual of kernel interpolation.
    """
    xp, n, basis = namespace(theta), samples.x.shape[1], samples.basis[0, ...]
    landmarks, candidates = samples.landmarks, features.candidates(samples.points, basis.shape[0])
    rows = xp.argmin(squared_distances(candidates[0, ...].mT, landmarks[0, ...].mT), axis=1)
    if isinstance(distance, Ksd):
        arrays = samples.x, samples.points, distance.kernel_scores(samples, theta, False)[0]
        x, points, scores = (xp.take(each[0, ...], rows, axis=0)[:, None, :] for each in arrays)
        values = distance._at(landmarks, x, points, scores, None)[:, 0, ...]
    else:
        matrix = distance.kernel_sums(_matrix, landmarks, landmarks)
        values = (samples.data_values - matrix)[0, ..., None]
    inverse = basis @ basis.mT
    residuals = inverse[:, None, :] @ values / xp.linalg.diagonal(inverse)[:, None, None]
    own = merge_last(residuals.mT * basis[:, None, :]) / n
    groups = xp.take(indices_like(features.group_of_rows(n), own), rows)
    belongs = indices_like(np.arange(given.terms.shape[0])[:, None], own) == groups
    residual = given.features[:1, :] - xp.sum(own, axis=0)
    return FeatureTerms(
        join([residual, given.features[1:, :]], -2),
        given.terms - xp.astype(belongs, own.dtype) @ own,
    )


def _own_gradients(kernel: Kernel, points: Array, scores: Array, tangents: Array) -> Array:
    """Since t_i = ∂s_i k(x_i, ·), its product with ξ_i is ∂s_i · ξ_i(x_i)."""
    alone = points[:, None, :]
    values = SteinResidual(alone, scores[:, None, :], kernel).at(alone)[:, 0, 0, :]
    return dot(tangents, values).mT / points.shape[0] ** 2


def _own_gradients_on_landmarks(ksd: Ksd, samples: Samples, theta: Array, terms: Array) -> Array:
    xp, (_, n, d), basis = namespace(theta), samples.x.shape, samples.basis[0, ...]
    weights = xp.reshape(
        xp.reshape(terms, (-1, basis.shape[1])) @ basis.mT, (terms.shape[0], d, -1)
    )

    def of_rows(x: Array, points: Array, groups: Array) -> Array:
        matrix = ksd.kernel_sums(_matrix, samples.landmarks[0, ...], points)
        values = dot(xp.take(weights, groups, axis=0), matrix[:, None, :])
        tangents = ksd.kernel_scores(samples._replace(x=x[None, ...]), theta, True)[1]
        return dot(tangents[0, ...], values).mT

    given = (
        samples.x[0, ...],
        samples.points[0, ...],
        indices_like(features.group_of_rows(n), terms),
    )
    own = backend_of(terms).map(of_rows, given, d * (basis.shape[0] + theta.shape[1]))
    return features.group_terms(lambda g: xp.mean(g, axis=1), (own[None, ...],), features.GROUPS)


def _matrix(kernel: Kernel, landmarks: Array, points: Array) -> Array:
    return kernel._matrix(landmarks.mT, points.mT)
