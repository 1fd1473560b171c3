"""Wrap a process of independent rows: its replicates are fitted as before, but drawn together."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.linalg import orth
from scipy.special import ndtr, ndtri

from cgof._arrays import Array, HostArray, Params, indices_like, namespace
from cgof._data.dependence import Runs
from cgof._data.neighbours import rank_scores
from cgof._discrepancies.normal_scores import row_moments
from cgof._engine.parts import Batch
from cgof._execution.blocks import padded
from cgof._problems.observe import as_observed, reading_of
from cgof._problems.problem import Problem
from cgof._problems.regression import RegressionProblem
from cgof._processes.classes import Chances, ClassProcess
from cgof._processes.column.draws import CellDraws, RowDraws
from cgof._processes.dependent.copula import Copula, fit_copula
from cgof._processes.dependent.quantiles import QuantileTable
from cgof._processes.family import FamilyProcess
from cgof._processes.points.process import PointsProcess
from cgof._processes.regression.redraws import RegressionRefit
from cgof.estimators._distance import shuffled
from cgof.estimators._observed import Observed
from cgof.models._predictions.categorical import classes_at
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._sampling import Streams

_SLOW, _MOST_CURVES = 2.0, 3
"""The design effect of a covariate that follows the rows' order. Each curve costs a group."""


def with_copula(process: FamilyProcess, runs: Runs) -> tuple[FamilyProcess, Copula]:
    if isinstance(process, ClassProcess):
        return _of_two_classes(process, runs)
    problem, reading = process.problem, reading_of(process.problem).off_the_ends()
    theta = process.estimate.theta if process.source is None else process.source
    rows, table = RowDraws.at(problem, theta, process.data.model), QuantileTable.at(problem, theta)
    seed, residuals = (
        problem.rng.integers(2**63),
        partial(_residuals, problem, _trends(problem, runs)),
    )

    def pilot_scores(z: HostArray) -> HostArray:
        streams = [(np.random.default_rng(seed), len(z))]
        return _mean_scores(
            problem, theta, rows.recorded(table(z)[..., None], streams).data, len(z)
        )

    observed = as_observed(problem.model, reading.coarsening, reading.low[None], reading.high[None])
    copula = fit_copula(
        runs,
        residuals(_mean_scores(problem, process.estimate.theta, observed, 1)),
        lambda z: residuals(pilot_scores(z)),
        min(1.0, float(pilot_scores(problem.rng.standard_normal((24, problem.n))).var())),
        problem.rng,
    )
    draw = partial(_tied_rows, copula, table, rows)
    if isinstance(process.draw, CellDraws):
        draw = partial(_tied_cells, copula, process.draw)
    refit = process.refit
    refit = replace(refit, draw=draw) if isinstance(refit, RegressionRefit) else refit
    return replace(process, draw=draw, refit=refit), copula


def _of_two_classes(process: ClassProcess, runs: Runs) -> tuple[FamilyProcess, Copula]:
    chances, rng = process.data.model, process.problem.rng

    def residuals(classes: HostArray) -> HostArray:
        excess = classes - chances.table[:, 1]
        return np.asarray(excess - excess.mean(axis=1, keepdims=True))

    def residuals_from(z: HostArray) -> HostArray:
        return residuals(classes_at(chances.sums, ndtr(z)))

    # Which side of a threshold a score is on tells about half of it.
    copula = fit_copula(runs, residuals(process.data.data), residuals_from, 0.5, rng)
    return replace(process, draw=partial(_tied_classes, copula, chances)), copula


def on_blocks(process: PointsProcess, rows: HostArray) -> PointsProcess:
    """Keep some rows of the fitted data, and put them in that order. They had been shuffled."""
    samples, n = process.data.data, process.problem.n
    places = np.argsort(shuffled(np.arange(n)[None, :, None]).ravel())[rows]
    x, points = (
        namespace(each).take(each, indices_like(places, each), axis=1)
        for each in (samples.x, samples.points)
    )
    return replace(process, data=process.data._replace(data=samples._replace(x=x, points=points)))


def _tied_rows(
    copula: Copula, quantiles: QuantileTable, rows: RowDraws, streams: Streams, size: int
) -> Batch:
    x = quantiles(np.array([*copula.scores(streams)]))
    return rows.recorded(padded(x[..., None], size), streams)


def _tied_cells(copula: Copula, draws: CellDraws, streams: Streams, size: int) -> Batch:
    """Count the scores that fall in each cell, so that a refit costs the same at any n."""
    edges = ndtri(np.minimum(np.cumsum(draws.cells.counts[0, :-1]), 1))
    scores = copula.scores(streams)
    counts = [np.bincount(np.searchsorted(edges, z), minlength=len(edges) + 1) for z in scores]
    cells = draws.cells._replace(counts=padded(np.array(counts, dtype=float), size))
    return Batch(draws.model, draws.model.device.put(cells), np.ones(size))


def _tied_classes(copula: Copula, chances: Chances, streams: Streams, size: int) -> Batch:
    return Batch(chances, classes_at(chances.sums, ndtr([*copula.scores(streams)])), np.ones(size))


def _mean_scores(problem: Problem, theta: HostArray, observed: Observed, count: int) -> HostArray:
    params = problem.params_at(np.tile(theta, (count, 1)))
    return np.nan_to_num(problem.device.fetch(_row_means, problem.model, params, observed))


def _row_means(model: PreparedModel, params: Params, observed: Observed) -> Array:
    return row_moments(observed.scores(model, params))[0]


def _trends(problem: Problem, runs: Runs) -> HostArray:
    """Return orthonormal columns for what a refit would take out, and for a missed curve.

    A curve along a covariate that follows the rows' order would pass for dependence, and so hide.
    """
    columns = [np.ones((problem.n, 1))]
    if isinstance(problem, RegressionProblem):
        columns += [design.basis for design in problem.regression.designs.values()][:1]
        numbers = (each.values[:, None] for each in problem.regression.suspects if not each.levels)
        slow = (x for x in numbers if runs.design_effect(x) > _SLOW)
        columns += [((x - x.mean()) / x.std()) ** 2 for x in islice(slow, _MOST_CURVES)]
    return np.asarray(orth(np.hstack(columns), 1e-8))


def _residuals(problem: Problem, trends: HostArray, scores: HostArray) -> HostArray:
    """Ranks keep a wrong shape from passing for dependence."""
    scores = scores - scores @ trends @ trends.T
    return rank_scores(scores.T).T if problem.model.is_continuous else scores
