"""Every choice that `composite_test` makes: the method, the estimator, the views, the bootstrap.

docs/choosing.md has them as a table, and docs/views.md tells how the weights were chosen.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._data.resolution import Rounding
from cgof._discrepancies.features import default_rank
from cgof._discrepancies.score_views import VIEWS
from cgof._execution.work import check_work
from cgof._fitting.estimate import SCORE_MATCHING
from cgof._fitting.task import Estimate
from cgof._methods.kernel.distances import ksd_for, mmd_for, whitened_pool_mmd
from cgof._methods.kernel.fit import FROM_DRAWS
from cgof._methods.kernel.method import KernelMethod
from cgof._methods.kernel.plan import Plan
from cgof._methods.kernel.views import KernelView
from cgof._methods.kernel.warnings import ROWS_PER_PARAMETER
from cgof._methods.kernel_choice import KernelChoice
from cgof._methods.normal_scores.fit import by_intervals, by_own_estimator, by_score_matching
from cgof._methods.normal_scores.method import NormalScoresMethod
from cgof._methods.normal_scores.observe import reading_of
from cgof._methods.problem import Problem, pose
from cgof._methods.regression.method import RegressionMethod
from cgof._methods.regression.problem import RegressionProblem, pose_regression
from cgof._methods.run import Method, View
from cgof.estimators._distance import Distance
from cgof.estimators._mmd import SimulatedMmd
from cgof.estimators._observed import Observed
from cgof.estimators._shape import ShapeMmd
from cgof.kernels import IMQ, Gaussian, median_heuristic
from cgof.models._regression.by_row import has_two_values
from cgof.models._regression.model import Regression
from cgof.models._sampling import noise_sets
from cgof.models._spaces import FiniteSupport

# The weights of the views of normal scores, and of a regression's views.
_SCORE_WEIGHTS = {"fine": 0.08, "middle": 0.2, "wide": 0.3}
_SCORE_WEIGHTS |= {"light tails": 0.2, "heavy tails": 0.08, "skew": 0.14}
_COVARIATE_WEIGHTS = {"link": 0.15, "curve": 0.25, "interaction": 0.12, "spread": 0.2, "odds": 0.25}
_RESIDUAL_SHAPE_WEIGHT = 0.28
_MANY_PARAMETERS = 10

# Each kernel view has a lengthscale and a weight. For the KSD the unit is √d, on whitened data;
# for the MMD it is the median heuristic.
_KSD_SCALES = {"fine": (0.15, 0.03), "wide": (2.0, 0.07)}
_SHAPE_WEIGHT = 0.4
_MOMENTS = {"light tails": 0.2, "heavy tails": 0.1, "skew": 0.2}
_KSD_SCALES_ALONE = {"fine": (0.15, 1.0), "middle": (0.4, 2.0), "wide": (1.5, 6.0)}
_KSD_SCALES_CURVED = {"fine": (0.27, 0.22), "wide": (1.2, 0.08)}
_KSD_SCALES_CURVED_ALONE = {"fine": (0.2, 1.0), "middle": (0.55, 5.0), "wide": (1.1, 2.0)}
_POOL_SCALE, _POOL_WEIGHT = 0.35, 0.2
_SHAPE_MOMENTS = {"unlikely rows": 0.19, "even density": 0.12, "flat scores": 0.09}
_SHAPE_MOMENTS |= {"skew of scores": 0.1}
_HAMMING_SCALES = {"fine": (0.35, 0.25), "wide": (0.8, 0.25)}
_PAIRS_WEIGHT, _MOST_INDICATORS = 0.5, 130
_MMD_SCALES = {"fine": (0.2, 1.0), "middle": (0.6, 3.0), "wide": (1.8, 3.0)}
_FIT_SCALE = 0.3

_EXACT_ROWS = 500
_ROWS_FOR_THE_LIMIT = 64
"""Times d². From there on, a normal's views have much the same distribution at any size."""
_BUDGET = 1e6
"""The kernel values that one parametric replicate may cost."""
_DEARER_WITHOUT_CONSTANT = 4
"""There random signs also cost the likelihood fit, so replicates are worth more."""
_DEARER_WHEN_TRAINED = 20
"""A trained model often fails in its tails, which random signs cannot see."""
_CHAIN_BUDGET = 2e5
_FIT_STEPS = 6
_SIMULATIONS = 1000
"""With fewer than this, and fewer than ten a row, the noise of the simulations hides a misfit."""
_UNSEEN_ROUNDING = 30.0
"""Below this value of n·(step / spread)⁴, the variance that rounding adds cannot be detected."""


