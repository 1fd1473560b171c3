"""A plan: all the choices of a test, whether the user made them or `composite_test` did."""

from dataclasses import dataclass, replace
from typing import Any

from cgof._methods.kernel.distances import ksd_for, mmd_for
from cgof._methods.kernel.views import KernelView
from cgof._methods.kernel_choice import KernelChoice, choose_kernels
from cgof._methods.options import check_choice, check_rank, read_count
from cgof._methods.problem import Problem
from cgof.estimators._choices import check_has_score
from cgof.estimators._distance import Distance
from cgof.estimators._ksd import Ksd
from cgof.estimators._mmd import ExactMmd, SimulatedMmd
from cgof.estimators._pool import Pool
from cgof.estimators._pool_mmd import PoolMmd
from cgof.models._prepare.data_functions import KernelMeanFunction


@dataclass(frozen=True, kw_only=True)
class Plan:
    distance: Distance
    """The discrepancy, with the kernel of the fit."""
    views: tuple[KernelView, ...]
    aggregated: bool
    bootstrap: str
    estimator: Any
    fit_each_view: bool = False
    """Whether each view is minimised by itself, and not read at the shared fit."""
    median: float | None = None
    """The data's median heuristic, if each replicate is to take its own in place of it."""
    replicate_rows: int | None = None
    """The most rows of a parametric replicate, where that many all but reach the limit."""
    fallback: "Plan | None" = None
    """What to do if Markov chains do not mix. Without it they are used, with a warning."""
    sampler: str | None = None
    """Why there are no draws, where that was not the user's choice."""
    warnings: tuple[str, ...] = ()

    @property
    def needs_pool(self) -> bool:
        return isinstance(self.distance, PoolMmd) or any(view.pooled for view in self.views)

    def with_pool(self, pool: Pool) -> "Plan":
        distance = self.distance
        views = (replace(v, pooled=v.pooled and replace(v.pooled, pool=pool)) for v in self.views)
        distance = replace(distance, pool=pool) if isinstance(distance, PoolMmd) else distance
        return replace(self, distance=distance, views=tuple(views))


def ksd_plan(
    problem: Problem, *, bootstrap: str = "parametric", rank: Any = "auto", aggregated: bool = False
) -> Plan:
    _check_options(bootstrap, rank)
    check_has_score(problem.model)
    z = problem.model.support.to_real_line(problem.x)
    choice = choose_kernels(problem.kernels, z, problem.kernel_like, derivatives=True)
    return _plan(problem, ksd_for(problem, choice, rank), choice, bootstrap, aggregated)


def mmd_plan(
    problem: Problem,
    *,
    bootstrap: str = "parametric",
    rank: Any = "auto",
    aggregated: bool = False,
    n_simulations: int | None = None,
) -> Plan:
    _check_options(bootstrap, rank)
    if problem.model.by_row:
        raise ValueError(
            f"{problem.model.name} has a different {problem.model.by_row[0]} for each row, but "
            "the MMD needs one distribution for all. Use composite_test, or "
            "estimators.maximum_likelihood for the fit alone."
        )
    if n_simulations is not None:
        n_simulations = read_count(n_simulations, "n_simulations", "or None")
    choice = choose_kernels(problem.kernels, problem.x, problem.kernel_like, derivatives=False)
    mmd = mmd_for(problem, choice, rank, n_simulations, bootstrap)
    return _plan(problem, mmd, choice, bootstrap, aggregated)


def _check_options(bootstrap: Any, rank: Any) -> None:
    check_choice(bootstrap, "bootstrap", ("parametric", "wild", "corrected"))
    check_rank(rank)


def _plan(
    problem: Problem, distance: Distance, choice: KernelChoice, bootstrap: str, aggregated: bool
) -> Plan:
    return Plan(
        distance=distance if len(choice.kernels) == 1 else distance.with_kernel(choice.typical),
        views=tuple(KernelView(repr(each), each) for each in choice.kernels),
        aggregated=aggregated,
        bootstrap=bootstrap,
        estimator=problem.estimator,
        # The corrected bootstrap takes the fit's error out of each view by itself.
        fit_each_view=bootstrap != "corrected",
        median=choice.median if _follows_median(problem, distance) else None,
        warnings=choice.warnings,
    )


def _follows_median(problem: Problem, distance: Distance) -> bool:
    """Tell whether every lengthscale came from the data, and the points can be rescaled for it."""
    leaves = [leaf for kernel in problem.kernels for leaf in kernel._leaves()]
    from_data = all(getattr(leaf, "lengthscale", 1.0) is None for leaf in leaves)
    model, rescales = problem.model, isinstance(distance, SimulatedMmd)
    if isinstance(distance, Ksd):
        # The KSD has units. Taking them out is sound only if a change of units stays in the family,
        # and the fit cannot stray to a shape whose replicates have quite another median.
        rescales = model.mapped is not None and not problem.family.fixed
    elif isinstance(distance, ExactMmd):
        # Only the formula of a normal family takes a lengthscale for each replicate.
        is_users = isinstance(model.kernel_mean, KernelMeanFunction)
        rescales = model.mapped is not None and not is_users
    # The median of counts jumps, which would only add noise.
    return from_data and rescales and distance.kernel._stationary and not model.discrete
