"""The normal-score test: the parametric bootstrap of the views in `_discrepancies/score_views`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, join
from cgof._discrepancies.normal_scores import N_NODES, stein_residual
from cgof._discrepancies.score_views import VIEWS, excess_below, view_statistics
from cgof._execution.device import Device
from cgof._fitting.task import Estimate
from cgof._methods.normal_scores.draws import (
    CellDraws,
    Draws,
    RowDraws,
    draws_for,
    with_fitted_hints,
)
from cgof._methods.normal_scores.few_cells import few_cells_warning, has_few_cells
from cgof._methods.normal_scores.fitted import ScoreFitted
from cgof._methods.normal_scores.observe import observed_data, reading_of
from cgof._methods.problem import Problem
from cgof._methods.replicates import Replicates, parametric_replicates
from cgof._methods.run import Description, View
from cgof._results.record import Result
from cgof.estimators._objective import Fits
from cgof.estimators._observed import Observed
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._sampling import Streams


@dataclass(frozen=True, eq=False)
class ScoreStatistics:
    """What is computed of each fitted data set. It is pure."""

    model: PreparedModel
    with_excess: bool

    def __call__(self, observed: Observed, theta: Array, factor: Array) -> Array:
        """Return a column for each view, then perhaps the excess below each of `LEVELS`."""
        scores = observed.scores(self.model, self.model.coordinates.to_params(theta))
        residual = stein_residual(scores, observed.counts) * factor[:, None]
        views = view_statistics(residual)
        return join([views, excess_below(residual)], -1) if self.with_excess else views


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
class ColumnFit:
    problem: Problem
    """With hints of where the fitted member has its mass."""
    estimate: Estimate
    draws: RowDraws | CellDraws

    @cached_property
    def has_few_cells(self) -> bool:
        return has_few_cells(self.problem, self.draws)

    @cached_property
    def of_data(self) -> HostArray:
        problem, theta = self.problem, self.estimate.theta[None]
        statistics = ScoreStatistics(problem.model, with_excess=True)
        given = observed_data(problem, for_scores=True), theta, np.ones(1)
        return np.asarray(problem.device.fetch(statistics.__call__, *given))


@dataclass(frozen=True)
class NormalScoresMethod:
    problem: Problem
    views: tuple[View, ...]
    """In the order of the first columns of the statistics."""
    estimator: Callable[[Problem, Observed], Estimate]

    def fit(self) -> ColumnFit:
        found = self.estimator(self.problem, self.problem.device.put(observed_data(self.problem)))
        problem = with_fitted_hints(self.problem, found.theta)
        return ColumnFit(problem, found, draws_for(problem, found.theta))

    def replicates(self, fit: ColumnFit) -> Replicates:
        def rough() -> Replicates | None:
            short = fit.draws.shortened() if isinstance(fit.draws, RowDraws) else None
            return None if short is None else _replicates(fit, short)

        return replace(_replicates(fit, fit.draws), rough=rough)

    def describe(self, fit: ColumnFit, table: HostArray) -> Description:
        problem, found = fit.problem, fit.estimate
        if fit.has_few_cells:
            # Where a fit matches every count, its last digits must not decide the test.
            table[np.abs(table[:, len(VIEWS) :]).max(axis=1) < 0.01 * np.sqrt(problem.n)] = 0

        def warnings(result: Result) -> tuple[str, ...]:
            powerless = fit.has_few_cells and not result.reject
            return reading_of(problem).warnings + (few_cells_warning(problem),) * powerless

        return Description(
            views=self.views,
            statistics=table[:, : len(VIEWS)],
            estimate=found,
            fitted=lambda kernel: ScoreFitted(
                problem, found, None, kernel, fit.of_data[:, len(VIEWS) :]
            ),
            precision=problem.device.precision,
            warnings=warnings,
        )


def _replicates(fit: ColumnFit, draws: RowDraws | CellDraws) -> Replicates:
    problem = fit.problem
    statistics = ScoreStatistics(problem.model, with_excess=fit.has_few_cells)
    steps = ScoreSteps(problem.device, draws, fit.estimate.refit, statistics)
    observed = problem.n * fit.of_data[:, : None if fit.has_few_cells else len(VIEWS)]
    elements = 6 * max(N_NODES, draws.size)
    replicates = parametric_replicates(problem, steps, observed, elements, 20 * elements)
    # With few rows the time goes in calls, which threads cannot share.
    return replicates if draws.size > N_NODES else replace(replicates, per_thread=np.inf)
