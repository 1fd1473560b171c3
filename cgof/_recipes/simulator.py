"""A simulator of several columns: its mean features, against real draws that are refitted."""

from collections.abc import Callable
from functools import partial

from cgof._diagnosis.diagnose import diagnose_simulator
from cgof._engine.parts import Recipe
from cgof._execution.work import check_work
from cgof._nulls.refits import Refits
from cgof._problems.problem import Problem
from cgof._processes.raw_rows import fitted_on_raw_rows
from cgof._processes.simulator.process import MOST_ROWS, by_matching, by_own_estimate
from cgof._reports.simulator import SimulatorFitted
from cgof._transforms.gaps import feature_gaps
from cgof._views.gaps import gap_views

_SETS_PER_PARAMETER, _SETS_PER_ESTIMATE = 100, 7
"""About how many data sets are simulated for the Jacobians, and for a replicate's own fit."""


def checked(problem: Problem, n_resamples: int) -> Callable[[], Recipe]:
    """Refuse at once a test that would take too long."""
    has_estimate = bool(problem.p and (problem.model.estimate or problem.model.normalized))
    sets = _SETS_PER_ESTIMATE * n_resamples
    sets = sets if has_estimate else n_resamples + _SETS_PER_PARAMETER * problem.p
    rows = sets * min(problem.n, MOST_ROWS) + 10 * problem.n
    remedy = 'Lower n_resamples or set it to "auto", fix some parameters, or pass fewer features.'
    check_work(rows * problem.d * (100 + problem.d / 20), "The test", remedy)
    return partial(_recipe, problem, has_estimate)


def _recipe(problem: Problem, has_estimate: bool) -> Recipe:
    process = by_own_estimate(problem) if has_estimate else by_matching(problem)
    return Recipe(
        process=fitted_on_raw_rows(problem, process),
        transform=feature_gaps,
        views=gap_views(process.yardstick),
        null=Refits(),
        report=SimulatorFitted.of,
        diagnose=diagnose_simulator,
        warnings=lambda *_: problem.ties(),
        is_pure=False,
    )
