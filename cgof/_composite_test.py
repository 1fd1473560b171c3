"""The test that makes its own choices."""

from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from cgof._arrays import HostArray
from cgof._data.resolution import read_rounding
from cgof._discrepancies.features import default_rank
from cgof._procedure.distances import ksd_for, mmd_for
from cgof._procedure.entry import entry_point
from cgof._procedure.kernel_choice import KernelChoice
from cgof._procedure.options import read_resampling
from cgof._procedure.plan import Plan
from cgof._procedure.problem import Problem, pose
from cgof._procedure.run import run
from cgof._procedure.views import View
from cgof._procedure.warnings import ROWS_PER_PARAMETER
from cgof._regression.problem import pose_regression
from cgof._regression.test import RegressionTest
from cgof._results.record import Result
from cgof._scores.other_readings import with_other_readings
from cgof._scores.test import ScoreTest
from cgof._search.estimate import SCORE_MATCHING
from cgof.kernels import Gaussian, median_heuristic
from cgof.models._adapters.statsmodels.model import response_and_model
from cgof.models._adapters.statsmodels.refusals import is_from_statsmodels
from cgof.models._regression.model import Regression

# Each view has a lengthscale and a weight. For the KSD the unit is √d, on whitened data; for the
# MMD it is the median heuristic. docs/calibration.md tells how they were chosen.
_KSD_SCALES = {"fine": (0.15, 0.05), "middle": (0.4, 0.15), "wide": (2.0, 0.35)}
_MOMENTS = {"light tails": 0.2, "heavy tails": 0.1, "skew": 0.15}
_KSD_SCALES_ALONE = {"fine": (0.15, 1.0), "middle": (0.4, 2.0), "wide": (1.5, 6.0)}
_MMD_SCALES = {"fine": (0.2, 1.0), "middle": (0.6, 3.0), "wide": (1.8, 3.0)}

_EXACT_ROWS = 500
_BUDGET = 1e6
"""The kernel values that one parametric replicate may cost."""

_FIT_STEPS = 6
_MANY_PARAMETERS = 10


@entry_point
def composite_test(
    data: Any,
    model: Any = None,
    *,
    resolution: Any = "auto",
    rounding: Literal["nearest", "down", "up"] = "nearest",
    n_resamples: int = 999,
    alpha: float = 0.05,
    rng: Any = None,
    nan_policy: Literal["raise", "omit", "propagate"] = "raise",
    workers: Any = 1,
    progress: bool | Literal["auto"] = "auto",
) -> Result:
    """Test whether any member of a family fits, with every choice made for you.

    One column is turned into normal scores, Φ⁻¹(F(x)), wherever the model has a CDF or a density.
    Such data may be counts, or be rounded, binned or censored, and replicates are recorded alike.

    The test fits by maximum likelihood, else by score matching, else by minimum distance. It uses
    the KSD if the model has a score, and else the MMD. It looks at the misfit at three
    lengthscales, and with the KSD also at its tails and skew, and combines those views into one
    p-value. It takes the parametric bootstrap unless that is impossible or too costly. The choices
    depend on the size of the problem and the parts of the model, never on a clock, and the result
    reports them.

    Parameters
    ----------
    data : array-like of shape (n,) or (n, d), Intervals, or scipy.stats.CensoredData
        Independent observations. Their library, device and float type are those of the result.
        With no `model`, a fitted statsmodels result: see `models.from_statsmodels`.
    model : Model or scipy.stats family
        The family to test. For a `models.Regression`, `data` is the response.
    resolution : "auto", float or sequence of floats, default "auto"
        The step to which the values were rounded, or one for each column; 0 means exact. By
        default it is found from values that tie, and `Result.resolution` reports it.
    rounding : {"nearest", "down", "up"}, default "nearest"
        Which way they were rounded. Ages, for one, are rounded down.
    n_resamples, alpha, rng, nan_policy, workers, progress
        As for `ksd_test`.

    Returns
    -------
    Result
        Its `components` show which view found the misfit.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> data = np.random.default_rng(0).uniform(size=100)
    >>> cgof.composite_test(data, cgof.models.Normal(), rng=0).reject
    True
    """
    resampling = read_resampling(n_resamples, alpha, workers, progress)
    said = read_rounding(resolution, rounding)
    if model is None or is_from_statsmodels(data):
        data, model = response_and_model(data, model)
    kind: type[ScoreTest] = RegressionTest if isinstance(model, Regression) else ScoreTest

    def posed(direction: str) -> AbstractContextManager[Problem]:
        options = {"nan_policy": nan_policy, "rng": rng}
        rounded = replace(said, direction=direction)
        if isinstance(model, Regression):
            return pose_regression(data, model, rounded, **options)
        return pose(data, model, None, estimator="mle", rounding=rounded, **options)

    with posed(rounding) as problem:
        if problem.reading is None or _too_dear_to_refit(problem):
            return run(problem, _choose(problem), resampling)
        result = kind(problem, _choose).run(resampling)
    if result.reject and problem.reading.step_was_found:
        return with_other_readings(result, posed, kind, resampling)
    return result


