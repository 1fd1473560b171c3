"""A plan, and how the arguments of `ksd_test`, `mmd_test` and `fit` make one."""

from dataclasses import dataclass
from typing import Any

from cgof._fitting.choice import check_estimator
from cgof._measures.measure import Measure
from cgof._shell.kernel_choice import choose_kernels, read_kernels
from cgof._shell.measure_choice import check_ksd, mmd_measure, stein_measure
from cgof._shell.options import check_choice, check_rank, read_count
from cgof._shell.problem import Problem
from cgof._shell.views import View


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All the choices of a test, whether the user made them or the front door did."""

    measure: Measure
    """The discrepancy, with the kernel of the fit."""

    views: tuple[View, ...]
    aggregated: bool
    bootstrap: str
    estimator: Any
    fit_each_view: bool = False
    """Whether each view is minimised by itself, and not read at the shared fit."""

    warnings: tuple[str, ...] = ()


def make_plan(
    problem: Problem,
    discrepancy: str,
    *,
    kernel: Any,
    estimator: Any,
    bootstrap: str = "parametric",
    rank: Any = "auto",
    n_simulations: int | None = None,
) -> Plan:
    check_choice(bootstrap, "bootstrap", ("parametric", "wild", "corrected"))
    check_rank(rank)
    check_estimator(estimator)
    if n_simulations is not None:
        n_simulations = read_count(n_simulations, "n_simulations", "or None")
    kernels, data = read_kernels(kernel), problem.data
    if discrepancy == "ksd":
        check_ksd(problem.family)
        z = problem.family.to_real_line(data.values[None])[0]
        choice = choose_kernels(kernels, z, data.like, derivatives=True)
        measure: Any = stein_measure(problem, choice, z, rank)
    else:
        choice = choose_kernels(kernels, data.values, data.like, derivatives=False)
        measure = mmd_measure(problem, choice, rank, n_simulations, bootstrap)
    return Plan(
        measure=measure if len(kernels) == 1 else measure.with_kernel(choice.typical),
        views=tuple(View(repr(each), each) for each in choice.kernels),
        aggregated=isinstance(kernel, list | tuple),
        bootstrap=bootstrap,
        estimator=estimator,
        # The corrected bootstrap takes the fit's error out of each view by itself.
        fit_each_view=bootstrap != "corrected",
        warnings=choice.warnings,
    )
