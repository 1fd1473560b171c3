"""The course that every bootstrap test takes: fit, resample, count."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cgof._arrays import HostArray, like
from cgof._backend import to_host
from cgof._fitting.choice import estimate, minimises_distance
from cgof._fitting.estimate import Estimate
from cgof._fitting.score_matching import ScoreMatching, sharper_member_fits
from cgof._measures.measure import Measure, Samples
from cgof._result import Component, Result
from cgof._shell import null_distributions, pvalues
from cgof._shell.fitted import Fitted
from cgof._shell.limits import check_memory
from cgof._shell.measure_choice import check_tangent_memory, supports_ksd
from cgof._shell.options import Resampling, too_few_resamples
from cgof._shell.problem import Problem
from cgof._shell.progress import progress_bar
from cgof._shell.views import View, through

ROWS_PER_PARAMETER = 40
"""With fewer observations than this, the corrected bootstrap rejects too often."""

_FLAT = 0.02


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


def fit_data(problem: Problem, measure: Measure, estimator: Any) -> tuple[Samples, Estimate]:
    if minimises_distance(estimator) or isinstance(estimator, ScoreMatching):
        check_tangent_memory(measure, problem.n, problem.d)
        starts = getattr(estimator, "starts", None) or 1
        check_memory(starts * measure.family.size, "the starts of the fit", "Lower starts.")
    noise = measure.noise(problem.rng, 1)
    samples = measure.prepare(problem.data.values[None], noise, shuffle=True)
    return samples, estimate(measure, samples, estimator, problem.rng)


def run(problem: Problem, plan: Plan, resampling: Resampling) -> Result:
    _check_bootstrap(problem, plan)
    with progress_bar(resampling.n_resamples, resampling.progress) as advance:
        return _run(problem, plan, replace(resampling, advance=advance))


def _run(problem: Problem, plan: Plan, resampling: Resampling) -> Result:
    samples, found = fit_data(problem, plan.measure, plan.estimator)
    warnings = [*plan.warnings, *problem.ties(), *too_few_resamples(resampling), *found.warnings]
    warnings += _bootstrap_warnings(problem, plan, found)

    if plan.fit_each_view and found.minimises:
        plan = replace(plan, views=tuple(_fit_view(problem, plan, v, samples) for v in plan.views))
        warnings += [text for v in plan.views if v.estimate for text in v.estimate.warnings]

    if plan.bootstrap == "parametric":
        table = null_distributions.parametric_null(
            found, samples, plan.views, problem.rng, resampling
        )
    else:
        table = null_distributions.multiplier_null(
            found, samples, plan.views, plan.bootstrap == "corrected", problem.rng, resampling
        )
    if not np.isfinite(to_host(like(table[0], problem.data.like))).all():
        raise not_finite(problem, found)
    table, failed = pvalues.settle(table, plan.measure.device.precision)
    warnings += _replicate_warnings(problem, plan, table, failed)

    weights = np.array([view.weight for view in plan.views])
    components = tuple(
        Component(view.name, view.kernel, share, float(column[0]), pvalues.pvalue(column))
        for view, share, column in zip(
            plan.views, (weights / weights.sum()).tolist(), table.T, strict=True
        )
    )
    statistics = pvalues.combine(table, weights) if plan.aggregated else table[:, 0]
    # Count in the float type of the answer, so that the result agrees with itself.
    answer = like(statistics, problem.data.like)
    statistics = to_host(answer).astype(float)
    pvalue = pvalues.pvalue(statistics)
    if pvalue <= resampling.alpha:
        warnings += _rejection_warnings(problem, found, samples)

    kernels = tuple(view.kernel for view in plan.views if view.kernel is not None)
    with_kernel = np.array([view.kernel is not None for view in plan.views])
    fitted = Fitted(problem, found, samples, kernels[pvalues.clearest(table[:, with_kernel])])
    return Result(
        statistic=float(statistics[0]),
        pvalue=pvalue,
        threshold=pvalues.threshold(statistics, resampling.alpha),
        alpha=resampling.alpha,
        reject=pvalue <= resampling.alpha,
        null_distribution=answer[1:],
        kernel=kernels if plan.aggregated else kernels[0],
        bootstrap=plan.bootstrap,
        n_resamples=resampling.n_resamples,
        n_failed=int(failed.sum()),
        components=components if plan.aggregated else (),
        warnings=tuple(dict.fromkeys(warnings)),
        **fitted.fields(),
    )


def not_finite(problem: Problem, found: Estimate) -> ValueError:
    return ValueError(
        f"The discrepancy between the data and {problem.family.name} is not finite at the "
        f"parameters {problem.family.params(found.theta)}. Check that the model and the kernel "
        "are finite at every observation; if the data has extreme values, use float64."
    )


def _fit_view(problem: Problem, plan: Plan, view: View, samples: Samples) -> View:
    measure, prepared = through(view, plan.measure, samples)
    if measure is plan.measure:
        return view
    return replace(view, estimate=estimate(measure, prepared, plan.estimator, problem.rng))


def _check_bootstrap(problem: Problem, plan: Plan) -> None:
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


def _bootstrap_warnings(problem: Problem, plan: Plan, found: Estimate) -> list[str]:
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


def _rejection_warnings(problem: Problem, found: Estimate, samples: Samples) -> list[str]:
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


def _replicate_warnings(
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
