"""Sums over groups of any sizes, and a predictor that has an effect for each group."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cgof._arrays import Array, HostArray, identity, like, namespace
from cgof._arrays.backend import backend_of
from cgof._arrays.linear import cholesky, invert_lower, multiply
from cgof.models._regression.predictors import Linear, RowModel

_CONSTANT = 1e-12
"""Of a column whose mean square is 1, a group's sum of squares below this is rounding."""


class Groups(NamedTuple):
    """The design of the q effects in each of G groups, factored as Z_g = Q_g R_g."""

    codes: Array
    """Each row's group, `(n,)`."""
    basis: Array
    """The Q_g, row by row, `(q, n)`. A column is zero in a group with too few rows for it."""
    factors: Array
    """The R_g, `(G, q, q)`."""

    @classmethod
    def of(cls, codes: HostArray, design: HostArray) -> "Groups":
        """Factor a `(q, n)` design by Gram and Schmidt's method, in all groups at once."""
        groups = cls(codes, np.zeros(design.shape), np.zeros((codes.max() + 1, 0, 0)))
        for column, vector in zip(design, groups.basis, strict=True):
            rest = groups.within(groups.within(column))
            squares = groups.to_rows(groups.totals(rest**2))
            vector[:] = rest / np.sqrt(np.where(squares > _CONSTANT, squares, np.inf))
        return groups._replace(factors=groups.project(design).T.copy())

    def totals(self, values: Array) -> Array:
        """Sum `(..., n)` values over each group: `(..., G)`."""
        xp, (*batch, n), count = namespace(values), values.shape, self.factors.shape[0]
        flat = xp.reshape(values, (math.prod(batch), n))
        sums = backend_of(values).bincount(xp.broadcast_to(self.codes, flat.shape), flat, count)
        return xp.reshape(sums, (*batch, count))

    def to_rows(self, values: Array) -> Array:
        """Give each row its group's value."""
        return namespace(values).take(values, self.codes, axis=values.ndim - 1)

    def project(self, values: Array) -> Array:
        """Return Q_gᵀ·values, `(..., q, G)`."""
        return self.totals(values[..., None, :] * self.basis)

    def expand(self, coordinates: Array) -> Array:
        """Return Q_g·coordinates, `(..., n)`."""
        return namespace(coordinates).sum(self.to_rows(coordinates) * self.basis, axis=-2)

    def within(self, values: Array) -> Array:
        """Return what no effects of the groups can fit."""
        return values - self.expand(self.project(values))

    def whitener(self, factor: Array) -> Array:
        """Return L_g⁻¹, `(..., G, q, q)`, where L_g L_gᵀ = I + R_g Λ Λᵀ R_gᵀ.

        That is the covariance of Q_gᵀy, if the errors have variance 1 and the effects have ΛΛᵀ.
        """
        loadings = multiply(self.factors, factor[..., None, :, :])
        covariance = multiply(loadings, loadings.mT) + identity(factor.shape[-1], factor)
        return invert_lower(cholesky(covariance))

    def whitened(self, values: HostArray, factor: HostArray) -> HostArray:
        """Map `(k, n)` values as one would residuals, to make them independent with variance 1."""
        between = self.project(values).T
        return np.asarray(values - self.expand((between - self.whitener(factor) @ between).T))


def triangle(q: int) -> HostArray:
    """Return the `(q(q + 1)/2, q, q)` matrices of which a lower triangular one is a sum."""
    return np.eye(q * q)[np.tri(q, dtype=bool).ravel()].reshape(-1, q, q)


@dataclass(frozen=True, eq=False)
class GroupedLinear(Linear):
    """A linear predictor that is shifted in each group.

    A mixed model's θ is the regression's; then the lower triangle of the Cholesky factor of the
    effects' covariance; and last the `(q, G)` shifts, as coordinates in the Q_g.
    """

    groups: Groups

    @classmethod
    def put_in(cls, model: RowModel, groups: Groups) -> RowModel:
        first, *others = model.predictors
        return replace(model, predictors=(cls(**vars(first), groups=groups), *others))

    def shifts(self, theta: Array) -> Array:
        count, q, _ = self.groups.factors.shape
        own = namespace(theta).reshape(theta[..., -q * count :], (*theta.shape[:-1], q, count))
        return self.groups.expand(own)

    def at(self, theta: Array) -> Array:
        return super().at(theta) + self.shifts(theta)


def factor_of(entries: Array, q: int) -> Array:
    """Return the lower triangular `(..., q, q)` matrices that have these entries."""
    return namespace(entries).sum(entries[..., None, None] * like(triangle(q), entries), axis=-3)
