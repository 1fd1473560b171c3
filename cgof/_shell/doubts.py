"""When a bootstrap cannot run, and when its answer deserves a warning."""

import numpy as np

from cgof._arrays import HostArray
from cgof._fitting.estimate import Estimate
from cgof._fitting.score_matching import sharper_member_fits
from cgof._measures.measure import Samples
from cgof._shell.measure_choice import check_tangent_memory, supports_ksd
from cgof._shell.planning import Plan
from cgof._shell.problem import Problem

ROWS_PER_PARAMETER = 40
"""With fewer observations than this, the corrected bootstrap rejects too often."""

_FLAT = 0.02


def check_bootstrap(problem: Problem, plan: Plan) -> None:
    family = problem.family
    if plan.bootstrap == "corrected":
        check_tangent_memory(plan.measure, problem.n, problem.d)
    if (
        plan.bootstrap != "parametric"
        and family.discrete
        and not np.ptp(problem.data.values, 0).any()
    ):
        raise ValueError(
            f"The data is constant, so the {plan.bootstrap} bootstrap has no variation to "
            'resample. Use bootstrap="parametric".'
        )
    if plan.bootstrap == "parametric" and not family.has_sampler:
        other = "" if supports_ksd(family) else " in mmd_test"
        raise ValueError(
            f"The parametric bootstrap draws from the fitted model, and {family.name} has no "
            f'sampler for {problem.d} dimensions. Use bootstrap="corrected" or '
            f'bootstrap="wild"{other}, which need none, or give the model a sample function.'
        )


def bootstrap_warnings(problem: Problem, plan: Plan, found: Estimate) -> list[str]:
    family = problem.family
    if plan.bootstrap == "wild" and not found.minimises:
        return [
            f"The wild bootstrap is valid only at the minimum-distance estimate; with the "
            f"estimator {found.method!r} it may reject too often. Use "
            'bootstrap="parametric" or "corrected", or leave estimator=None.'
        ]
    if plan.bootstrap == "corrected" and family.size and problem.few_values():
        return [
            f"Nearly all the observations share {family.size + 1} values or fewer, and then the "
            'corrected bootstrap rejects too often. Use bootstrap="parametric".'
        ]
    if plan.bootstrap == "corrected" and problem.n < ROWS_PER_PARAMETER * family.size:
        return [
            f"The corrected bootstrap rejects too often with fewer than {ROWS_PER_PARAMETER} "
            f"observations per parameter, and here there are {problem.n} for {family.size}. "
            'Confirm a rejection with bootstrap="parametric", which needs a sampler, or "wild".'
        ]
    return []


def rejection_warnings(problem: Problem, found: Estimate, samples: Samples) -> list[str]:
    family = problem.family
    # A textbook exponential family has no fine features, and its replicates share its bias.
    textbook = family.natural is not None and family.has_own_estimator
    if textbook or not sharper_member_fits(found, samples):
        return []
    return [
        f"The rejection may be the fault of the fit. Minimising the KSD gave {family.name} "
        "too wide a density, as it does when the kernel is wider than the model's features, and "
        "a sharper member seems to fit. Use a smaller lengthscale, another estimator, or "
        "composite_test."
    ]


def replicate_warnings(
    problem: Problem, plan: Plan, table: HostArray, failed: HostArray
) -> list[str]:
    if failed.any():
        return [
            f"{failed.sum()} of {len(failed) - 1} replicates failed: drawing from "
            f"{problem.family.name} or refitting it gave values that are not finite. They count "
            "against rejecting, so the p-value may be too large. Give the parameters bounds, or "
            "try another estimator."
        ]
    if not table.any():
        return [
            f"{problem.family.name} fits this data and every replicate exactly, as far as the "
            "kernel can see, so the test has no power. Use a smaller lengthscale, more varied "
            "data, or a model with fewer parameters."
        ]
    flat = np.ptp(table, axis=0) <= _FLAT * np.abs(table[0])
    if plan.bootstrap != "parametric" and len(table) > 10 and flat.all():
        return [
            f"The replicates of the {plan.bootstrap} bootstrap all but equal the statistic, so it "
            "cannot see a misfit. An extreme outlier or a tiny lengthscale is the usual cause. "
            'Look for one, or use ksd_test or mmd_test with bootstrap="parametric".'
        ]
    return []
