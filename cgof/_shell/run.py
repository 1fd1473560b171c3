"""The course that every bootstrap test takes: fit, resample, count."""

from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import like
from cgof._backend import to_host
from cgof._execution.limits import check_memory
from cgof._execution.progress import progress_bar
from cgof._fitting.choice import estimate, minimises_distance
from cgof._fitting.estimate import Estimate
from cgof._fitting.score_matching import ScoreMatching
from cgof._measures.measure import Measure, Samples
from cgof._results.record import Component, Result
from cgof._shell import doubts, null_distributions, pvalues
from cgof._shell.fitted import Fitted
from cgof._shell.measure_choice import check_tangent_memory
from cgof._shell.options import Resampling, too_few_resamples
from cgof._shell.planning import Plan
from cgof._shell.problem import Problem
from cgof._shell.views import View, through


def fit_data(problem: Problem, measure: Measure, estimator: Any) -> tuple[Samples, Estimate]:
    if minimises_distance(estimator) or isinstance(estimator, ScoreMatching):
        check_tangent_memory(measure, problem.n, problem.d)
        starts = getattr(estimator, "starts", None) or 1
        check_memory(starts * measure.family.size, "the starts of the fit", "Lower starts.")
    noise = measure.noise(problem.rng, 1)
    samples = measure.prepare(problem.data.values[None], noise, shuffle=True)
    return samples, estimate(measure, samples, estimator, problem.rng)


def run(problem: Problem, plan: Plan, resampling: Resampling) -> Result:
    doubts.check_bootstrap(problem, plan)
    with progress_bar(resampling.n_resamples, resampling.progress) as advance:
        return _run(problem, plan, replace(resampling, advance=advance))


def _run(problem: Problem, plan: Plan, resampling: Resampling) -> Result:
    samples, found = fit_data(problem, plan.measure, plan.estimator)
    warnings = [*plan.warnings, *problem.ties(), *too_few_resamples(resampling), *found.warnings]
    warnings += doubts.bootstrap_warnings(problem, plan, found)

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
    warnings += doubts.replicate_warnings(problem, plan, table, failed)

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
        warnings += doubts.rejection_warnings(problem, found, samples)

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
