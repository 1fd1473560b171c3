"""A plan: the choices of a test of points, whether the user made them or `composite_test` did."""

from dataclasses import dataclass
from typing import Any

from cgof._discrepancies.moments import Moment
from cgof._views.kernel import PointView
from cgof.estimators._distance import Distance


@dataclass(frozen=True, kw_only=True)
class Plan:
    distance: Distance
    """The discrepancy, with the kernel of the fit."""
    views: tuple[PointView, ...]
    bootstrap: str
    estimator: Any
    aggregated: bool = True
    fit_each_view: bool = False
    """Whether each view is minimised by itself, and not read at the shared fit."""
    median: float | None = None
    """The data's median heuristic, if each replicate is to take its own in place of it."""
    replicate_rows: int | None = None
    """The most rows of a parametric replicate, where that many all but reach the limit."""
    moments: dict[Moment, float] | None = None
    """The weights of Mardia's moments, if they are to be judged by their limits for a normal."""
    fallback: "Plan | None" = None
    """What to do if Markov chains do not mix. Without it they are used, with a warning."""
    no_draws: str | None = None
    """Why there are no draws, where that was not the user's choice."""
    warnings: tuple[str, ...] = ()

    @property
    def refits(self) -> bool:
        return self.bootstrap == "parametric"
