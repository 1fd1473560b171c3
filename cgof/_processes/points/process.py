"""Rows as points: replicates are drawn, recorded, prepared for the kernel, and fitted again."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cgof._arrays import Array, HostArray
from cgof._arrays.backend import backend_of
from cgof._arrays.tiles import cache_tiles
from cgof._arrays.trees import tree_concat
from cgof._data.columns import ColumnCells
from cgof._engine.parts import Batch, Cost
from cgof._execution.blocks import padded
from cgof._execution.device import Device, on_host
from cgof._fitting.task import Estimate
from cgof._processes.family import FamilyProcess, possible_draws
from cgof._processes.points.fit import PointsFit
from cgof.estimators._distance import Distance
from cgof.estimators._objective import Samples
from cgof.kernels._median import from_sorted, some_pairs
from cgof.models._chains import Chains
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._sampling import Sampler, Streams, noise_sets

_MEDIANS_TOGETHER = 24


@dataclass(frozen=True)
class PointDraws:
    device: Device
    distance: Distance
    sampler: Sampler | Chains | None
    """None where the null takes no draws."""
    stand_in: Array
    """`(1, rows, d)` possible points, which take the place of draws that are not."""
    cells: ColumnCells | None
    """Those to which the data was rounded."""

    def __call__(self, streams: Streams, size: int) -> Batch:
        assert self.sampler is not None
        x = padded(self.sampler(streams, self.stand_in.shape[1]), size)
        x, possible = self.device.call(_record, self.distance.model, x, self.stand_in, self.cells)
        return Batch(self.distance, x, np.where(on_host(possible), 1.0, np.nan))


@dataclass(frozen=True)
class PointRefit:
    device: Device
    estimate: Estimate
    median: float | None
    """The data's median heuristic, if each replicate is to take its own in place of it."""

    def __call__(self, batch: Batch, streams: Streams) -> Batch:
        distance, x, noise = self.estimate.distance, batch.data, None
        if distance.n_simulations is not None:
            noise = noise_sets(distance.model.noise, streams, distance.n_simulations)
            noise = padded(noise, x.shape[0])
        medians = None if self.median is None else self._medians(x)
        samples = self.device.call(_prepare, distance, x, noise, medians, self.median)
        return batch._replace(data=samples, fits=batch.fits or self.estimate.refit(samples))

    def _medians(self, x: Array) -> Array:
        # A few sets at a time keep their pairs in the cache.
        device, medians = self.device, []
        for some in cache_tiles(x.shape[0], -(-x.shape[0] // _MEDIANS_TOGETHER), x):
            pairs = device.call(_pairs, self.estimate.distance, x[some, ...])
            medians.append(device.call(from_sorted, backend_of(x).sort(pairs)))
        return tree_concat(medians)


@dataclass(frozen=True, kw_only=True)
class PointsProcess(FamilyProcess):
    """In its batches the model is the fit's `Distance`, and the fitted data are `Samples`."""

    draw: PointDraws
    fit: PointsFit

    def on_rows(self, rows: HostArray) -> Self:
        draw = replace(self.draw, stand_in=self.draw.stand_in[:, : len(rows), :])
        return replace(self, draw=draw, rows=len(rows), cost=_cost(self.fit, len(rows)))


def points_process(fit: PointsFit, median: float | None) -> PointsProcess:
    problem, found, samples, device = fit.problem, fit.estimate, fit.samples, fit.problem.device
    sampler = fit.drawing.sampler if fit.drawing else None
    cells = problem.columns.cells if problem.columns else None
    return PointsProcess(
        problem=problem,
        estimate=found,
        fit=fit,
        setting=problem.setting,
        data=Batch(found.distance, samples, np.ones(1), found.fits, is_observed=True),
        draw=PointDraws(device, found.distance, sampler, samples.x, cells),
        refit=PointRefit(device, found, median),
        rows=problem.n,
        cost=_cost(fit, problem.n),
        precision=fit.distance.precision,
        warnings=found.warnings,
    )


def _cost(fit: PointsFit, rows: int) -> Cost:
    n, d, distance = fit.problem.n, fit.problem.d, fit.estimate.distance
    m = distance.n_simulations or 0
    width = (1 + fit.estimate.minimises * fit.problem.p) * (d + 1 if m else 1)
    elements = max(rows, m) * d * width + (distance.rank or 0) ** 2
    elements += 0 if fit.samples.noise is None else int(np.prod(fit.samples.noise.shape))
    elements += 0 if fit.pool is None else fit.pool.x.shape[1] * width // 4
    # Short replicates come in chunks of as few as whole ones would, which keeps the memory down.
    return Cost(elements, (distance.rank or n + m) * (n + m))


def _record(
    model: PreparedModel, x: Array, data: Array, cells: ColumnCells | None
) -> tuple[Array, Array]:
    """Return draws as they are recorded, and flag the possible ones."""
    x, possible = possible_draws(model, x, data)
    return x if cells is None else cells.middles(x), possible


def _pairs(distance: Distance, x: Array) -> Array:
    return some_pairs(distance.as_measured(x))


def _prepare(distance: Distance, x: Array, noise: Array, medians: Array, median: Array) -> Samples:
    """With `medians`, each replicate takes its own in place of the data's."""
    unit = None if medians is None else medians[:, None, None] / median
    return distance.prepare(x, noise, unit)
