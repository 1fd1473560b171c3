"""The likelihood of any family with one effect a group, by adaptive Gauss-Hermite quadrature.

A group's likelihood is ∫ ϕ(u) Π_i f(y_i | η_i + τu) du. The nodes are centred at the mode of the
integrand, and scaled by its curvature there (Liu and Pierce 1994). They also give the posterior of
u, and so the derivatives: the gradient is the mean of the group's score, and the information is the
mean of its information less the variance of its score (Louis 1982).

Where the rows pin u down, as large counts do, those two are huge and nearly equal. So θ is
differentiated with u moving along, by −H_uθ/H_uu for a mean curvature H. The integral is the same.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cgof._arrays import Array, join, like, namespace
from cgof._arrays.backend import backend_of
from cgof._arrays.gauss_newton import StepRules, gauss_newton
from cgof._arrays.geometry import Geometry
from cgof._processes.mixed.groups import Groups
from cgof._processes.regression.likelihood import STEPS, derivatives, positive, weighted_gram
from cgof.models._regression.predictors import RowModel

_MODE_TOLERANCE = 1e-3
"""A squared distance, in the posterior's spread. The nodes need only lie near the mode."""
_MODE_RULES = StepRules(np.ones(1), scale=1.0, exact_curvature=True, leaps=True)


@dataclass(frozen=True, eq=False)
class Quadrature:
    groups: Groups
    model: RowModel
    """The plain regression. Its θ is followed by τ."""
    rules: StepRules
    n_nodes: int

    def fit(self, tolerance: float, start: Array, rows: Any) -> tuple[Array, Array, Array]:
        """Return θ, −2·mean(log likelihood), and whether the fit converged, for each data set.

        The shifts in θ are τû/(1 + s), for a posterior with mode û and spread s. The mode itself
        would leave a group's mean residual too small; for a normal response this leaves it with
        just the variance that independent residuals give.
        """
        xp, sizes = namespace(start), self.groups.factors[:, 0, 0]
        modes = self._posterior(start, rows, xp.zeros_like(start[:, :1] * sizes))[0]
        theta, value, converged = gauss_newton(
            self._geometry,
            start,
            steps=STEPS,
            tolerance=tolerance + self.model.family.precision_at(start),
            args=(rows, modes),
            full_output=True,
            _rules=self.rules,
        )
        modes, spreads = self._posterior(theta, rows, modes)
        return join([theta, sizes * theta[:, -1:] * modes / (1 + spreads)], -1), value, converged

    def _derivatives(
        self, predictors: list[Array], rows: Any, effects: Array, count: int
    ) -> tuple[Array, dict[int, Array], dict[tuple[int, int], Array]]:
        shifted = [predictors[0] + self.groups.to_rows(effects), *predictors[1:]]
        return derivatives(self.model, shifted, rows, list(range(count)))

    def _posterior(self, theta: Array, rows: Any, guess: Array) -> tuple[Array, Array]:
        """Return the mode of each group's u, `(batch, G)`, and the spread there."""
        at = partial(self._given, self.model.at(theta), theta[:, -1:], rows)
        modes, _ = gauss_newton(
            at, guess[..., None], steps=STEPS, tolerance=_MODE_TOLERANCE, _rules=_MODE_RULES
        )
        return modes[..., 0], at(modes).gram[..., 0, 0] ** -0.5

    def _given(self, predictors: list[Array], tau: Array, rows: Any, u: Array) -> Geometry:
        """Return the geometry of each group's −2·log posterior."""
        xp, totals, u = namespace(u), self.groups.totals, u[..., 0]
        values, slopes, bends = self._derivatives(predictors, rows, tau * u, 1)
        gradient, gram = u - tau * totals(slopes[0]), 1 + tau * tau * xp.abs(totals(bends[0, 0]))
        return Geometry(u * u - 2 * totals(values), gradient[..., None], gram[..., None, None])

    def _geometry(self, theta: Array, rows: Any, guess: Array) -> Geometry:
        xp, groups, n = namespace(theta), self.groups, self.groups.codes.shape[0]
        predictors, tau = self.model.at(theta), theta[:, -1:]
        # Each part of θ, by its predictor, a power of u, and its design: τ is the coefficient of u.
        parts = [(j, 0, each.with_slopes(theta)[1]) for j, each in enumerate(self.model.predictors)]
        parts.append((0, 1, like(np.ones((1, 1)), theta)))
        nodes, masses = np.polynomial.hermite_e.hermegauss(self.n_nodes)
        modes, spreads = self._posterior(theta, rows, guess)
        us = modes + spreads * like(nodes[:, None, None], theta)

        def at_node(_: None, u: Array) -> tuple[None, tuple[Any, ...]]:
            values, slopes, bends = self._derivatives(predictors, rows, tau * u, len(predictors))
            scores = join([slopes[j][:, None, :] * design for j, _, design in parts], -2)
            return None, (groups.totals(values), groups.totals(scores), bends)

        logs, scores, bends = backend_of(theta).scan(at_node, None, us)[1]
        prior = np.log(masses / masses.sum()) + nodes**2 / 2
        logs = logs - us * us / 2 + like(prior[:, None, None], theta)
        weights = xp.exp(logs - (peaks := xp.max(logs, axis=0)))
        value = -2 * xp.sum(peaks + xp.log(spreads * xp.sum(weights, axis=0)), axis=-1)
        weights = weights / xp.sum(weights, axis=0)
        powers = [groups.to_rows(each) for each in (weights, weights * us, weights * us * us)]

        def bend(j: int, k: int, power: int) -> Array:
            return xp.sum(powers[power] * bends[min(j, k), max(j, k)], axis=0)

        blocks = [
            [weighted_gram(x, bend(j, k, a + b), z) for k, b, z in parts] for j, a, x in parts
        ]
        shift = scores[..., -1, :]  # the score of a group's first predictor
        across = [
            tau[..., None] * groups.totals(bend(0, j, a)[:, None, :] * x) for j, a, x in parts
        ]
        across = join([*across[:-1], across[-1] + xp.sum(weights * shift, axis=0)[:, None, :]], -2)
        moves = across / (1 + tau * tau * xp.abs(groups.totals(bend(0, 0, 0))))[:, None, :]
        scores = join([scores[..., :-1, :], (us * shift)[..., None, :]], -2)
        scores = scores + moves * (tau * shift - us)[..., None, :]
        means = xp.sum(weights[..., None, :] * scores, axis=0)
        variance = xp.sum((weights[..., None, :] * (scores - means)) @ (scores - means).mT, axis=0)
        curvature = join([join(row, -1) for row in blocks], -2) + moves @ across.mT + variance
        return Geometry(value / n, -xp.sum(means, axis=-1) / n, positive(-curvature / n))
