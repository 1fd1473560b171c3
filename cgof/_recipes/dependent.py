"""Rows that depend on each other: a copula ties a family's draws, or blocks share random signs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from cgof._data.dependence import Dependence, Runs, effective_count
from cgof._data.series import order_warnings
from cgof._diagnosis.chains import diagnose_chain
from cgof._engine.parts import Recipe, Statistic
from cgof._nulls.blocks import Blocks
from cgof._nulls.refits import Refits
from cgof._nulls.signs import RandomSigns
from cgof._problems.predictions import HostProblem
from cgof._problems.problem import Problem
from cgof._processes.dependent.process import on_blocks, with_copula
from cgof._processes.family import FamilyProcess
from cgof._processes.points.process import PointsProcess
from cgof._recipes.plan import checked
from cgof._recipes.plans import Plan
from cgof._recipes.points import plan_without_draws
from cgof._results.record import Result
from cgof._views.stein_sums import SteinSums, stein_sums
from cgof.estimators._ksd import scores_on_line
from cgof.models._regression.mixed import Mixed

_FEWEST_UNITS, _FEWEST_BLOCKS = 10, 20
_FINE_ROUNDING = 0.01
"""As a share of the spread, a step that a density's score cannot see."""

_OF_ONE_ROW = (
    "serial= and groups= are for a model of one row: a family of one variable, a regression, or a "
    "density with a score. A model of all the rows together, such as a cgof.Process, states their "
    "dependence itself, and takes neither."
)
_UNCOPIED = (
    "The rows depend on each other in a way that the replicates do not copy, such as {}. So the "
    "test may reject too often. {}"
)
_UNCOPIED_IN_A_SERIES = _UNCOPIED.format(
    "clustered volatility, a long season or a drift",
    "Test rows that lie further apart, or model the whole series with cgof.Process.",
)
_UNCOPIED_IN_GROUPS = _UNCOPIED.format(
    "groups that differ in spread or slope, or that are like their neighbours",
    "Groups that were merely sorted do no harm. If each is a series, add serial=True. If they lie "
    "in larger groups, label those. Else use models.Mixed, or cgof.Process.",
)


def of_dependent_rows(
    problem: Problem,
    independent: Callable[[], Callable[[], Recipe]],
    n_resamples: int,
    as_points: bool,
) -> Callable[[], Recipe]:
    """`independent` chooses the recipe that independent rows would get, perhaps `as_points`."""
    if isinstance(problem.family, Mixed):
        refuse_dependence(problem.data.dependence)
    if not allows_dependence(problem):
        raise ValueError(
            f"{problem.model.name} has neither a CDF of one variable nor a score. {_OF_ONE_ROW}"
        )

    def by_signs() -> Callable[[], Recipe]:
        return in_blocks(problem, plan_without_draws(problem), n_resamples, with_moments=True)

    if (as_points and problem.model.score) or (_may_be_a_chain(problem) and _stands_still(problem)):
        return by_signs()
    # With nothing fitted, signs lose little, and they hold for dependence of any kind.
    fallback = by_signs if _may_be_a_chain(problem) and not problem.p else None
    return partial(_by_copula, independent(), fallback)


def allows_dependence(problem: Problem) -> bool:
    """Unordered classes have no quantiles for a copula to tie, unless there are only two."""
    is_binary = isinstance(problem, HostProblem) and problem.has_two_classes
    return bool(is_binary or problem.model.score or (problem.d == 1 and problem.model.has_cdf))


def refuse_dependence(dependence: Dependence | None) -> None:
    """Call this for a model of all the rows together."""
    if dependence is not None:
        raise ValueError(f"{_OF_ONE_ROW} This model is one of those: leave them out.")


def _by_copula(
    independent: Callable[[], Recipe], fallback: Callable[[], Callable[[], Recipe]] | None
) -> Recipe:
    recipe = independent()
    process = cast(FamilyProcess, recipe.process)
    problem, runs = process.problem, _runs(process.problem)
    process, copula = with_copula(process, runs)
    if fallback and not copula.is_adequate:
        return fallback()()

    def warnings(result: Result, statistics: Sequence[Statistic]) -> list[str]:
        units = (
            problem.n / result._fitted.design_effect if runs.serial else effective_count(runs.sizes)
        )
        texts = [] if units >= _FEWEST_UNITS else [_too_few(runs, units, _FEWEST_UNITS)]
        if not copula.is_adequate:
            texts.append(_UNCOPIED_IN_A_SERIES if runs.serial else _UNCOPIED_IN_GROUPS)
        return [*_order_warnings(problem), *texts, *recipe.warnings(result, statistics)]

    # A part of the rows would have another dependence than the whole.
    null = replace(cast(Refits, recipe.null), rows=None, rough_rows=None)
    tied = replace(recipe, process=process, null=null, warnings=warnings)
    return _as_a_chain(tied, ()) if fallback else tied


