"""The course that every bootstrap test takes: fit, resample, count."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from cgof._arrays import HostArray, like
from cgof._arrays.backend import to_host
from cgof._execution.blocks import run_blocks
from cgof._execution.progress import progress_bar
from cgof._execution.workers import check_fork
from cgof._fitting.task import Estimate
from cgof._methods import pvalues
from cgof._methods.fitted import Fitted
from cgof._methods.options import Resampling, too_few_resamples
from cgof._methods.problem import Problem
from cgof._methods.replicates import Replicates
from cgof._results.deferred import Deferred
from cgof._results.misfit import largest_gap
from cgof._results.record import Component, Result
from cgof.kernels._base import Kernel
from cgof.models._arguments import describe
from cgof.models._parts import visible
from cgof.models._prepare.calls import first_refusal

_Fit = TypeVar("_Fit")


@dataclass(frozen=True)
class View:
    """One statistic of the misfit. A test has one view, or combines several."""

    name: str
    kernel: Kernel | None
    weight: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a method makes of its table of statistics."""

    views: Sequence[View]
    statistics: HostArray
    """`(1 + n_resamples, views)`, the data first."""
    estimate: Estimate
    fitted: Callable[[Any], Fitted]
    """Takes the kernel of the witness."""
    precision: float
    """The relative rounding error of the statistics."""
    warnings: Callable[[Result], Sequence[str]]
    aggregated: bool = True
    bootstrap: str = "parametric"
    sampler: str | None = None


class Method(Protocol[_Fit]):
    """One way to test a problem. What it finds on the way travels in a `_Fit` of its own."""

    @property
    def problem(self) -> Problem: ...

    def fit(self) -> _Fit:
        """Fit the data."""

    def replicates(self, fit: _Fit) -> Replicates:
        """Say how to get the statistics of the data and of a block of replicates."""

    def describe(self, fit: _Fit, table: HostArray) -> Description:
        """Read the statistics, whose first row is the data's."""


def run(method: Method[_Fit], resampling: Resampling) -> Result:
    problem = method.problem
    with progress_bar(resampling.n_resamples, resampling.progress) as advance:
        fit = method.fit()
        replicates = method.replicates(fit)
        if resampling.hurries and (rough := replicates.rough()):
            # A copy of the stream leaves the full test as it would be without this one.
            aside = replace(problem, rng=deepcopy(problem.rng))
            table, _ = _resample(aside, rough, resampling, lambda _: None)
            if np.isfinite(table).all():
                result = _conclude(problem, method.describe(fit, table), resampling, None)
                if pvalues.is_far_ahead(result.statistic, to_host(result.null_distribution)):
                    return result
        table, first_error = _resample(problem, replicates, resampling, advance)
    return _conclude(problem, method.describe(fit, table), resampling, first_error)


def _conclude(
    problem: Problem, found: Description, resampling: Resampling, first_error: str | None
) -> Result:
    result = _count(problem, found, resampling, first_error)
    warnings = [*problem.model.warnings, *result.warnings, *found.warnings(result)]
    if result.reject and (cause := problem.undeclared_support()):
        warnings = [*problem.model.warnings, cause]  # The rest would be its echoes.
    return replace(result, warnings=tuple(dict.fromkeys(warnings)))


def _resample(
    problem: Problem,
    replicates: Replicates,
    resampling: Resampling,
    advance: Callable[[int], object],
) -> tuple[HostArray, str | None]:
    workers = resampling.workers if replicates.refits else 1
    check_fork(workers, problem.libraries)
    chunks = run_blocks(
        replicates.compute,
        problem.rng,
        resampling.n_resamples,
        block_size=replicates.block_size,
        chunk_size=replicates.chunk_size,
        equal_chunks=problem.device.compiles,
        workers=workers,
        threads=int(resampling.n_resamples / replicates.per_thread),
        advance=advance,
    )
    table = np.concatenate([chunks[0].observed, *(chunk.replicates for chunk in chunks)])
    return table, next((chunk.first_error for chunk in chunks if chunk.first_error), None)


def _count(
    problem: Problem, found: Description, resampling: Resampling, first_error: str | None
) -> Result:
    if not np.isfinite(to_host(like(found.statistics[0], problem.data.like))).all():
        raise not_finite(problem, found.estimate)
    views, (table, failed) = found.views, pvalues.settle(found.statistics, found.precision)
    warnings = [*too_few_resamples(resampling), *found.estimate.warnings]
    warnings += _failure_warnings(problem, failed, first_error, resampling.alpha)

    weights = np.array([view.weight for view in views])
    components = tuple(
        Component(view.name, view.kernel, share, float(column[0]), pvalues.pvalue(column))
        for view, share, column in zip(
            views, (weights / weights.sum()).tolist(), table.T, strict=True
        )
    )
    statistics = pvalues.combine(table, weights) if found.aggregated else table[:, 0]
    # Count in the float type of the answer, so that the result agrees with itself.
    answer = like(statistics, problem.data.like)
    statistics = to_host(answer).astype(float)
    pvalue = pvalues.pvalue(statistics)

    kernels = tuple(view.kernel for view in views if view.kernel is not None)
    with_kernel = np.array([view.kernel is not None for view in views])
    clearest = kernels[pvalues.clearest(table[:, with_kernel])] if kernels else None
    fitted = found.fitted(clearest)
    return Result(
        statistic=float(statistics[0]),
        pvalue=pvalue,
        threshold=pvalues.threshold(statistics, resampling.alpha),
        alpha=resampling.alpha,
        reject=pvalue <= resampling.alpha,
        null_distribution=answer[1:],
        kernel=kernels if found.aggregated else kernels[0],
        bootstrap=found.bootstrap,
        sampler=found.sampler,
        n_resamples=resampling.n_resamples,
        n_failed=int(failed.sum()),
        components=components if found.aggregated else (),
        warnings=tuple(warnings),
        _gap=Deferred(partial(largest_gap, fitted, resampling.alpha)),
        **fitted.fields(),
    )


def not_finite(problem: Problem, found: Estimate) -> ValueError:
    params = describe(visible(problem.params_at(found.theta)))
    return ValueError(
        f"The discrepancy between the data and {problem.model.name} is not finite at {params}. "
        "Check that the model and the kernel are finite at every observation; if the data has "
        f"extreme values, use float64.{first_refusal()}"
    )


def _failure_warnings(
    problem: Problem, failed: HostArray, error: str | None, alpha: float
) -> list[str]:
    """Warn of replicates that failed, or raise if they leave the test unable to reject."""
    if not failed.any():
        return []
    cause = (
        f"The first error was this. {error}"
        if error
        else "Drawing or refitting gave values that are not finite, or are outside the support."
    )
    text = (
        f"{failed.sum()} of {len(failed) - 1} replicates failed for {problem.model.name}. {cause}"
    )
    remedy = "Give the parameters bounds, or try another estimator."
    if 1 <= alpha * len(failed) < 1 + failed.sum():
        raise ValueError(
            f"{text} With so many, the test could not reject at alpha={alpha:g}. {remedy}"
        )
    return [f"{text} They count against rejecting, so the p-value may be too large. {remedy}"]
