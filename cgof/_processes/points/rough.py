"""Members from which a likelihood fit can begin, found without any draws."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.features import default_rank
from cgof._fitting.estimate import SCORE_MATCHING, estimate
from cgof._fitting.multipliers import quick_test
from cgof._fitting.score_matching import FEW_PARAMETERS, score_matched
from cgof._problems.kernel_choice import KernelChoice
from cgof._problems.problem import Problem
from cgof._processes.points.distances import ksd_for
from cgof._processes.points.estimates import fit_data, prepared
from cgof.estimators._distance import shuffled
from cgof.estimators._likelihood import PseudoLikelihood
from cgof.estimators._widths import tuned
from cgof.kernels import Gaussian
from cgof.models._prepare.prepared import PreparedModel

_ROWS = 1000
_EXACT_ROWS = 500
_STEPS = 100.0


def rough_estimates(problem: Problem) -> Iterator[HostArray]:
    """Yield the best first. A later one is wanted only if chains cannot mix under the earlier."""
    model = problem.model
    if not problem.p or model.estimate or model.normalized:
        yield estimate(problem, None, problem.samples, "mle").theta
        return
    # A network's own start is usually trained, and score matching would only overfit it.
    if own_first := problem.p > FEW_PARAMETERS and not (model.statistics or model.discrete):
        yield problem.start[0]
    rows = max(_ROWS, 50 * problem.p)
    some = problem if problem.n <= rows else replace(problem, x=shuffled(problem.x[None])[0, :rows])
    if model.discrete:
        yield _by_pseudo_likelihood(some)
    elif model.score:
        yield from _by_scores(some)
    if not own_first:
        yield problem.start[0]


def _by_scores(problem: Problem) -> Iterator[HostArray]:
    """The wide search for other minima is spared where plain score matching fits well."""
    wide = KernelChoice((Gaussian(1.5 * problem.d**0.5),))
    rank = None if problem.n <= _EXACT_ROWS else default_rank(problem.d, problem.p // problem.d)
    ksd = ksd_for(problem, wide, rank, whiten=True)
    samples = prepared(problem, ksd)
    if not problem.model.statistics and (
        plain := score_matched(problem, ksd, samples, [problem.start])
    ):
        given = problem.device, plain.distance, samples, plain.fits.theta
        statistic, replicates = quick_test(*given, np.random.default_rng(0))
        if statistic < np.quantile(replicates, 0.9):
            yield plain.theta
    yield fit_data(problem, ksd, SCORE_MATCHING)[1].theta
    yield fit_data(problem, ksd, None)[1].theta


def _by_pseudo_likelihood(problem: Problem) -> HostArray:
    device, samples = problem.device, problem.samples
    objective = PseudoLikelihood(**problem.objective_options())
    if _is_linear(problem):  # Then there is one maximum, and no other start need be tried.
        objective = tuned(device, objective, samples, problem.start, problem.extent)
        theta = device.fetch(objective.minimum, samples, problem.start, _STEPS, 1e-6).theta[0]
        if np.isfinite(theta).all():
            return theta  # type: ignore[no-any-return]
    return estimate(problem, None, samples, objective).theta


def _is_linear(problem: Problem) -> bool:
    """Tell whether the log density is linear in θ, along some line through the start."""
    line = problem.start + np.outer([-1, 0, 1], np.random.default_rng(0).normal(size=problem.p))
    x = np.broadcast_to(problem.x[:50], (3, *problem.x[:50].shape)).copy()
    logs = problem.device.fetch(PreparedModel.relative_logs, problem.model, line, x, x[0, 0])
    return bool(
        np.abs(logs[0] - 2 * logs[1] + logs[2]).max() < 1e-4 * np.abs(logs[0] - logs[2]).max()
    )
