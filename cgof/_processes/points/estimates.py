"""Fit the data by one estimator, with no draws from the model but the simulations of an MMD."""

from typing import Any

import numpy as np

from cgof._execution.limits import check_memory
from cgof._fitting.estimate import SCORE_MATCHING, estimate, minimises_distance
from cgof._fitting.task import Estimate
from cgof._problems.problem import Problem
from cgof._processes.points.distances import check_tangent_memory
from cgof.estimators._distance import Distance, shuffled
from cgof.estimators._objective import Samples
from cgof.models._sampling import noise_sets


def prepared(problem: Problem, distance: Distance) -> Samples:
    m = distance.n_simulations
    noise = None if m is None else noise_sets(problem.model.noise, [(problem.rng, 1)], m)
    return problem.device.call(distance.prepare, shuffled(problem.x[None]), noise)  # type: ignore[no-any-return]


def fit_data(problem: Problem, distance: Distance, estimator: Any) -> tuple[Samples, Estimate]:
    if minimises_distance(estimator) or estimator == SCORE_MATCHING:
        check_tangent_memory(distance, problem.n, problem.d)
        starts = getattr(estimator, "starts", None) or 1
        check_memory(starts * problem.p, "the starts of the fit", "Lower starts.")
    samples = prepared(problem, distance)
    return samples, estimate(problem, distance, samples, estimator)


def distance_of(problem: Problem, found: Estimate, samples: Samples) -> float:
    """Return the squared discrepancy at the estimate, which must be finite."""
    value = float(problem.device.fetch(found.distance.distance_at, samples, found.fits)[0])
    if not np.isfinite(value):
        raise problem.not_finite(found.theta)
    return value
