"""The kernel method: a plan's views of the KSD or the MMD, under the plan's bootstrap."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._execution.limits import check_memory
from cgof._fitting.estimate import SCORE_MATCHING, estimate, minimises_distance
from cgof._fitting.task import Estimate
from cgof._methods import pvalues
from cgof._methods.fitted import Fitted
from cgof._methods.kernel import warnings as checks
from cgof._methods.kernel.distances import check_tangent_memory
from cgof._methods.kernel.parametric import kernel_replicates
from cgof._methods.kernel.plan import Plan
from cgof._methods.kernel.signs import sign_replicates
from cgof._methods.kernel.views import KernelView, through
from cgof._methods.problem import Problem
from cgof._methods.replicates import Replicates
from cgof._methods.run import Description, not_finite
from cgof._results.record import Result
from cgof.estimators._distance import Distance, shuffled
from cgof.estimators._objective import Samples
from cgof.models._sampling import noise_sets


class KernelFit(NamedTuple):
    plan: Plan
    """With each view's own fit, where it has one."""
    samples: Samples
    estimate: Estimate


@dataclass(frozen=True)
class KernelMethod:
    problem: Problem
    plan: Plan

    @classmethod
    def checked(cls, problem: Problem, plan: Plan, n_resamples: int) -> "KernelMethod":
        """Refuse at once a plan that cannot run, or would take too long."""
        checks.check_bootstrap(problem, plan)
        checks.check_effort(problem, plan, n_resamples)
        return cls(problem, plan)

    def fit(self) -> KernelFit:
        problem, plan = self.problem, self.plan
        samples, found = fit_data(problem, plan.distance, plan.estimator)
        if plan.fit_each_view and found.minimises:
            views = tuple(_fit_view(problem, plan, view, samples) for view in plan.views)
            plan = replace(plan, views=views)
        return KernelFit(plan, samples, found)

    def replicates(self, fit: KernelFit) -> Replicates:
        given = self.problem, fit.estimate, fit.samples, fit.plan.views
        if fit.plan.bootstrap == "parametric":
            return kernel_replicates(*given)
        return sign_replicates(*given, corrected=fit.plan.bootstrap == "corrected")

    def describe(self, fit: KernelFit, table: HostArray) -> Description:
        problem, (plan, samples, found) = self.problem, fit

        def warnings(result: Result) -> list[str]:
            texts = [*plan.warnings, *problem.ties()]
            texts += [text for v in plan.views if v.estimate for text in v.estimate.warnings]
            texts += checks.bootstrap_warnings(problem, plan, found)
            if not result.n_failed:
                settled = pvalues.settle(table, plan.distance.precision)[0]
                texts += checks.replicate_warnings(problem, plan, settled)
            if result.reject:
                texts += checks.rejection_warnings(problem, found, samples)
                texts += checks.weight_warnings(plan, found, result)
            return texts

        return Description(
            views=plan.views,
            statistics=table,
            estimate=found,
            fitted=lambda kernel: Fitted.of(problem, found, samples, kernel),
            precision=plan.distance.precision,
            warnings=warnings,
            aggregated=plan.aggregated,
            bootstrap=plan.bootstrap,
        )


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
        raise not_finite(problem, found)
    return value


def _fit_view(problem: Problem, plan: Plan, view: KernelView, samples: Samples) -> KernelView:
    distance, prepared = through(problem.device, view, plan.distance, samples)
    if distance is plan.distance:
        return view
    return replace(view, estimate=estimate(problem, distance, prepared, plan.estimator))
