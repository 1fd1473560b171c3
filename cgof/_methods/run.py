"""The course that every bootstrap test takes: fit, resample, count."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import like
from cgof._arrays.backend import to_host
from cgof._execution.limits import check_memory
from cgof._execution.progress import progress_bar
from cgof._fitting.estimate import SCORE_MATCHING, estimate, minimises_distance
from cgof._fitting.task import Estimate
from cgof._methods import pvalues
from cgof._methods.fitted import Fitted
from cgof._methods.kernel import warnings as checks
from cgof._methods.kernel.distances import check_tangent_memory
from cgof._methods.kernel.plan import Plan
from cgof._methods.kernel.views import View, through
from cgof._methods.options import Resampling, too_few_resamples
from cgof._methods.problem import Problem
from cgof._methods.replicates import NullTable, multiplier_null, parametric_null
from cgof._results.record import Component, Result
from cgof.estimators._distance import Distance, shuffled
from cgof.estimators._objective import Samples
from cgof.models._arguments import describe
from cgof.models._parts import visible
from cgof.models._prepare.calls import first_refusal
from cgof.models._sampling import noise_sets


def run(problem: Problem, plan: Plan, resampling: Resampling) -> Result:
    checks.check_bootstrap(problem, plan)
    checks.check_effort(problem, plan, resampling.n_resamples)
    with progress_bar(resampling.n_resamples, resampling.progress) as advance:
        resampling = replace(resampling, advance=advance)
        samples, found = fit_data(problem, plan.distance, plan.estimator)
        if plan.fit_each_view and found.minimises:
            plan = replace(
                plan, views=tuple(_fit_view(problem, plan, v, samples) for v in plan.views)
            )

        given = problem, found, samples, plan.views, resampling
        if plan.bootstrap == "parametric":
            null = parametric_null(*given)
        else:
            null = multiplier_null(*given, corrected=plan.bootstrap == "corrected")

    result = conclude(
        problem,
        resampling,
        null,
        found,
        plan.views,
        aggregated=plan.aggregated,
        bootstrap=plan.bootstrap,
        precision=plan.distance.precision,
        fitted=lambda kernel: Fitted.of(problem, found, samples, kernel),
    )
    warnings = [*plan.warnings, *problem.ties(), *result.warnings]
    warnings += [text for view in plan.views if view.estimate for text in view.estimate.warnings]
    warnings += checks.bootstrap_warnings(problem, plan, found)
    if not result.n_failed:
        table = pvalues.settle(null.statistics, plan.distance.precision)[0]
        warnings += checks.replicate_warnings(problem, plan, table)
    if result.reject:
        warnings += checks.rejection_warnings(problem, found, samples)
        warnings += checks.weight_warnings(plan, found, result)
    return replace(result, warnings=tuple(dict.fromkeys(warnings)))


def fit_data(problem: Problem, distance: Distance, estimator: Any) -> tuple[Samples, Estimate]:
    if minimises_distance(estimator) or estimator == SCORE_MATCHING:
        check_tangent_memory(distance, problem.n, problem.d)
        starts = getattr(estimator, "starts", None) or 1
        check_memory(starts * problem.p, "the starts of the fit", "Lower starts.")
    m = distance.n_simulations
    noise = None if m is None else noise_sets(problem.model.noise, [(problem.rng, 1)], m)
    samples = problem.device.call(distance.prepare, shuffled(problem.x[None]), noise)
    return samples, estimate(problem, distance, samples, estimator)


def distance_of(problem: Problem, found: Estimate, samples: Samples) -> float:
    """Return the squared discrepancy at the estimate, which must be finite."""
    value = float(problem.device.fetch(found.distance.distance_at, samples, found.fits)[0])
    if not np.isfinite(value):
        raise _not_finite(problem, found)
    return value


def conclude(
    problem: Problem,
    resampling: Resampling,
    null: NullTable,
    found: Estimate,
    views: tuple[View, ...],
    *,
    aggregated: bool,
    bootstrap: str,
    precision: float,
    fitted: Callable[[Any], Fitted],
) -> Result:
    """Turn the table of statistics into a result. `fitted` takes the kernel of the witness."""
    if not np.isfinite(to_host(like(null.statistics[0], problem.data.like))).all():
        raise _not_finite(problem, found)
    table, failed = pvalues.settle(null.statistics, precision)
    warnings = [*too_few_resamples(resampling), *found.warnings]
    warnings += checks.failure_warnings(problem, failed, null.first_error, resampling.alpha)

    weights = np.array([view.weight for view in views])
    components = tuple(
        Component(view.name, view.kernel, share, float(column[0]), pvalues.pvalue(column))
        for view, share, column in zip(
            views, (weights / weights.sum()).tolist(), table.T, strict=True
        )
    )
    statistics = pvalues.combine(table, weights) if aggregated else table[:, 0]
    # Count in the float type of the answer, so that the result agrees with itself.
    answer = like(statistics, problem.data.like)
    statistics = to_host(answer).astype(float)
    pvalue = pvalues.pvalue(statistics)

    kernels = tuple(view.kernel for view in views if view.kernel is not None)
    with_kernel = np.array([view.kernel is not None for view in views])
    clearest = kernels[pvalues.clearest(table[:, with_kernel])] if kernels else None
    return Result(
        statistic=float(statistics[0]),
        pvalue=pvalue,
        threshold=pvalues.threshold(statistics, resampling.alpha),
        alpha=resampling.alpha,
        reject=pvalue <= resampling.alpha,
        null_distribution=answer[1:],
        kernel=kernels if aggregated else kernels[0],
        bootstrap=bootstrap,
        n_resamples=resampling.n_resamples,
        n_failed=int(failed.sum()),
        components=components if aggregated else (),
        warnings=tuple(warnings),
        **fitted(clearest).fields(),
    )


def _not_finite(problem: Problem, found: Estimate) -> ValueError:
    params = describe(visible(problem.coordinates.to_params(found.theta)))
    return ValueError(
        f"The discrepancy between the data and {problem.model.name} is not finite at {params}. "
        "Check that the model and the kernel are finite at every observation; if the data has "
        f"extreme values, use float64.{first_refusal()}"
    )


def _fit_view(problem: Problem, plan: Plan, view: View, samples: Samples) -> View:
    distance, prepared = through(problem.device, view, plan.distance, samples)
    if distance is plan.distance:
        return view
    return replace(view, estimate=estimate(problem, distance, prepared, plan.estimator))
