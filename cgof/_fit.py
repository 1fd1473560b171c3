"""The estimate alone."""

from typing import Any, Literal

import numpy as np

from cgof._fitting.choice import minimises_distance
from cgof._fitting.estimate import distance_at
from cgof._results.record import FitResult
from cgof._shell.entry import NAN_ANSWER, entry_point
from cgof._shell.fitted import Fitted
from cgof._shell.kernel_choice import read_kernels
from cgof._shell.measure_choice import supports_ksd
from cgof._shell.options import check_choice
from cgof._shell.planning import make_plan
from cgof._shell.problem import MissingValues, pose, warn
from cgof._shell.run import fit_data, not_finite
from cgof.kernels import Average


@entry_point
def fit(
    data: Any,
    model: Any,
    *,
    discrepancy: Literal["ksd", "mmd"] | None = None,
    kernel: Any = None,
    estimator: Any = None,
    rng: Any = None,
    nan_policy: Literal["raise", "omit", "propagate"] = "raise",
) -> FitResult:
    """Find the member of a family that is nearest to the data.

    Parameters
    ----------
    data, model, kernel, estimator, rng, nan_policy
        As for `ksd_test`. A list of kernels means their average.
    discrepancy : {"ksd", "mmd"}, optional
        The default is the KSD where the model has a score, and else the MMD.

    Returns
    -------
    FitResult
        With `params`, the squared `discrepancy` there, and `converged`.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> data = np.random.default_rng(0).normal(3.0, 1.0, size=500)
    >>> round(float(cgof.fit(data, cgof.models.Normal()).params["loc"]))
    3
    """
    check_choice(discrepancy, "discrepancy", ("ksd", "mmd", None))
    try:
        problem = pose(data, model, nan_policy, rng, needs_gram=minimises_distance(estimator))
    except MissingValues:
        warn((NAN_ANSWER,))
        return FitResult(params={}, discrepancy=np.nan, converged=False)
    name = discrepancy or ("ksd" if supports_ksd(problem.family) else "mmd")
    if isinstance(kernel, list | tuple):
        kernel = Average(*read_kernels(kernel))
    plan = make_plan(problem, name, kernel=kernel, estimator=estimator)
    samples, found = fit_data(problem, plan.measure, estimator)
    distance = float(distance_at(found.measure, samples, found.fits)[0])
    if not np.isfinite(distance):
        raise not_finite(problem, found)
    warn(plan.warnings + found.warnings)
    return FitResult(
        params=Fitted(problem, found, samples, plan.measure.kernel).params(),
        discrepancy=distance,
        converged=found.converged,
        ridge=found.ridge,
        n_omitted=problem.data.n_omitted,
    )
