"""Rows as points: follow a plan of views of the KSD or the MMD."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cgof._diagnosis.diagnose import diagnose_points
from cgof._engine.parts import Recipe
from cgof._nulls.refits import Refits
from cgof._nulls.signs import RandomSigns
from cgof._problems.problem import Problem
from cgof._processes.points.fit import UnmixedChains, fit_points
from cgof._processes.points.process import points_process
from cgof._processes.points.unrounding import unrounded
from cgof._processes.raw_rows import fitted_on_raw_rows
from cgof._recipes import plan_checks as checks
from cgof._recipes.plans import Plan
from cgof._reports.member import Fitted
from cgof._transforms.kernel_points import KernelPoints
from cgof._views.kernel import DistanceView, MomentView, PoolMmdView
from cgof._views.mardia import Mardia


def checked(problem: Problem, plan: Plan, n_resamples: int) -> Callable[[], Recipe]:
    """Refuse at once a plan that cannot run, or would take too long."""
    checks.check_bootstrap(problem, plan)
    checks.check_effort(problem, plan, n_resamples)
    return partial(_recipe, problem, plan)


def _recipe(problem: Problem, plan: Plan) -> Recipe:
    try:
        fit = fit_points(
            problem,
            plan.distance,
            plan.estimator,
            will_draw=plan.refits,
            wants_pool=any(isinstance(view, PoolMmdView) for view in plan.views),
            must_mix=plan.fallback is not None,
        )
    except UnmixedChains as failure:
        return _recipe(problem, checks.without_chains(plan, failure.drawing))
    views = [view.after(fit) for view in plan.views]
    if plan.fit_each_view and fit.estimate.minimises:
        views = [v.minimised(fit, plan.estimator) for v in views if isinstance(v, DistanceView)]
    process, plan = points_process(fit, plan.median), replace(plan, views=tuple(views))
    moments = tuple(view.moment for view in views if isinstance(view, MomentView))
    rows = np.arange(min(problem.n, plan.replicate_rows)) if plan.replicate_rows else None
    recipe = Recipe(
        process=fitted_on_raw_rows(problem, unrounded(process)) if plan.refits else process,
        transform=KernelPoints(problem.device, problem.n, moments),
        views=plan.views,
        null=Refits(rows) if plan.refits else RandomSigns(plan.bootstrap == "corrected"),
        report=partial(Fitted.of, no_draws=plan.no_draws),
        diagnose=diagnose_points,
        warnings=partial(checks.warnings, plan, fit),
        aggregated=plan.aggregated,
        is_pure=False,
    )
    if plan.moments is None:
        return recipe
    seed = int(problem.rng.integers(2**63))
    return replace(recipe, own_null=Mardia.of(problem.x, plan.moments, seed))