def _too_dear_to_refit(problem: Problem) -> bool:
    """Tell whether exact values meet a large unnormalised model, such as a neural network."""
    model, reading = problem.model, problem.reading
    has_likelihood = model.estimate or model.normalized
    if has_likelihood or problem.p <= _MANY_PARAMETERS or not (reading and reading.is_exact):
        return False
    return _choose(problem).bootstrap != "parametric"


def _choose(problem: Problem) -> Plan:
    model, n, d = problem.model, problem.n, problem.d
    estimator: Any = "mle" if model.estimate or model.normalized else None
    # A landmark gives the KSD one feature for each column.
    rank = default_rank(d, -(-problem.p // d) if model.score else problem.p)
    rank_or_exact = None if n <= max(_EXACT_ROWS, 2 * rank) else rank
    if _cost(problem, estimator, rank) <= _BUDGET < _cost(problem, estimator, None):
        rank_or_exact = rank
    affordable = _cost(problem, estimator, rank_or_exact) <= _BUDGET
    too_few = n < ROWS_PER_PARAMETER * problem.p
    parametric = problem.has_sampler and (
        affordable or too_few or problem.few_values() or problem.flattened_by_outliers()
    )
    bootstrap = "parametric" if parametric else "corrected"

    if model.score:
        views = _kernel_views(_KSD_SCALES if parametric else _KSD_SCALES_ALONE, np.sqrt(d))
        choice = _kernel_choice(views)
        distance: Any = ksd_for(problem, choice, rank_or_exact, whiten=True)
        distance = distance.with_kernel(choice.kernels[-1])
        estimator = estimator or SCORE_MATCHING
        if parametric:
            views += tuple(View(name, None, weight) for name, weight in _MOMENTS.items())
    else:
        x = problem.data.values
        scale = _column_scales(x) if d > 1 else None
        views = _kernel_views(_MMD_SCALES, float(median_heuristic(x if d == 1 else x / scale)))
        choice = _kernel_choice(views)
        distance = mmd_for(problem, choice, rank_or_exact, None, bootstrap, scale)
        if estimator is not None:
            distance = distance.with_kernel(choice.kernels[-1])
    return Plan(
        distance=distance, views=views, aggregated=True, bootstrap=bootstrap, estimator=estimator
    )


def _cost(problem: Problem, estimator: str | None, rank: int | None) -> float:
    """Count roughly the kernel values that one parametric replicate needs."""
    model = problem.model
    passes = len(_KSD_SCALES)
    if estimator is None and model._statistics is None:
        tangents = 1 if model.score else 2 + problem.p
        passes += _FIT_STEPS * tangents * (problem.p > 0)
    return passes * problem.n * (rank or problem.n) * (1 + problem.d) / 2


def _kernel_views(scales: dict[str, tuple[float, float]], unit: float) -> tuple[View, ...]:
    return tuple(
        View(name, Gaussian(lengthscale * unit), weight)
        for name, (lengthscale, weight) in scales.items()
    )


def _kernel_choice(views: tuple[View, ...]) -> KernelChoice:
    return KernelChoice(tuple(v.kernel for v in views if v.kernel is not None))


def _column_scales(x: HostArray) -> HostArray:
    return np.array([float(median_heuristic(column)) for column in x.T])
