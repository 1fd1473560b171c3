"""The paper's test by the kernel Stein discrepancy."""

from typing import Any, Literal

from cgof._api.entry import entry_point
from cgof._data.dependence import declared, read_dependence
from cgof._engine.options import read_resampling
from cgof._problems.problem import pose
from cgof._recipes.dependent import in_blocks
from cgof._recipes.paper import ksd_plan
from cgof._recipes.plan import checked
from cgof._recipes.retest import with_diagnosis
from cgof._recipes.verdict import verdict
from cgof._results.record import Result


@entry_point
def ksd_test(
    data: Any,
    model: Any,
    *,
    serial: bool = False,
    groups: Any = None,
    kernel: Any = None,
    bootstrap: Literal["parametric", "wild", "corrected"] = "parametric",
    estimator: Any = None,
    n_resamples: int | Literal["auto"] = 999,
    alpha: float = 0.05,
    rng: Any = None,
    nan_policy: Literal["raise", "omit", "propagate"] = "raise",
    rank: int | Literal["auto"] | None = "auto",
    workers: Any = 1,
    progress: bool | Literal["auto"] = "auto",
) -> Result:
    """Test whether any member of a family fits, by the kernel Stein discrepancy.

    The KSD needs only the model's score, so the density may be unnormalised. Data on a bounded
    support is first mapped to the real line, by a log or a logit, and the kernel acts there.

    Parameters
    ----------
    data : array-like, shape (n,) or (n, d)
        The observations. Their library, device and float type are those of the result.
    model : Model, scipy.stats family, trained distribution or scikit-learn density
        The family to test.
    serial, groups
        As for `composite_test`. With either, blocks of rows share a random sign, and the
        corrected bootstrap takes the place of the parametric.
    kernel : kernel, callable or list of them, optional
        The default is Gaussian, with the median heuristic. A list gives an aggregated test: one
        p-value that allows for looking with each kernel.
    bootstrap : {"parametric", "wild", "corrected"}, default "parametric"
        The parametric bootstrap refits data drawn from the fitted model. The wild one is cheap
        and conservative. The corrected one is cheap and nearly as strong as the parametric,
        given 40 observations per parameter. Only the parametric one needs a sampler.
    estimator : MinimumDistance, "mle" or callable, optional
        The default minimises the test's own discrepancy. A function maps data to a dict of
        parameters.
    n_resamples : int or "auto", default 999
        The number of bootstrap replicates. "auto" stops after 49, 99, 199, ... once the verdict at
        `alpha` is clear, so a p-value far from `alpha` is coarse. It draws at most ``50 / alpha``,
        or 999 if that is more, and never more than 99,999.
    alpha : float, default 0.05
        The level.
    rng : int or numpy.random.Generator, optional
        One seed gives one p-value, on any backend and with any workers.
    nan_policy : {"raise", "omit", "propagate"}, default "raise"
        What to do with rows that have missing values.
    rank : int, "auto" or None, default "auto"
        None is exact, and takes time quadratic in n. A number of landmarks takes linear time.
        "auto" is exact up to 2,000 observations.
    workers : int, concurrent.futures.Executor or dask Client, default 1
        Where the parametric bootstrap refits its replicates. -1 is a process for each core.
    progress : bool or "auto", default "auto"
        "auto" shows a bar after two seconds, in terminals and notebooks.

    Returns
    -------
    Result

    See Also
    --------
    composite_test : Makes these choices for you, and is usually stronger.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> data = np.random.default_rng(0).exponential(size=100)
    >>> cgof.ksd_test(data, cgof.models.Normal(), rng=0).reject
    True
    """
    resampling = read_resampling(n_resamples, alpha, workers, progress)
    data = declared(data, dependence := read_dependence(data, serial, groups))
    with pose(
        data, model, "ksd", kernel=kernel, estimator=estimator, nan_policy=nan_policy, rng=rng
    ) as problem:
        aggregated = isinstance(kernel, list | tuple)
        plan = ksd_plan(problem, bootstrap=bootstrap, rank=rank, aggregated=aggregated)
        fit = (in_blocks if dependence else checked)(problem, plan, resampling.n_resamples)
        result = verdict(problem, fit, resampling)
    return with_diagnosis(result)
