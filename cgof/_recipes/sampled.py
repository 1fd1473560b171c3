"""A model with no score, which is known by its draws: MMDs at a few lengthscales."""

import numpy as np

from cgof._discrepancies.features import default_rank
from cgof._discrepancies.moments import Moment
from cgof._problems.kernel_choice import KernelChoice
from cgof._problems.problem import Problem
from cgof._processes.points.distances import mmd_for, whitened_pool_mmd
from cgof._processes.points.fit import FROM_DRAWS
from cgof._recipes.costs import SIMULATIONS, estimator_for, rank_for
from cgof._recipes.plans import Plan
from cgof._views.kernel import MomentView, PointView, gaussian_views
from cgof.estimators._distance import Distance
from cgof.estimators._mmd import SimulatedMmd
from cgof.kernels import IMQ, median_heuristic
from cgof.models._spaces import FiniteSupport

# Each kernel has a lengthscale and a weight. They span the scales on either side of the median
# heuristic, which is their unit; on whitened data, √d is.
_SCALES = {"fine": (0.2, 1.0), "middle": (0.6, 3.0), "wide": (1.8, 3.0)}
_HAMMING_SCALES = {"fine": (0.35, 0.25), "wide": (0.8, 0.25)}
_PAIRS_WEIGHT, _MOST_INDICATORS = 0.5, 130
_FIT_SCALE = 0.3


def by_mmd(problem: Problem, refits: bool) -> tuple[Distance, tuple[PointView, ...]]:
    """Compare one column with simulations."""
    n, fits_by_mmd = problem.n, estimator_for(problem, refits) is None
    views = gaussian_views(_SCALES, unit := float(median_heuristic(problem.x)))
    choice = KernelChoice(tuple(view.kernel for view in views))
    fewest, usual = min(SIMULATIONS, 10 * n), default_rank(1, problem.p)
    # In a fit, the pairs of simulations cost more than landmarks at any n.
    on_pairs = fits_by_mmd and n > 2 * problem.p > 0
    rank = usual if on_pairs and fewest > 2 * usual else rank_for(problem)
    bootstrap = "parametric" if refits else "corrected"
    mmd = mmd_for(problem, choice, rank, None, bootstrap, fewest)
    if not fits_by_mmd:
        return mmd.with_kernel(choice.kernels[-1]), views
    if refits and isinstance(mmd, SimulatedMmd):
        # One kernel with a long tail fits as the mean of the views does, at half the cost.
        return mmd.with_kernel(IMQ(_FIT_SCALE * unit)), views
    return mmd, views


def pool_plan(problem: Problem) -> Plan:
    """Compare the data with a pool of draws, where there is a density but no score."""
    support = problem.model.support
    finite = isinstance(support, FiniteSupport)
    views = gaussian_views(_HAMMING_SCALES if finite else _SCALES, np.sqrt(problem.d))
    distance = whitened_pool_mmd(problem, views[-1].kernel)
    if isinstance(support, FiniteSupport) and problem.d * len(support.values) <= _MOST_INDICATORS:
        views += (MomentView.of(Moment.PAIRS, _PAIRS_WEIGHT),)
    estimator = estimator_for(problem, True) or (FROM_DRAWS if problem.p else "mle")
    return Plan(distance=distance, views=views, bootstrap="parametric", estimator=estimator)
