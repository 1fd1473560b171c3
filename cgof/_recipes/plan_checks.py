"""When a bootstrap cannot run, and when its answer deserves a warning."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cgof._arrays import HostArray
from cgof._engine import pvalues
from cgof._engine.parts import Statistic
from cgof._execution.work import check_work
from cgof._fitting.drawing import Drawing
from cgof._fitting.estimate import SCORE_MATCHING
from cgof._fitting.score_matching import sharper_member_fits
from cgof._fitting.task import Estimate
from cgof._problems.problem import Problem
from cgof._processes.points.distances import check_tangent_memory
from cgof._processes.points.fit import PointsFit
from cgof._recipes.plans import Plan
from cgof._results.record import Result
from cgof._views.kernel import DistanceView, WhitenedMmdView
from cgof.estimators._objective import Samples
from cgof.models._arguments import describe
from cgof.models._chains import Chains

ROWS_PER_PARAMETER = 40
"""With fewer observations than this, the corrected bootstrap rejects too often."""

_FLAT = 0.02
_UNMIXED = (
    "The Markov chains of {} did not mix, as happens where modes lie far apart or a density is "
    "very thin."
)
_GIVE_A_SAMPLER = "For a full test, give the Model a sample function."


def check_bootstrap(problem: Problem, plan: Plan) -> None:
    model = problem.model
    if plan.bootstrap == "corrected":
        check_tangent_memory(plan.distance, problem.n, problem.d)
    if not plan.refits and model.discrete and not np.ptp(problem.data.values, 0).any():
        raise ValueError(
            f"The data is constant, so the {plan.bootstrap} bootstrap has no variation to "
            'resample. Use bootstrap="parametric".'
        )
    if plan.refits and not (model.has_sampler or model.log_density):
        raise ValueError(
            f"The parametric bootstrap draws from the fitted model, and {model.name} has only "
            f'a score, which gives no sampler in {problem.d} dimensions. Use bootstrap="corrected" '
            'or bootstrap="wild", which need none, or give the model log_density or sample.'
        )


def check_effort(problem: Problem, plan: Plan, n_resamples: int) -> None:
    """Count the kernel values of the whole test, as if each pair of points were visited."""
    distance, rows = plan.distance, problem.n + (plan.distance.n_simulations or 0)
    kernels = sum(view.kernel is not None for view in plan.views)
    once = kernels * rows * (distance.rank or rows) * (1 + problem.d / 20)
    remedies = [
        'lower n_resamples or set it to "auto"',
        "test a random subset of the rows or fewer columns",
    ]
    if plan.refits:
        fit = problem.n * problem.model.requirements(problem.d).work
        work = (1 + n_resamples) * (once + fit)
        remedies.insert(0, 'use ksd_test or mmd_test with bootstrap="corrected"')
    else:
        # A replicate is then one row of a matrix product, which is far cheaper than a kernel value.
        work = once * (1 + (0 if distance.rank else n_resamples / 100))
    if distance.rank is None and rows > 10_000:
        remedies.insert(0, 'leave rank="auto"')
    check_work(work, "The test", f"To shorten it, {', '.join(remedies[:-1])}, or {remedies[-1]}.")


def without_chains(plan: Plan, drawing: Drawing) -> Plan:
    name, fallback = drawing.task.model.name, plan.fallback
    assert fallback is not None
    if drawing.fault == "drifting":
        cause = (
            f"The Markov chains of {name} drift without end, so the fitted density probably cannot "
            "be normalised, and is then no distribution at all. Check log_density, and give the "
            "bounds or the support that it needs."
        )
    else:
        cause = f"{_UNMIXED.format(name)} {_GIVE_A_SAMPLER}"
    warning = (
        f"{cause} The test took the corrected bootstrap, which needs no draws, but is blind to "
        "the weights of separate modes and to heavy tails."
    )
    reason = "none: the chains did not mix"
    return replace(fallback, no_draws=reason, warnings=(warning, *fallback.warnings))


def warnings(
    plan: Plan, fit: PointsFit, result: Result, statistics: Sequence[Statistic]
) -> list[str]:
    problem, found = fit.problem, fit.estimate
    texts = [*plan.warnings, *problem.ties(), *_chain_warnings(problem, fit.chains)]
    own_fits = [v.estimate for v in plan.views if isinstance(v, DistanceView) and v.estimate]
    texts += [text for each in own_fits for text in each.warnings]
    texts += _bootstrap_warnings(problem, plan, found)
    if not result.n_failed:
        table = np.column_stack([each.values for each in statistics])
        texts += _replicate_warnings(
            problem, plan, pvalues.settle(table, fit.distance.precision)[0]
        )
    if result.reject:
        texts += _rejection_warnings(problem, found, fit.samples)
        texts += _weight_warnings(plan, found, result)
    return texts


def _chain_warnings(problem: Problem, chains: Chains | None) -> list[str]:
    if chains is None:
        return []
    name = problem.model.name
    if chains.fault:
        return [
            f"{_UNMIXED.format(name)} The replicates still resemble the data, so the test may miss "
            f"a misfit, above all in the weights of separate modes. {_GIVE_A_SAMPLER}"
        ]
    if (place := chains.unreached_mode(np.random.default_rng(0))) is None:
        return []
    return [
        f"The fitted {name} has a high density far from the data, near {describe({'x': place})}, "
        "where the Markov chains did not go. So the test could not see that the data lacks that "
        "mode. If the density grows without end there, it needs bounds or a support."
    ]


def _weight_warnings(plan: Plan, found: Estimate, result: Result) -> list[str]:
    """Warn if only the view that sees the weights of modes rejects, after a fit that cannot."""
    views = zip(plan.views, result.components, strict=False)
    clear = [view for view, component in views if component.pvalue <= result.alpha]
    if (
        plan.estimator != SCORE_MATCHING
        or not found.theta.size
        or [isinstance(view, WhitenedMmdView) for view in clear] != [True]
    ):
        return []
    return [
        "The misfit may lie in the weights of separate modes, which a fit by scores cannot see. "
        "If a parameter sets those weights, the rejection may be the fault of the fit: give the "
        "Model an estimate function, or a normalised density."
    ]


def _bootstrap_warnings(problem: Problem, plan: Plan, found: Estimate) -> list[str]:
    if plan.bootstrap == "wild" and not found.minimises:
        return [
            f"The wild bootstrap is valid only at the minimum-distance estimate; with the "
            f"estimator {found.method!r} it may reject too often. Use "
            'bootstrap="parametric" or "corrected", or leave estimator=None.'
        ]
    if plan.bootstrap == "corrected" and problem.p and problem.few_values():
        return [
            f"Nearly all the observations share {problem.p + 1} values or fewer, and then the "
            'corrected bootstrap rejects too often. Use bootstrap="parametric".'
        ]
    if plan.bootstrap == "corrected" and problem.n < ROWS_PER_PARAMETER * problem.p:
        return [
            f"The corrected bootstrap rejects too often with fewer than {ROWS_PER_PARAMETER} "
            f"observations per parameter, and here there are {problem.n} for {problem.p}. "
            'Confirm a rejection with bootstrap="parametric", which needs a sampler, or "wild".'
        ]
    return []


def _rejection_warnings(problem: Problem, found: Estimate, samples: Samples) -> list[str]:
    model = problem.model
    # A textbook exponential family has no fine features, and its replicates share its bias.
    textbook = model.statistics and model.estimate
    if textbook or not sharper_member_fits(problem, found, samples):
        return []
    return [
        f"The rejection may be the fault of the fit. Minimising the KSD gave {model.name} "
        "too wide a density, as it does when the kernel is wider than the model's features, and "
        "a sharper member seems to fit. Use a smaller lengthscale, another estimator, or "
        "composite_test."
    ]


def _replicate_warnings(problem: Problem, plan: Plan, table: HostArray) -> list[str]:
    if not table.any():
        return [
            f"{problem.model.name} fits this data and every replicate exactly, as far as the "
            "kernel can see, so the test has no power. Use a smaller lengthscale, more varied "
            "data, or a model with fewer parameters."
        ]
    flat = np.ptp(table, axis=0) <= _FLAT * np.abs(table[0])
    if not plan.refits and len(table) > 10 and flat.all():
        return [
            f"The replicates of the {plan.bootstrap} bootstrap all but equal the statistic, so it "
            "cannot see a misfit. An extreme outlier or a tiny lengthscale is the usual cause. "
            'Look for one, or use ksd_test or mmd_test with bootstrap="parametric".'
        ]
    return []