def in_blocks(
    problem: Problem, plan: Plan, n_resamples: int, *, with_moments: bool = False
) -> Callable[[], Recipe]:
    """Follow a plan of the KSD, with one random sign for each block of rows."""
    if plan.refits:
        plan = replace(plan, bootstrap="corrected", fit_each_view=False)
    plan = replace(plan, no_draws=None)
    return partial(_by_signs, checked(problem, plan, n_resamples), with_moments)


def _by_signs(independent: Callable[[], Recipe], with_moments: bool) -> Recipe:
    recipe = independent()
    process = cast(PointsProcess, recipe.process)
    problem, runs = process.problem, _runs(process.problem)
    time = runs.design_effect(problem.x)
    blocks = Blocks.of(runs, time)
    moments: tuple[SteinSums, ...] = ()
    # A fit would take a part of each moment, which the signs could not imitate.
    if with_moments and not problem.p and problem.model.support.kind == "box":
        x, theta = problem.x[blocks.rows], process.estimate.theta[None]
        scores = problem.device.fetch(scores_on_line, problem.model, theta, x[None])[0]
        moments = stein_sums(problem.model.support.to_real_line(x), scores, blocks.numbers)

    def warnings(result: Result, statistics: Sequence[Statistic]) -> list[str]:
        count = effective_count(np.bincount(blocks.numbers))
        if count < _FEWEST_BLOCKS:  # Other doubts of the replicates would be its echoes.
            return [*_order_warnings(problem), _too_few(runs, count, _FEWEST_BLOCKS)]
        return [*_order_warnings(problem), *recipe.warnings(result, statistics)]

    null = replace(cast(RandomSigns, recipe.null), blocks=blocks)
    process, views = on_blocks(process, blocks.rows), (*recipe.views, *moments)
    signed = replace(recipe, process=process, views=views, null=null, warnings=warnings)
    return _as_a_chain(signed, moments)


def _as_a_chain(recipe: Recipe, moments: Sequence[SteinSums]) -> Recipe:
    problem = cast(FamilyProcess, recipe.process).problem
    if problem.p or not _runs(problem).serial:
        return recipe
    return replace(recipe, diagnose=partial(diagnose_chain, recipe.diagnose, moments))


def _runs(problem: Problem) -> Runs:
    return cast(Runs, problem.data.runs)


def _may_be_a_chain(problem: Problem) -> bool:
    """Tell whether one column could be tested by its score, as several are."""
    reading, model = problem.reading, problem.model
    if reading is None or not (model.score and model.is_continuous and problem.rows_are_alike):
        return False
    return bool(np.all(reading.high - reading.low < _FINE_ROUNDING * problem.x.std()))


def _stands_still(problem: Problem) -> bool:
    """Tell whether values repeat, and nearly always at once, as after a rejected proposal."""
    x = problem.x[_runs(problem).order, 0]
    repeats = np.count_nonzero(np.diff(x) == 0)
    return bool(repeats > max(0.02 * len(x), (len(x) - len(np.unique(x))) / 2))


def _too_few(runs: Runs, count: float, needed: int) -> str:
    if not runs.serial:
        return (
            f"There are too few groups: they count as {int(count)} of equal size, and the test "
            f"needs about {needed}. So the p-value is unreliable, whether large or small. Make the "
            "groups a covariate, or test each alone."
        )
    return (
        f"The series is too short for its dependence: it holds about {int(count)} independent "
        f"stretch{'es' * (count >= 2)}, and the test needs {needed}. So the p-value is unreliable, "
        "whether large or small. Use a longer run. Take out any trend, or a chain's warm-up, and "
        "check that several chains agree."
    )


def _order_warnings(problem: Problem) -> list[str]:
    data, runs = problem.data, _runs(problem)
    if data.labels is None or not runs.serial:
        return []
    rows = runs.order if data.kept_rows is None else data.kept_rows[runs.order]
    series = (replace(data, labels=data.labels[each]) for each in np.split(rows, runs.starts[1:]))
    return [*next(filter(None, map(order_warnings, series)), ())]
