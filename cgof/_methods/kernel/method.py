"""The kernel method: a plan's views of the KSD or the MMD, under the plan's bootstrap."""

from dataclasses import dataclass, replace

from cgof._arrays import HostArray
from cgof._methods import pvalues
from cgof._methods.fitted import Fitted
from cgof._methods.kernel import warnings as checks
from cgof._methods.kernel.fit import KernelFit, fit_plan
from cgof._methods.kernel.parametric import kernel_replicates
from cgof._methods.kernel.plan import Plan
from cgof._methods.kernel.signs import sign_replicates
from cgof._methods.problem import Problem
from cgof._methods.replicates import Replicates
from cgof._methods.run import Description
from cgof._results.record import Result
from cgof.models._chains import Chains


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
        return fit_plan(self.problem, self.plan)

    def replicates(self, fit: KernelFit) -> Replicates:
        given, plan = (self.problem, fit.estimate, fit.samples), fit.plan
        if plan.bootstrap == "parametric":
            assert fit.drawing is not None
            return kernel_replicates(*given, plan, fit.drawing)
        return sign_replicates(*given, plan.views, corrected=plan.bootstrap == "corrected")

    def describe(self, fit: KernelFit, table: HostArray) -> Description:
        problem, (plan, samples, found, drawing) = self.problem, fit
        chains = drawing.sampler if drawing and isinstance(drawing.sampler, Chains) else None

        def warnings(result: Result) -> list[str]:
            texts = [*plan.warnings, *problem.ties(), *checks.chain_warnings(problem, chains)]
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
            fitted=lambda kernel: replace(
                Fitted.of(problem, found, samples, kernel), chains=chains
            ),
            precision=plan.distance.precision,
            warnings=warnings,
            sampler=plan.sampler if chains is None else chains.description,
            aggregated=plan.aggregated,
            bootstrap=plan.bootstrap,
        )
