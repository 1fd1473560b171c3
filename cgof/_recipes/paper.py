"""The plans of `ksd_test` and `mmd_test`, in which the user makes the choices."""

from typing import Any

from cgof._engine.options import check_rank
from cgof._execution.arguments import check_choice, read_count
from cgof._problems.kernel_choice import KernelChoice, choose_kernels
from cgof._problems.problem import Problem
from cgof._processes.points.distances import ksd_for, mmd_for
from cgof._recipes.plans import Plan
from cgof._views.kernel import DistanceView
from cgof.estimators._choices import check_has_score
from cgof.estimators._distance import Distance
from cgof.estimators._ksd import Ksd
from cgof.estimators._mmd import ExactMmd, SimulatedMmd
from cgof.models._prepare.data_functions import KernelMeanFunction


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
    problem.check_rows_alike()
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
        views=tuple(DistanceView(repr(each), 1.0, each) for each in choice.kernels),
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
