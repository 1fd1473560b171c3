"""The finite-sample test of Wolfer and Alquier."""

from functools import partial
from typing import Any, Literal

import numpy as np

from cgof._api.entry import entry_point
from cgof._arrays.backend import to_host
from cgof._engine.options import read_alpha
from cgof._problems.kernel_choice import choose_kernels
from cgof._problems.problem import Problem, pose
from cgof._processes.points.distances import exact_mmd_for
from cgof._processes.points.estimates import distance_of, fit_data
from cgof._recipes.alarm import with_alarm_for
from cgof._reports.member import Fitted
from cgof._results.deferred import Deferred
from cgof._results.record import Result
from cgof.estimators._mmd import ExactMmd

_GUARANTEE_VOID = (
    "The lengthscale was taken from the data, which voids the bound's guarantee. Give one that "
    "was chosen beforehand, such as kernel=kernels.Gaussian(1.0)."
)


@entry_point
def mmd_bound_test(
    data: Any,
    model: object,
    *,
    kernel: Any = None,
    alpha: float = 0.05,
    rng: Any = None,
    nan_policy: Literal["raise", "omit", "propagate"] = "raise",
) -> Result:
    """Test a family by a bound on the MMD that holds at every sample size.

    The test rejects when the minimum MMD, unsquared, exceeds sqrt(2vL/n) + (16/3)·sqrt(κ)·L/n.
    Here L = log(4/α), κ = k(x, x), and v is κ less the mean of k over distinct pairs. It needs no
    bootstrap, and it is far more conservative than `mmd_test`.

    Parameters
    ----------
    data, model, alpha, rng, nan_policy
        As for `ksd_test`. The model must have an exact kernel mean.
    kernel : kernel, optional
        One with constant k(x, x). The default takes its lengthscale from the data, which voids
        the guarantee, and warns.

    Returns
    -------
    Result
        `statistic` and `threshold` are n times the squares of the MMD and of the bound.
        `pvalue` and `null_distribution` are None.
    """
    alpha = read_alpha(alpha)
    if isinstance(kernel, list | tuple):
        raise TypeError("mmd_bound_test takes one kernel. For several, pass kernels.Average(...).")
    with pose(data, model, "mmd", kernel=kernel, nan_policy=nan_policy, rng=rng) as problem:
        return with_alarm_for(problem, _run(problem, alpha))


def _run(problem: Problem, alpha: float) -> Result:
    mmd, warnings = _exact_mmd(problem)
    warnings += problem.data.warnings
    samples, found = fit_data(problem, mmd, None)
    n = problem.n
    statistic = n * distance_of(problem, found, samples)

    # Every kernel that is accepted has κ = 1.
    variance = max(0.0, (1 - float(to_host(samples.data_norm)[0])) * n / (n - 1))
    log_term = np.log(4 / alpha)
    bound = np.sqrt(2 * variance * log_term / n) + 16 / 3 * log_term / n
    threshold = float(n * bound**2)
    fitted = Fitted(problem, found, mmd.kernel)
    return Result(
        statistic=statistic,
        pvalue=None,
        threshold=threshold,
        alpha=alpha,
        reject=statistic > threshold,
        null_distribution=None,
        kernel=mmd.kernel,
        bootstrap=None,
        warnings=(*problem.model.warnings, *warnings, *problem.ties(), *found.warnings),
        _gap=Deferred(partial(fitted.gap, alpha)),
        _fitted=fitted,
        **fitted.fields(),
    )


def _exact_mmd(problem: Problem) -> tuple[ExactMmd, tuple[str, ...]]:
    (given,) = problem.kernels
    if not (given._stationary and given._definite):
        raise ValueError(
            f"The bound needs a bounded kernel with constant k(x, x), which {given!r} is not known "
            "to be. Use kernels.Gaussian, or use mmd_test."
        )
    choice = choose_kernels(problem.kernels, problem.x, problem.kernel_like, derivatives=False)
    mmd = exact_mmd_for(problem, choice, rank=None)
    if mmd is None:
        raise ValueError(
            f"The bound allows for no simulation error, so it needs an exact kernel mean, and "
            f"{problem.model.name} has none for {given!r}. Use mmd_test, or a Normal, "
            "MultivariateNormal or GaussianMixture model with a Gaussian kernel."
        )
    from_data = any(value is None for value in given._lengthscales())
    return mmd, choice.warnings + (_GUARANTEE_VOID,) * from_data