def pose_composite(
    data: Any, model: object, rounding: Rounding, *, nan_policy: str = "raise", rng: Any
) -> AbstractContextManager[Problem]:
    """Pose a regression or a distribution, as `composite_test` does."""
    if isinstance(model, Regression):
        return pose_regression(data, model, rounding, nan_policy=nan_policy, rng=rng)
    return pose(
        data, model, None, estimator="mle", rounding=rounding, nan_policy=nan_policy, rng=rng
    )


def choose(problem: Problem, n_resamples: int) -> Method[Any]:
    if isinstance(problem, RegressionProblem):
        # Each refit makes a few Gram matrices, whose products are far cheaper than kernel values.
        work = (1 + n_resamples) * problem.n * problem.p**2 / 20
        check_work(work, "The test", "Lower n_resamples, or use fewer categories or covariates.")
        # Two values have no shape apart from their mean, and thresholds fit any shape.
        is_ordinal = problem.regression.rows.errors is not None
        shapes = () if has_two_values(problem.model) or is_ordinal else _score_views()
        shapes = tuple(
            View(f"shape: {v.name}", v.kernel, _RESIDUAL_SHAPE_WEIGHT * v.weight) for v in shapes
        )
        return RegressionMethod(problem, shapes, _COVARIATE_WEIGHTS)
    if problem.reading is None or _too_dear_to_refit(problem):
        return KernelMethod.checked(problem, _kernel_plan(problem), n_resamples)
    return NormalScoresMethod(problem, _score_views(), _column_estimator(problem))


# One column with a CDF


def _score_views() -> tuple[View, ...]:
    return tuple(
        View(v.name, Gaussian(v.lengthscale) if v.lengthscale else None, _SCORE_WEIGHTS[v.name])
        for v in VIEWS
    )


def _column_estimator(problem: Problem) -> Callable[[Problem, Observed], Estimate]:
    model = problem.model
    is_plain = reading_of(problem).is_exact and problem.frequencies is None
    if is_plain and (model.by_row or not model.discrete):
        if model.estimate is not None or not problem.p:
            return by_own_estimator
        if not model.normalized and model.score:
            return partial(by_score_matching, plan=_kernel_plan(problem))
    return by_intervals


def _too_dear_to_refit(problem: Problem) -> bool:
    """Tell whether exact values meet a large unnormalised model, such as a neural network."""
    model, reading = problem.model, problem.reading
    has_likelihood = model.estimate or model.normalized
    if has_likelihood or problem.p <= _MANY_PARAMETERS or not (reading and reading.is_exact):
        return False
    return problem.frequencies is None and _kernel_plan(problem).bootstrap != "parametric"


# Several columns, or a simulator


def _kernel_plan(problem: Problem) -> Plan:
    """Take real replicates wherever they can be drawn at a fair cost."""
    model, n = problem.model, problem.n
    if (
        model.log_density
        and not model.score
        and (model.support.kind == "finite" or not model.simulate)
    ):
        return _pool_plan(problem)
    by_chains = not model.has_sampler and model.log_density is not None
    if by_chains and _chain_cost(problem) > _CHAIN_BUDGET:
        return replace(_plan(problem, parametric=False), sampler=_TOO_DEAR)
    budget = _BUDGET * (_DEARER_WITHOUT_CONSTANT if _estimator(problem, True) == FROM_DRAWS else 1)
    budget *= _DEARER_WHEN_TRAINED if problem.has_user_model and not problem.p else 1
    parametric = (model.has_sampler or by_chains) and (
        _cost(problem, _rank(problem)) <= budget
        or n < ROWS_PER_PARAMETER * problem.p
        or n * problem.coarsest_step() ** 4 > _UNSEEN_ROUNDING
        or model.fits_itself
        or problem.few_values()
        or problem.flattened_by_outliers()
    )
    if not by_chains:
        return _plan(problem, parametric)
    corrected = _plan(problem, parametric=False)
    if not parametric:
        return replace(corrected, sampler=_TOO_DEAR)
    return replace(_plan(problem, parametric=True), fallback=corrected)


