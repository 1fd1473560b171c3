"""One column as a process: its replicates are recorded as the data was, and fitted likewise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.normal_scores import N_NODES
from cgof._engine.parts import Batch, Cost
from cgof._fitting.task import Estimate
from cgof._problems.observe import observed_data, reading_of
from cgof._problems.problem import Problem
from cgof._processes.column.draws import CellDraws, RowDraws, cell_draws, covering_the_fit
from cgof._processes.family import FamilyProcess, refitted
from cgof.estimators._objective import Fits
from cgof.estimators._observed import Observed

Estimator = Callable[[Problem, Observed], Estimate]


@dataclass(frozen=True, kw_only=True)
class ColumnProcess(FamilyProcess):
    draw: RowDraws | CellDraws

    def on_rows(self, rows: HostArray) -> Self:
        assert isinstance(self.draw, RowDraws)
        reading = reading_of(self.problem)
        padded = self.problem.device.padded_size
        few = reading.coarsening.groups and padded(len(reading.distinct_rows[0])) < len(rows)
        draw = replace(self.draw, stand_in=self.problem.x[None, rows], has_few_kinds=few)
        return replace(self, draw=draw, rows=draw.size, cost=_cost(draw.size))


def alike_rows(problem: Problem, estimator: Estimator) -> ColumnProcess:
    """All rows have one distribution. If they share their cells too, a replicate is its counts."""
    found = _fit(problem, estimator)
    problem = covering_the_fit(problem, found.theta)
    if reading_of(problem).partition is None:
        return _process(problem, found, RowDraws.at(problem, found.theta))
    return _process(problem, found, cell_draws(problem, found.theta))


def unlike_rows(problem: Problem, estimator: Estimator) -> ColumnProcess:
    """Each row has its own distribution, as with its own number of trials."""
    found = _fit(problem, estimator)
    return _process(problem, found, RowDraws.at(problem, found.theta))


def _fit(problem: Problem, estimator: Estimator) -> Estimate:
    return estimator(problem, problem.device.put(observed_data(problem)))


def _process(problem: Problem, found: Estimate, draw: RowDraws | CellDraws) -> ColumnProcess:
    data = observed_data(problem, for_scores=True)
    return ColumnProcess(
        problem=problem,
        estimate=found,
        setting=problem.setting,
        data=Batch(problem.model, data, np.ones(1), Fits(found.theta[None]), is_observed=True),
        draw=draw,
        refit=partial(refitted, found.refit),
        rows=draw.size,
        cost=_cost(draw.size),
        precision=problem.device.precision,
        warnings=found.warnings,
    )


def _cost(rows: int) -> Cost:
    elements = 6 * max(N_NODES, rows)
    # With few rows the time goes in calls, which threads cannot share.
    return Cost(elements, 20 * elements, gains_from_threads=rows > N_NODES)
