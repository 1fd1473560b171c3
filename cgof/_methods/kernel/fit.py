"""Fit the data as a plan says, with draws from the model where the fit or the test needs them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._execution.limits import check_memory
from cgof._fitting.drawing import Drawing
from cgof._fitting.estimate import SCORE_MATCHING, estimate, minimises_distance
from cgof._fitting.pool_likelihood import Climb, by_pool, climb, tangent_family
from cgof._fitting.score_matching import FEW_PARAMETERS
from cgof._fitting.task import Estimate
from cgof._methods.kernel import warnings as checks
from cgof._methods.kernel.distances import check_tangent_memory, ksd_for
from cgof._methods.kernel.plan import Plan
from cgof._methods.kernel.views import KernelView, through
from cgof._methods.kernel_choice import KernelChoice
from cgof._methods.problem import Problem
from cgof._methods.run import not_finite
from cgof.estimators._distance import Distance, shuffled
from cgof.estimators._likelihood import PseudoLikelihood
from cgof.estimators._objective import Samples
from cgof.estimators._pool_mmd import PoolMmd
from cgof.kernels import Gaussian
from cgof.models._sampling import noise_sets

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
        samples = _prepared(problem, plan.distance)
        found = by_pool(climbed, family, plan.distance)
    elif drawing is not None and plan.needs_pool:
        plan = plan.with_pool(drawing.pool(**rows))
        if minimises:
            problem = problem.starting_at(drawing.theta[None])
            samples, found = fit_data(problem, plan.distance, plan.estimator)
            drawing = drawing.moved(found.theta) if plan.bootstrap == "parametric" else drawing
        elif pooled:
            samples, found = (
                _prepared(problem, plan.distance),
                replace(found, distance=plan.distance),
            )
    if plan.fit_each_view and found.minimises:
        plan = replace(plan, views=tuple(_fit_view(problem, plan, v, samples) for v in plan.views))
    return KernelFit(plan, samples, found, drawing)


def _likeliest(problem: Problem, patience: float) -> Climb:
    """Climb from the first rough estimate under which the chains mix, or else from the first."""
    model, failed = problem.model, list[Drawing]()
    for theta in _rough_estimates(problem):
        if not (drawing := Drawing.at(problem, theta, patience)).fault:
            break
        failed.append(drawing)
    else:
        drawing = min(failed, key=lambda each: each.fault == "drifting")
    if not problem.p or model.estimate or model.normalized:
        return Climb(drawing, None, drawing.theta)
    return climb(drawing)


def _rough_estimates(problem: Problem) -> Iterator[HostArray]:
    model, samples = problem.model, Samples(problem.device.put(problem.x[None]))
    if not problem.p or model.estimate or model.normalized:
        yield estimate(problem, None, samples, "mle").theta
        return
    # A network's own start is usually trained, and score matching would take minutes to overfit it.
    if own_first := problem.p > FEW_PARAMETERS and not (model.statistics or model.discrete):
        yield problem.start[0]
    if model.discrete:
        yield estimate(
            problem, None, samples, PseudoLikelihood(**problem.objective_options())
        ).theta
    elif model.score:
        wide = KernelChoice((Gaussian(1.5 * problem.d**0.5),))
        ksd = ksd_for(problem, wide, None if problem.n <= 500 else "auto", whiten=True)
        yield fit_data(problem, ksd, SCORE_MATCHING)[1].theta
        yield fit_data(problem, ksd, None)[1].theta
    if not own_first:
        yield problem.start[0]


def _prepared(problem: Problem, distance: Distance) -> Samples:
    m = distance.n_simulations
    noise = None if m is None else noise_sets(problem.model.noise, [(problem.rng, 1)], m)
    return problem.device.call(distance.prepare, shuffled(problem.x[None]), noise)  # type: ignore[no-any-return]


def fit_data(problem: Problem, distance: Distance, estimator: Any) -> tuple[Samples, Estimate]:
    if minimises_distance(estimator) or estimator == SCORE_MATCHING:
        check_tangent_memory(distance, problem.n, problem.d)
        starts = getattr(estimator, "starts", None) or 1
        check_memory(starts * problem.p, "the starts of the fit", "Lower starts.")
    samples = _prepared(problem, distance)
    return samples, estimate(problem, distance, samples, estimator)


def distance_of(problem: Problem, found: Estimate, samples: Samples) -> float:
    """Return the squared discrepancy at the estimate, which must be finite."""
    value = float(problem.device.fetch(found.distance.distance_at, samples, found.fits)[0])
    if not np.isfinite(value):
        raise not_finite(problem, found)
    return value


def _fit_view(problem: Problem, plan: Plan, view: KernelView, samples: Samples) -> KernelView:
    distance, prepared = through(problem.device, view, plan.distance, samples)
    if distance is plan.distance:
        return view
    return replace(view, estimate=estimate(problem, distance, prepared, plan.estimator))
