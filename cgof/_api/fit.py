"""The estimate alone."""

from typing import Any, Literal

import numpy as np

from cgof._api.entry import NAN_ANSWER, entry_point
from cgof._data.read import MissingValues
from cgof._execution.arguments import check_choice
from cgof._execution.warn import warn
from cgof._problems.kernel_choice import read_kernels
from cgof._problems.problem import pose
from cgof._processes.points.estimates import distance_of
from cgof._processes.points.fit import fit_points
from cgof._recipes.paper import ksd_plan, mmd_plan
from cgof._reports.member import Fitted
from cgof._results.record import FitResult
from cgof.kernels import Average


@entry_point
def fit(
    data: Any,
    model: object,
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
    if isinstance(kernel, list | tuple):
        kernel = Average(*read_kernels(kernel))
    try:
        with pose(
            data,
            model,
            discrepancy,
            kernel=kernel,
            estimator=estimator,
            nan_policy=nan_policy,
            rng=rng,
        ) as problem:
            by_ksd = discrepancy == "ksd" or (discrepancy is None and problem.model.score)
            plan = ksd_plan(problem) if by_ksd else mmd_plan(problem)
            _, _, samples, found, *_ = fit_points(problem, plan.distance, plan.estimator)
            distance = distance_of(problem, found, samples)
    except MissingValues:
        warn((NAN_ANSWER,))
        return FitResult(params={}, discrepancy=np.nan, converged=False)

    warn(problem.data.warnings + problem.model.warnings + plan.warnings + found.warnings)
    return FitResult(
        params=Fitted(problem, found).params(),
        discrepancy=distance,
        converged=found.converged,
        ridge=found.ridge,
        n_omitted=problem.data.n_omitted,
    )
