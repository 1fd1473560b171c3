"""Fit the data as a plan says, with draws from the model where the fit or the test needs them."""

from dataclasses import replace
from typing import NamedTuple

from cgof._fitting.drawing import Drawing
from cgof._fitting.estimate import estimate, minimises_distance
from cgof._fitting.pool_likelihood import Climb, by_pool, climb, tangent_family
from cgof._fitting.task import Estimate
from cgof._methods.kernel import warnings as checks
from cgof._methods.kernel.estimates import fit_data, prepared
from cgof._methods.kernel.plan import Plan
from cgof._methods.kernel.rough import rough_estimates
from cgof._methods.kernel.views import KernelView, through
from cgof._methods.problem import Problem
from cgof.estimators._objective import Samples
from cgof.estimators._pool_mmd import PoolMmd

FROM_DRAWS = "likelihood from draws"
"""As an estimator: maximum likelihood for a density that has no constant."""

# The gradients in which a chain must forget its start, with a fallback and without.
_PATIENCE, _LONG_PATIENCE = 600.0, 1500.0
_ROWS_FOR_SIGNS = 40
"""Random signs cannot imitate the noise of a pool, so it must be small."""


class KernelFit(NamedTuple):
    plan: Plan
    """With each view's own fit, where it has one."""
    samples: Samples
    estimate: Estimate
    drawing: Drawing | None = None


def fit_plan(problem: Problem, plan: Plan) -> KernelFit:
    patience = _PATIENCE if plan.fallback else _LONG_PATIENCE
    pooled, drawing = isinstance(plan.distance, PoolMmd), None
    rows = {} if plan.bootstrap == "parametric" else {"rows": _ROWS_FOR_SIGNS}
    minimises = pooled and minimises_distance(plan.estimator)
    if plan.estimator == FROM_DRAWS or minimises:
        climbed = _likeliest(problem, patience)
        drawing = climbed.drawing
    else:
        samples, found = fit_data(problem, plan.distance, plan.estimator)
        if pooled or plan.bootstrap == "parametric":
            drawing = Drawing.at(problem, found.theta, patience)
    if drawing is not None and drawing.fault and plan.fallback:
        return fit_plan(problem, checks.without_chains(plan.fallback, drawing))
    if drawing is not None and drawing.fault == "drifting":
        raise checks.cannot_be_normalised(drawing)

    if plan.estimator == FROM_DRAWS:
        family = tangent_family(climbed)
        plan = plan.with_pool(family.pool)
        samples = prepared(problem, plan.distance)
        found = by_pool(climbed, family, plan.distance)
    elif drawing is not None and plan.needs_pool:
        plan = plan.with_pool(drawing.pool(**rows))
        if minimises:
            problem = problem.starting_at(drawing.theta[None])
            samples, found = fit_data(problem, plan.distance, plan.estimator)
            drawing = drawing.moved(found.theta) if plan.bootstrap == "parametric" else drawing
        elif pooled:
            samples, found = (
                prepared(problem, plan.distance),
                replace(found, distance=plan.distance),
            )
    if plan.fit_each_view and found.minimises:
        plan = replace(plan, views=tuple(_fit_view(problem, plan, v, samples) for v in plan.views))
    return KernelFit(plan, samples, found, drawing)


def _likeliest(problem: Problem, patience: float) -> Climb:
    """Climb from the first rough estimate under which the chains mix, or else from the first."""
    model, failed = problem.model, list[Drawing]()
    for theta in rough_estimates(problem):
        if not (drawing := Drawing.at(problem, theta, patience)).fault:
            break
        failed.append(drawing)
    else:
        drawing = min(failed, key=lambda each: each.fault == "drifting")
    if not problem.p or model.estimate or model.normalized:
        return Climb(drawing, None, drawing.theta)
    return climb(drawing)


def _fit_view(problem: Problem, plan: Plan, view: KernelView, samples: Samples) -> KernelView:
    distance, prepared = through(problem.device, view, plan.distance, samples)
    if distance is plan.distance:
        return view
    return replace(view, estimate=estimate(problem, distance, prepared, plan.estimator))
