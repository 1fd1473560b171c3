"""A simulator as a process. A fitted replicate is its features' gaps from its own fit's.

The replicates of a large data set have `MOST_ROWS` rows, at which the gaps are all but normal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from cgof._arrays import HostArray
from cgof._discrepancies.mean_features import Aspect, evidence
from cgof._discrepancies.yardstick import Yardstick
from cgof._engine.parts import Batch, Cost, Refit
from cgof._execution.device import Device, on_host
from cgof._fitting.estimate import estimate
from cgof._fitting.task import Estimate
from cgof._problems.problem import Problem
from cgof._processes.family import FamilyProcess
from cgof._processes.one_step import OneStep
from cgof._processes.simulator.draws import Simulator
from cgof._processes.simulator.fit import FEWEST_DRAWS, Linearised, match_features
from cgof._processes.simulator.search import better_start, is_far
from cgof.estimators._objective import Fits, Samples
from cgof.models._sampling import Streams

MOST_ROWS = 2000
_MEAN_SETS = 6
"""The data sets that stand for each replicate's own estimate. They add a sixth to the variance."""
_FEW_PARAMETERS = 10
_PILOTS, _DOUBTFUL = 16, 3.0
"""A wrong minimum leads by tens of standard deviations, and a right one seldom by three."""

_UNSETTLED = (
    "The fit of {} did not settle, so a rejection may be the fault of the fit. Give it a better "
    "init, narrower bounds, or an estimate function."
)
_FAR = (
    "The fitted {} draws values far from the data, so a rejection may be the fault of the fit. "
    "Check the data's units, the bounds and any estimate function, or give it a better init."
)


@dataclass(frozen=True, kw_only=True)
class SimulatorProcess(FamilyProcess):
    yardstick: Yardstick
    n_draws: int


def simulator_for(problem: Problem) -> Simulator:
    cells = problem.columns.cells if problem.columns else None
    return Simulator(problem.model, cells, min(problem.n, MOST_ROWS), problem.d)


def by_matching(problem: Problem) -> SimulatorProcess:
    """Match the mean features, and search the bounds before a rejection can stand."""
    simulator, start, x, rng = simulator_for(problem), problem.start[0], problem.x, problem.rng
    if problem.p and is_far(simulator, x, start):
        nearer = better_start(simulator, x, start, rng)
        start = start if nearer is None else nearer
    first = _matched_from(problem, start)
    if not problem.p or (misfit := _misfit(first)) < _DOUBTFUL:
        return first
    if (other := better_start(simulator, x, first.estimate.theta, rng)) is None:
        return first
    second = _matched_from(problem, other)
    # Between two like fits the first stays, so that the choice does not flatter the model.
    is_sounder = second.estimate.converged > first.estimate.converged
    return second if is_sounder or _misfit(second) < misfit / 2 else first


def _matched_from(problem: Problem, start: HostArray) -> SimulatorProcess:
    """The data and each replicate are all fitted by one step from the same θ."""
    if (matched := match_features(simulator_for(problem), problem.x, start, problem.rng)) is None:
        raise problem.not_finite(start)
    fit, theta, converged = matched
    step = OneStep(Device(np.zeros(0)), _gradient, np.zeros((1, problem.p)), fit.gram)
    refit = partial(_stepped, fit, step)
    data = refit(Batch(None, problem.x[None], np.ones(1), is_observed=True), [])
    found = Estimate(
        method="simulated moments" if problem.p else "none needed",
        distance=None,
        fits=Fits(theta[None]),
        theta=theta,
        refit=refit,  # type: ignore[arg-type]
        converged=converged,
        warnings=() if converged else (_UNSETTLED.format(problem.model.name),),
    )
    return _process(problem, found, fit.theta, data, refit, fit.yardstick, fit.n_draws)


def _misfit(process: SimulatorProcess) -> float:
    """Return the data's largest lead over a few replicates, in their standard deviations."""
    gaps = np.vstack([process.data.data, process.pilots(process.setting.rng, _PILOTS).data])
    table = np.column_stack([evidence(gaps[:, span]) for span in process.yardstick.spans])
    return float(np.max((table[0] - table[1:].mean(axis=0)) / (table[1:].std(axis=0) + 1)))


