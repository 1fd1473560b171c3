"""Residuals as short vectors, by Nyström's method, which makes all work linear in n.

A function is replaced by its projection on the span of k(z, ·) at a few landmarks z. With
K = L Lᵀ the kernel matrix of the landmarks, the coordinates of that projection in an orthonormal
basis are L⁻¹ f(z).
"""

from dataclasses import dataclass

from cgof._arrays import Array, identity, namespace
from cgof._discrepancies.residual import Geometry, Residual


def nystrom_basis(matrix: Array, precision: float, contrasts: bool) -> Array:
    """Return B such that `values @ B` are the coordinates, given the landmarks' kernel matrix.

    With `contrasts` the span is that of k(z_j, ·) − k(z_0, ·). An MMD has no part outside it
    that matters, and the Energy kernel is positive definite only there.
    """
    xp = namespace(matrix)
    span = identity(matrix.shape[-1], matrix)
    if contrasts:
        span = span[:, 1:] - span[:, :1]
        matrix = span.mT @ matrix @ span
    size = matrix.shape[-1]
    # Close landmarks make the matrix singular; the jitter stops rounding from being amplified.
    scale = xp.linalg.trace(matrix)[..., None, None] / size
    jitter = precision**0.6 * xp.where(scale == 0, xp.ones_like(scale), scale)
    factor = xp.linalg.cholesky(matrix + jitter * identity(size, matrix))
    return xp.linalg.solve(factor, span.mT).mT


def feature_geometry(features: Array) -> Geometry:
    """Return the geometry of coordinates `(..., 1 + p, k)`: the residual, then its tangents."""
    products = features @ features.mT
    return Geometry(products[..., 0, 0], products[..., 1:, 0], products[..., 1:, 1:])


@dataclass(frozen=True)
class FeatureResidual:
    """A residual in coordinates, with its terms summed in groups that each share one sign."""

    n: int
    features: Array
    terms: Array
    """One row per group, ready for its bootstrap: centred if that one needs it."""

    def geometry(self) -> Geometry:
        return feature_geometry(self.features)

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
