"""The likelihood of a linear mixed model, whose coefficients and scale have closed forms.

With effects of covariance σ²ΛΛᵀ, a group's rows have covariance σ²V_g, V_g = I + Z_g ΛΛᵀ Z_gᵀ. Let
S be the least value of Σ r_gᵀ V_g⁻¹ r_g over the coefficients. Minus twice the log likelihood is

    Σ log |V_g| + ν (1 + log(2πS/ν)),  with ν = n.

REML takes ν = n − p, and adds log |XᵀV⁻¹X| (Bates, Mächler, Bolker and Walker 2015). The solver
searches Λ alone, and a step costs as much as the groups, however many rows they have.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from cgof._arrays import Array, dot, epsilon, join, like, merge_last, namespace, or_else
from cgof._arrays.gauss_newton import StepRules, gauss_newton
from cgof._arrays.geometry import Geometry
from cgof._arrays.linear import cholesky, invert_lower, log_volume, multiply
from cgof._processes.mixed.groups import Groups, factor_of, triangle
from cgof._processes.regression.likelihood import STEPS, positive


class _Sums(NamedTuple):
    """All that a fit needs of a batch of responses."""

    between: Array
    """Q_gᵀy, `(batch, G, q, 1)`."""
    products: Array
    """Those of the rest of y with the design, `(batch, p, 1)`."""
    squares: Array


class _Solution(NamedTuple):
    whitener: Array
    design: Array
    """L_g⁻¹Q_gᵀX, times a root of (XᵀV⁻¹X)⁻¹."""
    residuals: Array
    """L_g⁻¹Q_gᵀr."""
    coefficients: Array
    variance: Array
    value: Array


@dataclass(frozen=True, eq=False)
class NormalLikelihood:
    groups: Groups
    centre: Array
    """The plain regression's fitted values. Taking them off first keeps the sums' digits."""
    origin: Array
    """Its coefficients."""
    between: Array
    """Q_gᵀX, `(G, q, p)`."""
    within: Array
    """The rest of X, `(p, n)`."""
    restricted: bool

    def fit(self, tolerance: float, start: Array, rows: Any) -> tuple[Array, Array, Array]:
        """Return θ, −2·mean(log likelihood), and whether the fit converged, for each data set.

        The shifts in θ are those that leave independent residuals of variance σ².
        """
        xp, p, y = namespace(start), self.within.shape[0], rows.x[..., 0] - self.centre
        between = self.groups.project(y)
        rest = y - self.groups.expand(between)
        sums = _Sums(between.mT[..., None], (rest @ self.within.mT)[..., None], dot(rest, rest))
        entries, value, converged = gauss_newton(
            self._geometry,
            start[:, p + 1 :] / xp.exp(start[:, p : p + 1]),
            steps=STEPS,
            tolerance=tolerance + epsilon(start),
            args=(sums,),
            full_output=True,
            _rules=StepRules(scale=1.0),
        )
        found = self._solve(entries, sums)
        shifts = sums.between - self.between @ found.coefficients[:, None, ...] - found.residuals
        scale, coefficients = xp.sqrt(found.variance)[:, None], found.coefficients[..., 0]
        theta = self.origin + coefficients, xp.log(scale), scale * entries
        # A rounded value is fitted as exact, and counts by the width of its cell.
        low, high = rows.ends()
        value = value - 2 * xp.mean(xp.log(or_else(high > low, high - low, 1.0)), axis=-1)
        return join([*theta, merge_last(shifts[..., 0].mT)], -1), value, converged

    @property
    def _freedom(self) -> int:
        return int(self.within.shape[1] - self.restricted * self.within.shape[0])

    def _solve(self, entries: Array, sums: _Sums) -> _Solution:
        """Generalised least squares."""
        xp, (count, q, p) = namespace(entries), self.between.shape
        whitener = self.groups.whitener(factor_of(entries, q))
        design = xp.reshape(multiply(whitener, self.between), (entries.shape[0], count * q, p))
        y = xp.reshape(multiply(whitener, sums.between), (entries.shape[0], count * q, 1))
        root = invert_lower(cholesky(self.within @ self.within.mT + design.mT @ design))
        fitted, design = root @ (sums.products + design.mT @ y), design @ root.mT
        squares = sums.squares + xp.sum(y * y, axis=(1, 2)) - xp.sum(fitted * fitted, axis=(1, 2))
        variance = squares / self._freedom
        volume = xp.sum(log_volume(whitener), axis=-1) + int(self.restricted) * log_volume(root)
        return _Solution(
            whitener,
            xp.reshape(design, (entries.shape[0], count, q, p)),
            xp.reshape(y - design @ fitted, (-1, count, q, 1)),
            root.mT @ fitted,
            variance,
            self._freedom * (1 + xp.log(2 * math.pi * variance)) - 2 * volume,
        )

    def _geometry(self, entries: Array, sums: _Sums) -> Geometry:
        """Fisher's scoring in Ψ = ΛΛᵀ, with the bend of that map, which a variance of 0 needs."""
        xp, q, n = namespace(entries), self.between.shape[1], self.within.shape[1]
        found, units = self._solve(entries, sums), like(triangle(q), entries)
        loadings = multiply(found.whitener, self.groups.factors).mT
        precisions = merge_last(multiply(loadings, loadings.mT))  # Z_gᵀV_g⁻¹Z_g
        scores = [found.residuals / xp.sqrt(found.variance)[:, None, None, None]]
        scores = multiply(loadings, join(scores + [found.design] * self.restricted, -1))
        scores = merge_last(xp.permute_dims(scores, (0, 2, 1, 3)))
        total = xp.sum(precisions, axis=1)[..., None]
        slope = xp.reshape(total, (-1, q, q)) - scores @ scores.mT  # in Ψ

        moves = units @ factor_of(entries, q).mT[:, None, ...]
        moves = merge_last(moves + moves.mT)  # of Ψ, for each entry of Λ
        pairs = xp.reshape(precisions.mT @ precisions, (-1, q, q, q, q))
        pairs = xp.reshape(xp.permute_dims(pairs, (0, 2, 3, 4, 1)), (-1, q * q, q * q))
        information = moves @ (pairs - total * total.mT / n) @ moves.mT
        bend = merge_last(positive(slope)[:, None, ...] @ units) @ merge_last(units).mT
        gradient = dot(moves, merge_last(slope)[:, None, :])
        return Geometry(found.value / n, gradient / (2 * n), (information / 2 + bend) / n)
