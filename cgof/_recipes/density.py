"""A density of several variables with a score: KSDs, an MMD that sees modes, and moments."""

from dataclasses import replace

import numpy as np

from cgof._discrepancies.moments import Moment
from cgof._problems.kernel_choice import KernelChoice
from cgof._problems.problem import Problem
from cgof._processes.points.distances import ksd_for, whitened_pool_mmd
from cgof._processes.points.fit import FROM_DRAWS
from cgof._recipes.costs import BUDGET, EXACT_ROWS, SIMULATIONS, estimator_for, rank_for
from cgof._views.kernel import (
    DistanceView,
    MomentView,
    PointView,
    PoolMmdView,
    WhitenedMmdView,
    gaussian_views,
)
from cgof.estimators._distance import Distance
from cgof.kernels import Gaussian
from cgof.models._sampling import noise_sets

# Each kernel has a lengthscale, in units of √d on whitened data, and a weight.
# For a normal, chosen on twelve alternatives at d = 2 and 5:
_NORMAL_SCALES = {"fine": (0.15, 0.03), "wide": (2.0, 0.07)}
_NORMAL_SCALES_ALONE = {"fine": (0.15, 1.0), "middle": (0.4, 2.0), "wide": (1.5, 6.0)}
_NORMAL_MOMENTS = {Moment.LIGHT_TAILS: 0.2, Moment.HEAVY_TAILS: 0.1, Moment.SKEW: 0.2}
_CLUSTERS_WEIGHT = 0.4
MOMENTS_BESIDE_SIGNS = {moment: 18 * weight for moment, weight in _NORMAL_MOMENTS.items()}
"""They keep half of the whole weight, as they have among refitted replicates."""
# For other densities, chosen on faults of a banana, a ring, a sine wave and a density on a circle:
_CURVED_SCALES = {"fine": (0.27, 0.22), "wide": (1.2, 0.08)}
_CURVED_MOMENTS = {Moment.UNLIKELY_ROWS: 0.19, Moment.EVEN_DENSITY: 0.12}
_CURVED_MOMENTS |= {Moment.FLAT_SCORES: 0.09, Moment.SKEW_OF_SCORES: 0.1}
_POOL_SCALE, _POOL_WEIGHT = 0.35, 0.2
# Under random signs, which leave only the KSDs; chosen on a Boltzmann machine:
_CURVED_SCALES_ALONE = {"fine": (0.2, 1.0), "middle": (0.55, 5.0), "wide": (1.1, 2.0)}


def by_ksd(problem: Problem, refits: bool) -> tuple[Distance, tuple[PointView, ...]]:
    views = _views(problem, refits)
    kernels = tuple(view.kernel for view in views if isinstance(view, DistanceView))
    on_sphere = problem.model.support.kind == "sphere"
    # Exact sums are cheaper than landmarks in a plane, and random signs need them only once.
    is_exact = (problem.d <= 2 or not refits) and problem.n <= 4 * EXACT_ROWS
    rank = "auto" if on_sphere else None if is_exact else rank_for(problem)
    ksd = ksd_for(problem, KernelChoice(kernels), rank, whiten=True)
    return replace(ksd, kernel=kernels[-1], by_scores=not (is_normal(problem) or on_sphere)), views


def is_normal(problem: Problem) -> bool:
    """The scores of a normal are its points, so views of them would add nothing."""
    return bool(problem.model.mapped and problem.model.statistics)


def _views(problem: Problem, refits: bool) -> tuple[PointView, ...]:
    """No kernel is narrower than the rounding, or it would see only that."""
    model, n, step = problem.model, problem.n, problem.coarsest_step()
    d = problem.d - (model.support.kind == "simplex")
    if not refits:
        scales = _NORMAL_SCALES_ALONE if is_normal(problem) or d == 1 else _CURVED_SCALES_ALONE
        return gaussian_views(scales, np.sqrt(d), step)
    views, moments = gaussian_views(_CURVED_SCALES, np.sqrt(d), step), _CURVED_MOMENTS
    if model.log_density and (not model.simulate or estimator_for(problem, True) == FROM_DRAWS):
        kernel = Gaussian(max(step, _POOL_SCALE * np.sqrt(d)))
        views += (
            PoolMmdView("clusters", _POOL_WEIGHT, kernel, whitened_pool_mmd(problem, kernel)),
        )
    else:
        if is_normal(problem):
            # Henze and Zirkler's bandwidth narrows as n grows, and takes over the fine scale.
            views = gaussian_views(_NORMAL_SCALES, np.sqrt(d), step)[n > EXACT_ROWS :]
            moments = _NORMAL_MOMENTS
        if model.simulate and n * (n + SIMULATIONS) <= 100 * BUDGET:
            kernel = Gaussian(max(step, np.sqrt(2) * ((2 * d + 1) * n / 4) ** (-1 / (d + 4))))
            m = min(2 * n, SIMULATIONS)
            noise = None if model.mapped else noise_sets(model.noise, [(problem.rng, 1)], m)
            views += (WhitenedMmdView("clusters", _CLUSTERS_WEIGHT, kernel, noise),)
    return (*views, *(MomentView.of(*each) for each in moments.items()))
