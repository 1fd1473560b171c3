"""Residuals as short vectors, by Nyström's method, which makes all work linear in n.

A function is replaced by its projection on the span of k(z, ·) at a few landmarks z. With
K = L Lᵀ the kernel matrix of the landmarks, the coordinates of that projection in an orthonormal
basis are L⁻¹ f(z).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cgof._arrays import Array, HostArray, identity, indices_like, join, like, namespace
from cgof._arrays.backend import backend_of
from cgof._arrays.geometry import Geometry, coordinate_geometry
from cgof._arrays.linear import cholesky, invert_lower
from cgof._discrepancies.residual import Residual

GROUPS = 2048
"""The most signs in one replicate. Above that, observations share a sign in groups."""
_CANDIDATES = 1024


def default_rank(d: int, p: int) -> int:
    return max(64 if d == 1 else 128 if d == 2 else 256, 2 * p)


def candidates(points: Array, rank: int) -> Array:
    """Return the rows of each data set among which its landmarks are chosen."""
    return points[:, : min(points.shape[1], max(_CANDIDATES, 2 * rank)), :]


def choose_landmarks(points: Array, rank: int) -> Array:
    """Pick rows of each shuffled data set: half as they come, and half to fill the gaps.

    A replicate uses its own rows, as the data does. Shared landmarks would favour the data set
    that they came from, and cost the test its level.
    """
    xp, (batch, n, d) = namespace(points), points.shape
    if rank >= n:
        return points
    columns = xp.stack(xp.unstack(candidates(points, rank), axis=2), axis=1)

    def pick(gaps: Array, index: Array) -> tuple[Array, Array]:
        row = xp.where(index <= rank // 2, index, xp.astype(xp.argmax(gaps, axis=1), index.dtype))
        chosen = xp.take_along_axis(
            columns, xp.broadcast_to(row[:, None, None], (batch, d, 1)), axis=2
        )
        return xp.minimum(gaps, xp.sum((columns - chosen) ** 2, axis=1)), chosen[..., 0]

    gaps = xp.full_like(columns[:, 0, :], xp.inf)
    _, chosen = backend_of(points).scan(pick, gaps, indices_like(np.arange(rank), points))
    return xp.moveaxis(chosen, 0, 1)


def group_terms(mean: Callable[..., Array], arrays: tuple[Array, ...], count: int) -> Array:
    """Split a mean over the rows of `(1, n, d)` arrays into the terms of at most `count` groups.

    `mean` maps `(groups, size, d)` arrays to each group's own mean.
    """
    xp, (_, n, d) = namespace(arrays[0]), arrays[0].shape
    size, larger = divmod(n, min(n, count))
    edge, parts = larger * (size + 1), []
    for start, stop, length in (0, edge, size + 1), (edge, n, size):
        if stop > start:
            groups = tuple(xp.reshape(a[0, start:stop, :], (-1, length, d)) for a in arrays)
            parts.append(backend_of(arrays[0]).map(mean, groups, length) * (length / n))
    return xp.concat(parts)


def group_sizes(n: int, count: int) -> HostArray:
    """Return the number of rows that `group_terms` puts in each of `count` groups."""
    return n // count + (np.arange(count) < n % count)


def group_of_rows(n: int) -> HostArray:
    """Return the group of each row, of at most `GROUPS`."""
    return np.repeat(np.arange(min(n, GROUPS)), group_sizes(n, min(n, GROUPS)))


def group_shares(n: int, count: int, model: Array) -> Array:
    """Return the fraction of the rows that is in each group, as a column."""
    return like(group_sizes(n, count)[:, None] / n, model)


def centred(terms: Array, n: int) -> Array:
    """Take from each group's term its share of their sum."""
    return terms - group_shares(n, terms.shape[0], terms) * namespace(terms).sum(terms, axis=0)


def nystrom_basis(matrix: Array, precision: float, contrasts: bool) -> Array:
    """Return B such that `values @ B` are the coordinates, given the landmarks' kernel matrix.

    With `contrasts` the span is that of k(z_j, ·) − k(z_0, ·). The Energy kernel is positive
    definite only there.
    """
    xp = namespace(matrix)
    if contrasts:
        matrix = matrix[..., 1:, :] - matrix[..., :1, :]
        matrix = matrix[..., 1:] - matrix[..., :1]
    size = matrix.shape[-1]
    # Close landmarks make the matrix singular; the jitter stops rounding from being amplified.
    scale = xp.linalg.trace(matrix)[..., None, None] / size
    jitter = precision**0.6 * xp.where(scale == 0, xp.ones_like(scale), scale)
    inverse = invert_lower(cholesky(matrix + jitter * identity(size, matrix))).mT
    return join([-xp.sum(inverse, axis=-2, keepdims=True), inverse], -2) if contrasts else inverse


@dataclass(frozen=True)
class FeatureResidual:
    """A residual in coordinates, with its terms summed in groups that each share one sign."""

    n: int
    features: Array
    terms: Array
    """One row per group, ready for its bootstrap: centred if that one needs it."""

    def geometry(self) -> Geometry:
        return coordinate_geometry(self.features)

    def multiplied(self, signs: Array, centred: bool) -> tuple[Array, Array]:
        residuals = signs @ self.terms
        norms = namespace(signs).sum(residuals * residuals, axis=-1)
        return norms, residuals @ self.features[1:, :].mT


@dataclass(frozen=True)
class ProjectedTangents:
    """An exact residual whose tangents are known only in coordinates.

    The projected tangents lie in the landmarks' span, so their inner products with the exact
    residual are those with its projection.
    """

    exact: Residual
    projected: FeatureResidual

    @property
    def n(self) -> int:
        return self.exact.n

    def geometry(self) -> Geometry:
        return self.projected.geometry()._replace(distance=self.exact.geometry().distance)

    def multiplied(self, signs: Array, centred: bool) -> tuple[Array, Array]:
        norms = self.exact.multiplied(signs, centred)[0]
        return norms, self.projected.multiplied(signs, centred)[1]


def with_projected_tangents(exact: Residual, projected: tuple[Array, Array] | None) -> Residual:
    """Give a residual the tangents of `(features, terms)`, if there are any."""
    if projected is None:
        return exact
    return ProjectedTangents(exact, FeatureResidual(exact.n, *projected))
