"""The paper's test by the maximum mean discrepancy."""

from collections.abc import Callable
from typing import Any, Literal

from cgof._api.entry import entry_point
from cgof._engine.options import read_resampling
from cgof._problems.featured import Featured, featured
from cgof._problems.problem import pose
from cgof._recipes.paper import mmd_plan
from cgof._recipes.plan import checked
from cgof._recipes.retest import with_diagnosis
from cgof._recipes.verdict import verdict
from cgof._results.record import Result


@entry_point
def mmd_test(
    data: Any,
    model: object,
    *,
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
    n_simulations: int | None = None,
    features: Callable[[Any], Any] | None = None,
) -> Result:
    """Test whether any member of a family fits, by the maximum mean discrepancy.

    The MMD needs only draws from the model, so that may be a simulator, or discrete.

    Parameters
    ----------
    data, model, kernel, bootstrap, estimator, n_resamples, alpha, rng, nan_policy, rank, \
workers, progress
        As for `ksd_test`. "auto" is also low-rank above 8,000 simulations.
    n_simulations : int, optional
        How many draws stand for the model. By default none are needed if the model has an exact
        kernel mean; otherwise there are n, or 4n for the corrected bootstrap. The wild bootstrap
        needs at least n.
    features : callable, optional
        As for `composite_test`. The kernel acts on the features, and an `estimator` that is a
        function sees the raw rows.

    Returns
    -------
    Result

    Examples
    --------
    >>> import numpy as np, cgof
    >>> counts = np.random.default_rng(0).negative_binomial(1, 0.2, size=100)
    >>> cgof.mmd_test(counts, cgof.models.Poisson(), rng=0).reject
    True
    """
    resampling = read_resampling(n_resamples, alpha, workers, progress)
    data, model = featured(data, model, features, estimator)
    estimator = "mle" if isinstance(model, Featured) and callable(estimator) else estimator
    with pose(
        data, model, "mmd", kernel=kernel, estimator=estimator, nan_policy=nan_policy, rng=rng
    ) as problem:
        aggregated = isinstance(kernel, list | tuple)
        plan = mmd_plan(
            problem,
            bootstrap=bootstrap,
            rank=rank,
            aggregated=aggregated,
            n_simulations=n_simulations,
        )
        result = verdict(problem, checked(problem, plan, resampling.n_resamples), resampling)
    return with_diagnosis(result)
