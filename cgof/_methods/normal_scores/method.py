"""The normal-score test: the parametric bootstrap of the views in `_discrepancies/score_views`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, join
from cgof._discrepancies.normal_scores import N_NODES, Scores, stein_residual
from cgof._discrepancies.score_views import LEVELS, VIEWS, excess_below, view_statistics
from cgof._execution.device import Device
from cgof._execution.progress import progress_bar
from cgof._fitting.task import Estimate
from cgof._methods.kernel.plan import Plan
from cgof._methods.kernel.views import View
from cgof._methods.normal_scores import fit
from cgof._methods.normal_scores.departure import describe_departure
from cgof._methods.normal_scores.draws import Draws, draws_for, with_fitted_hints
from cgof._methods.normal_scores.few_cells import few_cells_warning, has_few_cells
from cgof._methods.normal_scores.fitted import ScoreFitted
from cgof._methods.normal_scores.observe import observed_data, reading_of
from cgof._methods.options import Resampling
from cgof._methods.problem import Problem
from cgof._methods.replicates import NullTable, parametric_replicates
from cgof._methods.run import conclude
from cgof._results.record import Result
from cgof.estimators._objective import Fits
from cgof.estimators._observed import Observed
from cgof.kernels import Gaussian
from cgof.models._parameters import Coordinates
from cgof.models._sampling import Streams


@dataclass(frozen=True, eq=False)
class ScoreStatistics:
    """What is computed of each fitted data set. It is pure, and a subclass may add views."""

    model: Any
    coordinates: Coordinates

    def __call__(self, observed: Observed, theta: Array, factor: Array) -> Array:
        """Return a column for each view, then the excess below each of `LEVELS`."""
        scores = self.scores(observed, theta)
        residual = stein_residual(scores, observed.counts) * factor[:, None]
        return join([view_statistics(residual), excess_below(residual)], -1)

    def scores(self, observed: Observed, theta: Array) -> Scores:
        return observed.scores(self.model, self.coordinates.to_params(theta))


@dataclass(frozen=True)
class ScoreSteps:
    """The three steps of the parametric bootstrap."""

    device: Device
    draws: Callable[[Streams, int], Draws]
    refit: Callable[[Any], Fits]
    statistics: ScoreStatistics

    def sample(self, streams: Streams, rows: int) -> Draws:
        return self.draws(streams, rows)

    def estimate(self, draws: Draws, streams: Streams) -> Fits:
        return self.refit(draws.observed)

    def discrepancy(self, draws: Draws, fits: Fits) -> HostArray:
        given = draws.observed, fits.theta, draws.factor
        return np.asarray(self.device.fetch(self.statistics.__call__, *given))


@dataclass(frozen=True)
class ScoreTest:
    """The choices of the test. A model whose rows differ may override any of them."""

    problem: Problem
    kernel_plan: Callable[[Problem], Plan] | None = None
    """Gives the estimator of a density that is known only up to a constant."""

    def views(self) -> tuple[View, ...]:
        """List the views, in the order of the first columns of the statistics."""
        return tuple(
            View(v.name, Gaussian(v.lengthscale) if v.lengthscale else None, v.weight)
            for v in VIEWS
        )

    def statistics(self, found: Estimate) -> ScoreStatistics:
        return ScoreStatistics(self.problem.model, self.problem.coordinates)

    def fit(self, observed: Observed) -> Estimate:
        problem, model = self.problem, self.problem.model
        if reading_of(problem).is_exact and (model._by_row or not model.discrete):
            if model.estimate is not None or not problem.p:
                return fit.by_own_estimator(problem, observed)
            if not model.normalized and model.score and self.kernel_plan:
                return fit.by_score_matching(problem, observed, self.kernel_plan(problem))
        return fit.by_intervals(problem, observed)

    def draws(self, found: Estimate) -> Any:
        """Return a function from streams and a batch size to `Draws`, with a `size` in rows."""
        return draws_for(self.problem, found.theta)

    def fitted(self, found: Estimate, kernel: Any, summaries: HostArray) -> ScoreFitted:
        """`summaries` has the columns of the statistics that follow the views, the data first."""
        return ScoreFitted(self.problem, found, None, kernel, summaries[:, : len(LEVELS)])

    def departure(self, result: Result) -> str | None:
        return describe_departure(result._fitted, result.components)

    def run(self, resampling: Resampling) -> Result:
        problem, device, views = self.problem, self.problem.device, self.views()
        with progress_bar(resampling.n_resamples, resampling.progress) as advance:
            found = self.fit(device.put(observed_data(problem)))
            test = replace(self, problem=with_fitted_hints(problem, found.theta))
            draws = test.draws(found)
            steps = ScoreSteps(device, draws, found.refit, test.statistics(found))
            as_drawn = Draws(observed_data(problem, for_scores=True), np.ones(1), problem.n)
            data = steps.discrepancy(as_drawn, Fits(found.theta[None]))
            elements = 6 * max(N_NODES, draws.size)
            null = parametric_replicates(
                problem, steps, found, replace(resampling, advance=advance), elements, 20 * elements
            )

        table = np.concatenate([problem.n * data, null.statistics])
        if few_cells := has_few_cells(problem, draws):
            # Where a fit matches every count, its last digits must not decide the test.
            table[np.abs(table[:, len(views) :]).max(axis=1) < 0.01 * np.sqrt(problem.n)] = 0
        summaries = table[:, len(views) :] / problem.n
        result = conclude(
            problem,
            resampling,
            NullTable(table[:, : len(views)], null.first_error),
            found,
            views,
            aggregated=True,
            bootstrap="parametric",
            precision=device.precision,
            fitted=lambda kernel: test.fitted(found, kernel, summaries),
        )
        warnings = result.warnings + reading_of(problem).warnings
        if result.reject:
            return replace(result, warnings=warnings, departure=self.departure(result))
        return replace(result, warnings=warnings + (few_cells_warning(problem),) * few_cells)
