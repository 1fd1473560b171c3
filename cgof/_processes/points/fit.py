"""Fit rows as points, with draws from the model where the fit or the test needs them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from cgof._fitting.drawing import Drawing
from cgof._fitting.estimate import minimises_distance
from cgof._fitting.pool_likelihood import Climb, by_pool, climb
from cgof._fitting.score_matching import is_too_wide
from cgof._fitting.task import Estimate
from cgof._problems.problem import Problem
from cgof._processes.points.estimates import fit_data, prepared
from cgof._processes.points.rough import rough_estimates
from cgof.estimators._distance import Distance
from cgof.estimators._objective import Samples
from cgof.estimators._pool import Pool, TangentFamily
from cgof.estimators._pool_mmd import PoolMmd
from cgof.models._arguments import describe
from cgof.models._chains import Chains

FROM_DRAWS = "likelihood from draws"
"""As an estimator: maximum likelihood for a density that has no constant."""

# The gradients in which a chain must forget its start, with a fallback and without.
_PATIENCE, _LONG_PATIENCE = 600.0, 1500.0
_ROWS_FOR_SIGNS = 40
"""Random signs cannot imitate the noise of a pool, so it must be small."""
_TOO_WIDE = 0.85
"""Of `ScoreMatching.balance`. At n = 100 a true banana's is below it nine times in ten."""


class PointsFit(NamedTuple):
    problem: Problem
    distance: Distance
    """The one that was asked for, with its pool if it takes one."""
    samples: Samples
    estimate: Estimate
    drawing: Drawing | None
    pool: Pool | None
    """Reference draws from a member near the fit."""

    @property
    def chains(self) -> Chains | None:
        sampler = self.drawing and self.drawing.sampler
        return sampler if isinstance(sampler, Chains) else None


@dataclass
class UnmixedChains(Exception):
    drawing: Drawing


def fit_points(
    problem: Problem,
    distance: Distance,
    estimator: Any,
    *,
    will_draw: bool = False,
    wants_pool: bool = False,
    must_mix: bool = False,
) -> PointsFit:
    """With `must_mix`, raise `UnmixedChains` early, for a caller that can do without draws."""
    patience = _PATIENCE if must_mix else _LONG_PATIENCE
    pooled, drawing, pool = isinstance(distance, PoolMmd), None, None
    minimises = pooled and minimises_distance(estimator)
    if estimator == FROM_DRAWS or minimises:
        climbed = _likeliest(problem, patience)
        drawing = climbed.drawing
    else:
        samples, found = fit_data(problem, distance, estimator)
        if will_draw and _misleads_replicates(problem, found, samples):
            drawing = _likeliest(problem, patience).drawing
        elif pooled or will_draw:
            drawing = Drawing.at(problem, found.theta, patience)
    if drawing is not None and drawing.fault and must_mix:
        raise UnmixedChains(drawing)
    if drawing is not None and drawing.fault == "drifting":
        raise _cannot_be_normalised(drawing)

    if estimator == FROM_DRAWS:
        family = problem.device.call(TangentFamily.of, climbed.likelihood)
        pool, distance = family.pool, _with_pool(distance, family.pool)
        samples, found = prepared(problem, distance), by_pool(climbed, family, distance)
    elif drawing is not None and (pooled or wants_pool):
        pool = drawing.pool() if will_draw else drawing.pool(_ROWS_FOR_SIGNS)
        distance = _with_pool(distance, pool)
        if minimises:
            problem = problem.starting_at(drawing.theta[None])
            samples, found = fit_data(problem, distance, estimator)
            drawing = drawing.moved(found.theta) if will_draw else drawing
        elif pooled:
            samples, found = prepared(problem, distance), replace(found, distance=distance)
    return PointsFit(problem, distance, samples, found, drawing, pool)


def _misleads_replicates(problem: Problem, found: Estimate, samples: Samples) -> bool:
    """Draws from a fit that is too wide have smaller scores than the data, and so smaller KSDs.

    They then come from the likeliest member. The score-matching one is too noisy on a banana.
    """
    may_be_curved = problem.d > 1 and problem.model.log_density and not problem.model.estimate
    return bool(may_be_curved) and is_too_wide(problem, found, samples, _TOO_WIDE)


def _with_pool(distance: Distance, pool: Pool) -> Distance:
    return replace(distance, pool=pool) if isinstance(distance, PoolMmd) else distance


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


def _cannot_be_normalised(drawing: Drawing) -> ValueError:
    model = drawing.task.model
    return ValueError(
        f"The Markov chains of {model.name}, at {describe(model.reported(drawing.theta))}, "
        "drift without end, so its density probably cannot be normalised. Check log_density, and "
        "give the bounds or the support that it needs; or give the model a sample function."
    )