def by_own_estimate(problem: Problem) -> SimulatorProcess:
    """Each replicate is fitted by the model's own estimator, and meets new draws from that fit."""
    simulator, found = simulator_for(problem), estimate(problem, None, problem.samples, "mle")
    is_shared = problem.p <= _FEW_PARAMETERS
    count = FEWEST_DRAWS + 4 * problem.d if is_shared else max(2 * simulator.rows, 400)
    if (yardstick := simulator.yardstick(found.theta, problem.rng, count)) is None:
        raise problem.not_finite(found.theta)
    gaps = _own_gaps(simulator, yardstick, problem.x, found.theta, problem.rng)
    refit = OwnEstimates(simulator, found.refit, yardstick, None if is_shared else count)
    data = Batch(None, gaps[None], np.ones(1), found.fits, is_observed=True)
    return _process(problem, found, found.theta, data, refit, yardstick, _MEAN_SETS * problem.n)


@dataclass(frozen=True)
class OwnEstimates:
    simulator: Simulator
    fit: Callable[[Samples], Fits]
    yardstick: Yardstick
    own_draws: int | None
    """Those behind a yardstick for each replicate. A fit of many parameters, such as a covariance,
    bends to its data, so that the data's yardstick would suit the data alone."""

    def __call__(self, batch: Batch, streams: Streams) -> Batch:
        simulator, x = self.simulator, batch.data
        fits = batch.fits or self.fit(Samples(simulator.model.device.put(np.nan_to_num(x))))
        gaps = np.full((len(x), self.yardstick.spans[-1].stop), np.nan)
        rungs = self.yardstick.aspects.count(Aspect.KERNEL)
        generators = [rng for rng, count in streams for _ in range(count)]
        for place, (rng, theta) in enumerate(zip(generators, on_host(fits.theta), strict=True)):
            own = self.yardstick if np.isfinite(theta.sum() + batch.factor[place]) else None
            if own and self.own_draws:
                own = simulator.yardstick(theta, rng, self.own_draws, rungs=rungs)
            if own:
                gaps[place] = _own_gaps(simulator, own, x[place], theta, rng)
        return batch._replace(data=gaps, fits=fits)


def _process(
    problem: Problem,
    found: Estimate,
    theta: HostArray,
    data: Batch,
    refit: Refit,
    yardstick: Yardstick,
    n_draws: int,
) -> SimulatorProcess:
    simulator, k = simulator_for(problem), data.data.shape[1]
    far = [_FAR.format(problem.model.name)] * bool(
        problem.p and is_far(simulator, problem.x, theta)
    )
    return SimulatorProcess(
        problem=problem,
        estimate=found,
        setting=problem.setting,
        data=data,
        draw=partial(_draw, simulator, theta),
        refit=refit,
        rows=simulator.rows,
        cost=Cost(simulator.rows * problem.d + k, simulator.rows * (k + 1000) // 10),
        precision=1e-8,
        warnings=tuple(far) or found.warnings,
        yardstick=yardstick,
        n_draws=n_draws,
    )


def _draw(simulator: Simulator, theta: HostArray, streams: Streams, size: int) -> Batch:
    x = simulator.sets(theta, streams)
    return Batch(None, x, np.where(np.isfinite(x).all(axis=(1, 2)), 1.0, np.nan))


def _in_standard_errors(gaps: HostArray, n: int, n_draws: int) -> HostArray:
    return np.asarray(gaps / np.sqrt(1 / n + 1 / n_draws))


def _gradient(weights: HostArray, theta: HostArray, gaps: HostArray) -> HostArray:
    return np.asarray(-gaps @ weights.T)


def _stepped(fit: Linearised, step: OneStep, batch: Batch, streams: Streams) -> Batch:
    gaps = fit.yardstick(np.nan_to_num(batch.data)) - fit.means
    fits = step(Batch(fit.weights, gaps, batch.factor), streams).fits
    gaps = _in_standard_errors(gaps - fits.theta @ fit.jacobian, batch.data.shape[1], fit.n_draws)
    return batch._replace(data=gaps, fits=fits)


def _own_gaps(
    simulator: Simulator, yardstick: Yardstick, x: HostArray, theta: HostArray, rng: Generator
) -> HostArray:
    n_draws = _MEAN_SETS * len(x)
    means = simulator.means(yardstick, theta, int(rng.integers(2**63)), n_draws)
    return _in_standard_errors(yardstick(x[None])[0] - means, len(x), n_draws)