def _estimator(problem: Problem, parametric: bool) -> str | None:
    model = problem.model
    if model.estimate or model.normalized:
        return "mle"
    if parametric and problem.p and problem.d > 1 and model.log_density and model.score:
        return FROM_DRAWS
    return SCORE_MATCHING if model.score else None


def _rank(problem: Problem) -> int | None:
    # A landmark gives the KSD one feature for each column.
    rank = default_rank(problem.d, -(-problem.p // problem.d) if problem.model.score else problem.p)
    only_so = _cost(problem, rank) <= _BUDGET < _cost(problem, None)
    return None if problem.n <= max(_EXACT_ROWS, 2 * rank) and not only_so else rank


def _plan(problem: Problem, parametric: bool) -> Plan:
    n, d, step = problem.n, problem.d, problem.coarsest_step()
    distance, views = (_by_ksd if problem.model.score else _by_mmd)(problem, parametric)
    rounding_shows = n * step**4 > _UNSEEN_ROUNDING
    has_limit = _is_normal(problem) and n * step**4 < 1  # The bias of rounding grows with n.
    return Plan(
        distance=distance,
        views=views,
        aggregated=True,
        bootstrap=_bootstrap(parametric),
        estimator=_estimator(problem, parametric),
        replicate_rows=_ROWS_FOR_THE_LIMIT * d**2 if has_limit else None,
        warnings=(_ROUNDING_NEEDS_A_SAMPLER,) if rounding_shows and not parametric else (),
    )


def _bootstrap(parametric: bool) -> str:
    return "parametric" if parametric else "corrected"


def _by_ksd(problem: Problem, parametric: bool) -> tuple[Distance, tuple[KernelView, ...]]:
    views = _stein_views(problem, problem.coarsest_step(), parametric)
    kernels = tuple(view.kernel for view in views if view.kernel and view.name != "clusters")
    on_sphere = problem.model.support.kind == "sphere"
    # Exact sums are cheaper than landmarks in a plane, and random signs need them only once.
    is_exact = (problem.d <= 2 or not parametric) and problem.n <= 4 * _EXACT_ROWS
    rank = "auto" if on_sphere else None if is_exact else _rank(problem)
    ksd = ksd_for(problem, KernelChoice(kernels), rank, whiten=True)
    by_scores = not (_is_normal(problem) or on_sphere)
    return replace(ksd, kernel=kernels[-1], by_scores=by_scores), views


def _by_mmd(problem: Problem, parametric: bool) -> tuple[Distance, tuple[KernelView, ...]]:
    n, d, fits_by_mmd = problem.n, problem.d, _estimator(problem, parametric) is None
    scale = _column_scales(problem.x) if d > 1 else None
    unit = float(median_heuristic(problem.x / (1 if scale is None else scale)))
    views = _kernel_views(_MMD_SCALES, unit)
    choice = KernelChoice(tuple(view.kernel for view in views if view.kernel))
    fewest, usual = min(_SIMULATIONS, 10 * n), default_rank(d, problem.p)
    # Where no grid serves, the pairs of simulations cost more than landmarks at any n.
    on_pairs = d > 2 or (fits_by_mmd and n > 2 * problem.p > 0)
    rank = usual if on_pairs and fewest > 2 * usual else _rank(problem)
    mmd = mmd_for(problem, choice, rank, None, _bootstrap(parametric), scale, fewest)
    if not fits_by_mmd:
        return mmd.with_kernel(choice.kernels[-1]), views
    if parametric and isinstance(mmd, SimulatedMmd):
        # One kernel with a long tail fits as the mean of the views does, at half the cost.
        return mmd.with_kernel(IMQ(_FIT_SCALE * unit)), views
    return mmd, views


def _pool_plan(problem: Problem) -> Plan:
    """Compare the data with a pool of draws, where there is a density but no score."""
    support = problem.model.support
    finite = isinstance(support, FiniteSupport)
    views = _kernel_views(_HAMMING_SCALES if finite else _MMD_SCALES, np.sqrt(problem.d))
    distance = whitened_pool_mmd(problem, views[-1].kernel)
    if isinstance(support, FiniteSupport) and problem.d * len(support.values) <= _MOST_INDICATORS:
        views += (KernelView("pairs", None, _PAIRS_WEIGHT),)
    estimator = _estimator(problem, True) or (FROM_DRAWS if problem.p else "mle")
    return Plan(
        distance=distance, views=views, aggregated=True, bootstrap="parametric", estimator=estimator
    )


_TOO_DEAR = "none: Markov chains would cost too much"
_ROUNDING_NEEDS_A_SAMPLER = (
    "The data is rounded coarsely enough for that alone to reject the model. To allow for it the "
    "test must draw replicates and round them: give the Model a sample function."
)


def _is_normal(problem: Problem) -> bool:
    """The scores of a normal are its points, so views of them would add nothing."""
    return bool(problem.model.mapped and problem.model.statistics)


def _stein_views(problem: Problem, step: float, parametric: bool) -> tuple[KernelView, ...]:
    """No kernel is narrower than the rounding, or it would see only that."""
    model, n = problem.model, problem.n
    d = problem.d - (model.support.kind == "simplex")
    if not parametric:
        scales = _KSD_SCALES_ALONE if _is_normal(problem) or d == 1 else _KSD_SCALES_CURVED_ALONE
        return _kernel_views(scales, np.sqrt(d), step)
    if model.log_density and (not model.simulate or _estimator(problem, True) == FROM_DRAWS):
        kernel = Gaussian(max(step, _POOL_SCALE * np.sqrt(d)))
        pooled = whitened_pool_mmd(problem, kernel)
        views = _kernel_views(_KSD_SCALES_CURVED, np.sqrt(d), step)
        views += (KernelView("clusters", kernel, _POOL_WEIGHT, pooled=pooled),)
        return views + _moment_views(_SHAPE_MOMENTS)
    # Henze and Zirkler's bandwidth narrows as n grows, and takes over the fine scale.
    shape = Gaussian(max(step, np.sqrt(2) * ((2 * d + 1) * n / 4) ** (-1 / (d + 4))))
    if _is_normal(problem):
        views, moments = _kernel_views(_KSD_SCALES, np.sqrt(d), step)[n > _EXACT_ROWS :], _MOMENTS
    else:
        views, moments = _kernel_views(_KSD_SCALES_CURVED, np.sqrt(d), step), _SHAPE_MOMENTS
    if model.simulate and n * (n + _SIMULATIONS) <= 100 * _BUDGET:
        noise = None if model.mapped else _noise(problem)
        views += (KernelView("clusters", shape, _SHAPE_WEIGHT, None, ShapeMmd(shape), noise),)
    return views + _moment_views(moments)


def _moment_views(weights: dict[str, float]) -> tuple[KernelView, ...]:
    return tuple(KernelView(name, None, weight) for name, weight in weights.items())


def _noise(problem: Problem) -> HostArray:
    return noise_sets(problem.model.noise, [(problem.rng, 1)], min(2 * problem.n, _SIMULATIONS))


def _chain_cost(problem: Problem) -> float:
    """Count the numbers that one gradient of one replicate takes in."""
    return problem.n * problem.d * (problem.d + 1 if problem.model.takes_differences else 2)


def _cost(problem: Problem, rank: int | None) -> float:
    """Count roughly the kernel values that one parametric replicate needs."""
    model, passes = problem.model, len(_MMD_SCALES)
    if _estimator(problem, True) in (None, SCORE_MATCHING) and model.statistics is None:
        tangents = 1 if model.score else 2 + problem.p
        passes += _FIT_STEPS * tangents * (problem.p > 0)
    return passes * problem.n * (rank or problem.n) * (1 + problem.d) / 2


def _kernel_views(
    scales: dict[str, tuple[float, float]], unit: float, shortest: float = 0.0
) -> tuple[KernelView, ...]:
    return tuple(
        KernelView(name, Gaussian(max(lengthscale * unit, shortest)), weight)
        for name, (lengthscale, weight) in scales.items()
    )


def _column_scales(x: HostArray) -> HostArray:
    return np.array([float(median_heuristic(column)) for column in x.T])
