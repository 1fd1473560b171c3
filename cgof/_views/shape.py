"""Views of the shape of normal scores: three KSDs and three Stein moments.

For a standard normal z and any f, the Stein term f′(z) − z·f(z) has mean zero. A moment is its mean
over the rows for one f. A KSD is the largest such mean over the unit ball of a Gaussian kernel
(Liu, Lee and Jordan 2016; Chwialkowski, Strathmann and Gretton 2016).
`_discrepancies/score_views.py` has the functions, and docs/normal-scores.md the derivation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from cgof._arrays import Array, HostArray, namespace, or_else
from cgof._discrepancies.normal_scores import stein_residual
from cgof._discrepancies.score_views import VIEWS, excess_below, view_statistics
from cgof._engine.parts import Statistic, View
from cgof._transforms.normal_scores import Residuals
from cgof.kernels import Gaussian

_MATCHED = 0.01
"""Times 1/√n, a gap between two CDFs that only a fit's tolerance can have left."""


@dataclass(frozen=True)
class ShapeViews(View):
    n: int
    weight: float = 1.0
    """That of all six together."""
    prefix: str = ""
    """Sets their names apart from those of other views."""

    @property
    def measure(self) -> Callable[[Residuals], Array]:
        return _statistics

    @property
    def in_standard_errors(self) -> Callable[[Residuals], Array]:
        return partial(_cdf_gaps, 2 * self.n**0.5)

    def read(self, table: HostArray) -> list[Statistic]:
        return [
            Statistic(
                self.prefix + view.name,
                self.weight * view.weight,
                self.n * column,
                Gaussian(view.lengthscale) if view.lengthscale else None,
            )
            for view, column in zip(VIEWS, table.T, strict=True)
        ]


class FewCellViews(ShapeViews):
    """Where a fit can match the count in every cell, its last digits must not decide the test."""

    @property
    def measure(self) -> Callable[[Residuals], Array]:
        return partial(_unless_matched, _MATCHED / self.n**0.5)


def _residual(rows: Residuals) -> Array:
    assert rows.scores is not None
    return stein_residual(rows.scores, rows.counts) * rows.factor[:, None]


def _statistics(rows: Residuals) -> Array:
    return view_statistics(_residual(rows))


def _cdf_gaps(unit: float, rows: Residuals) -> Array:
    return unit * excess_below(_residual(rows))


def _unless_matched(tolerance: float, rows: Residuals) -> Array:
    xp, residual = namespace(rows.factor), _residual(rows)
    is_matched = xp.max(xp.abs(excess_below(residual)), axis=-1, keepdims=True) < tolerance
    return or_else(~is_matched, view_statistics(residual), 0.0)
