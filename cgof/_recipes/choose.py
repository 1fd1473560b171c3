"""Which recipe `composite_test` follows. docs/choosing.md has the choices as a table."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any, cast

from cgof._arrays import HostArray
from cgof._data.resolution import Rounding
from cgof._engine.parts import Recipe
from cgof._problems.featured import Featured
from cgof._problems.predictions import HostProblem, pose_on_host
from cgof._problems.problem import Problem, pose
from cgof._problems.regression import RegressionProblem, SearchedProblem, pose_regression
from cgof._processes.column.fit import by_intervals, by_own_estimator, by_score_matching
from cgof._processes.column.process import Estimator
from cgof._processes.family import FamilyProcess
from cgof._recipes import column, mixed, predictions, regression, simulator
from cgof._recipes.dependent import of_dependent_rows
from cgof._recipes.plan import checked
from cgof._recipes.points import plan_for
from cgof.models._predictions.predicted import ForCompositeTest
from cgof.models._regression.mixed import Mixed
from cgof.models._regression.model import Regression

_MANY_PARAMETERS = 10


def pose_composite(
    data: Any, model: object, rounding: Rounding, *, nan_policy: str = "raise", rng: Any
) -> AbstractContextManager[Problem]:
    """Pose a regression or a distribution, as `composite_test` does."""
    if isinstance(model, Regression):
        posing = pose_on_host if isinstance(model.family, ForCompositeTest) else pose_regression
        return posing(data, model, rounding, nan_policy=nan_policy, rng=rng)
    return pose(
        data, model, None, estimator="mle", rounding=rounding, nan_policy=nan_policy, rng=rng
    )


def choose(problem: Problem, n_resamples: int) -> Callable[[], Recipe]:
    """Refuse at once what cannot run. Else return a function that fits, and gives the recipe."""
    if isinstance(problem, SearchedProblem) and problem.suspects:
        fit = choose(replace(problem, suspects=()), n_resamples)
        return partial(predictions.along_covariates, fit, problem)
    independent = partial(_of_independent_rows, problem, n_resamples)
    if problem.data.dependence is None:
        return independent()
    return of_dependent_rows(problem, independent, n_resamples, _as_points(problem))


def _of_independent_rows(problem: Problem, n_resamples: int) -> Callable[[], Recipe]:
    if isinstance(problem, HostProblem):
        regression.check_effort(problem, n_resamples)
        if problem.design is not None:
            return partial(predictions.of_a_multinomial_logit, problem, problem.design)
        return partial(
            predictions.of_chances if problem.model.discrete else predictions.of_draws, problem
        )
    if isinstance(problem, RegressionProblem):
        regression.check_effort(problem, n_resamples)
        if isinstance(problem.family, Mixed):
            return partial(mixed.recipe, problem)
        if (predicted := problem.regression.predicted) is not None:
            return partial(predictions.of_a_family, problem, predicted)
        return partial(regression.recipe, problem)
    if problem.model.is_simulator and (problem.d > 1 or isinstance(problem.family, Featured)):
        return simulator.checked(problem, n_resamples)
    if _as_points(problem):
        return checked(problem, plan_for(problem), n_resamples)
    recipe = column.of_unlike_rows if problem.model.by_row else column.of_alike_rows
    return partial(recipe, problem, _column_estimator(problem))


def estimate_of(problem: Problem) -> HostArray:
    """Return θ as `composite_test` would fit it."""
    return cast(FamilyProcess, _of_independent_rows(problem, 1)().process).estimate.theta


def _column_estimator(problem: Problem) -> Estimator:
    model, reading = problem.model, problem.reading
    is_plain = reading and reading.is_exact and problem.frequencies is None
    if is_plain and (model.by_row or not model.discrete):
        if model.estimate is not None or not problem.p:
            return by_own_estimator
        if not model.normalized and model.score:
            return partial(by_score_matching, ksd=plan_for(problem).distance)
    return by_intervals


def _as_points(problem: Problem) -> bool:
    return problem.reading is None or _too_dear_to_refit(problem)


def _too_dear_to_refit(problem: Problem) -> bool:
    """Tell whether exact values meet a large unnormalised model, such as a neural network."""
    model, reading = problem.model, problem.reading
    has_likelihood = model.estimate or model.normalized
    if has_likelihood or problem.p <= _MANY_PARAMETERS or not (reading and reading.is_exact):
        return False
    return problem.frequencies is None and not plan_for(problem).refits
