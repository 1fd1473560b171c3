"""Hyvärinen's objective, mean(‖s‖² + 2 div s), which cures the bias of the minimum-KSD estimate.

The KSD's V-statistic pairs each point with itself, and those terms reward small scores. Where a
density has features far finer than the kernel, little else counts: the fit comes out too wide, and
a true model is rejected. Score matching has no kernel, and no such bias.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, identity, join, like, merge_last, namespace
from cgof._arrays.backend import backend_of
from cgof._arrays.gauss_newton import StepRules
from cgof._arrays.geometry import Geometry
from cgof._arrays.loops import mean_over_rows
from cgof.estimators._ksd import Ksd
from cgof.estimators._objective import Objective, Samples

_STEP = 3e-3
"""The width of the differences that give the divergence, in units of the data's spread."""
_SOME_ROWS = 2**16
_MOST_AXES, _PROBES = 12, 2


@dataclass(frozen=True, kw_only=True, eq=False)
class ScoreMatching(Objective):
    ksd: Ksd
    """It gives the scores, in its own coordinates and on its own scale."""

    @classmethod
    def beside(cls, ksd: Ksd) -> "ScoreMatching":
        return cls(model=ksd.model, tangents=ksd.tangents, ksd=ksd)

    @property
    def held(self) -> Any:
        return self.ksd.held

    def rules(self) -> StepRules:
        return self.ksd.rules()

    def geometry(self, samples: Samples, theta: Array) -> Geometry:
        xp = namespace(theta)

        def means(x: Array) -> tuple[Array, Array]:
            fields, divergences = self._terms(samples, theta, x, True)
            flat = merge_last(fields)
            return flat @ flat.mT / x.shape[1], xp.mean(divergences, axis=-1)

        products, sums = mean_over_rows(
            means, (samples.x,), samples.x.shape[2] * (1 + theta.shape[1])
        )
        gradient = products[:, 1:, 0] + sums[:, 1:]
        return Geometry(products[:, 0, 0] + 2 * sums[:, 0], gradient, products[:, 1:, 1:])

    def balance(self, samples: Samples, theta: Array) -> tuple[Array, Array]:
        """Return Σ‖s‖² over −Σ div s, which is 1 under the model, and one row's largest share."""
        xp, x = namespace(theta), samples.x[:, : min(_SOME_ROWS, samples.x.shape[1]), :]
        scores, divergences = self._terms(samples, theta, x, False)
        sizes = xp.abs(divergences)
        return xp.sum(scores**2) / -xp.sum(divergences), xp.max(sizes) / xp.sum(sizes)

    def _terms(
        self, samples: Samples, theta: Array, x: Array, tangents: bool
    ) -> tuple[Array, Array]:
        """Return the scores, then their tangents, `(batch, 1 + p, n, d)`, and their divergences."""
        xp, support = namespace(x), self.model.support
        z = support.to_real_line(x)
        n, d = z.shape[1:]
        if samples.whitening is None:
            width = _STEP * xp.min(xp.std(z, axis=1))
            axes = identity(d, z)[None, ...]
        else:
            width, axes = _STEP, samples.whitening[1].mT

        def at(_: None, move: Array) -> tuple[None, Array]:
            x = support.clip(support.from_real_line(z + move))
            scores, slopes = self.ksd.kernel_scores(samples._replace(x=x), theta, tangents)
            return None, join([scores[:, None, ...], *([slopes] if tangents else [])], -3)

        def across(total: Array, given: tuple[Array, Array]) -> tuple[Array, None]:
            move, axis = given
            _, sides = scan(at, None, xp.stack([move, -move]))
            return total + xp.sum((sides[0, ...] - sides[1, ...]) * axis, axis=-1) / (
                2 * width
            ), None

        probes = identity(d, z)[:, None, :]
        if d > _MOST_AXES:  # Hutchinson's trace: each row is probed along a few random diagonals.
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, n, d))
            probes = like(signs / _PROBES**0.5, z)
            width = width / (d / _PROBES) ** 0.5
        scan, moves = backend_of(x).scan, width * (probes[:, None, ...] @ axes)
        _, fields = at(None, 0 * moves[0, ...])
        divergences, _ = scan(across, xp.zeros_like(fields[..., 0]), (moves, probes))
        return fields, divergences
