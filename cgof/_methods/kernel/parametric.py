"""The parametric bootstrap of views of the KSD or the MMD."""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import Array, HostArray
from cgof._arrays.backend import backend_of
from cgof._data.columns import ColumnCells
from cgof._discrepancies.moments import SIGNED_MOMENTS
from cgof._execution.device import Device, on_host
from cgof._fitting.drawing import Drawing
from cgof._fitting.task import Estimate
from cgof._methods.kernel.plan import Plan
from cgof._methods.kernel.unrounding import unrounded
from cgof._methods.kernel.views import KernelView, discrepancies
from cgof._methods.problem import Problem
from cgof._methods.replicates import (
    Replicates,
    padded,
    parametric_replicates,
    possible_draws,
    shrinking_factors,
)
from cgof.estimators._distance import Distance
from cgof.estimators._objective import Fits, Samples
from cgof.estimators._pool_mmd import PoolMmd
from cgof.kernels._median import SOME_PAIRS, from_sorted, some_pairs
from cgof.models._chains import Chains
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._sampling import Sampler, Streams, noise_sets


@dataclass(frozen=True)
class KernelSteps:
    """The steps for views of the KSD or the MMD."""

    device: Device
    sampler: Sampler | Chains
    found: Estimate
    views: tuple[KernelView, ...]
    data: Array
    cells: ColumnCells | None
    median: float | None
    n: int
    """The rows for which a replicate stands. It has as many as `data`, which may be fewer."""

    def sample(self, streams: Streams, rows: int) -> Array:
        return self.device.put(padded(self.sampler(streams, self.data.shape[1]), rows))

    def estimate(self, x: Array, streams: Streams) -> tuple[Samples, Fits, HostArray]:
        distance, noise = self.found.distance, None
        if distance.n_simulations is not None:
            noise = noise_sets(distance.model.noise, streams, distance.n_simulations)
            noise = padded(noise, x.shape[0])
        x, possible = self.device.call(_record, distance.model, x, self.data, self.cells)
        medians = None if self.median is None else self._medians(x)
        samples = self.device.call(_prepare, distance, x, noise, medians, self.median)
        factors = padded(shrinking_factors(streams, x.shape[1], self.n), x.shape[0])
        return samples, self.found.refit(samples), np.where(on_host(possible), factors, np.nan)

    def _medians(self, x: Array) -> Array:
        device, backend = self.device, backend_of(x)

        def of_some(x: Array) -> Array:
            pairs = device.call(_pairs, self.found.distance, x)
            return device.call(from_sorted, backend.sort(pairs))

        # A few sets at a time keep their pairs in the cache. A compiled chunk is small already.
        return of_some(x) if device.compiles else backend.map(of_some, (x,), SOME_PAIRS // 2)

    def discrepancy(self, x: Array, refitted: tuple[Samples, Fits, HostArray]) -> HostArray:
        (samples, fits, factors), distance = refitted, self.found.distance
        values = discrepancies(self.device, self.views, distance, samples, fits, replicates=True)
        powers = np.array([1 if view.name in SIGNED_MOMENTS else 2 for view in self.views])
        return np.asarray(values * factors[:, None] ** powers * (self.n / x.shape[1]))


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


def kernel_replicates(
    problem: Problem, estimate: Estimate, samples: Samples, plan: Plan, drawing: Drawing
) -> Replicates:
    device, distance, n, d = problem.device, estimate.distance, problem.n, problem.d
    views = plan.views
    cells = problem.columns.cells if problem.columns else None
    observed = n * discrepancies(device, views, distance, samples, estimate.fits, replicates=False)
    n, m = min(n, plan.replicate_rows or n), distance.n_simulations or 0
    width = (1 + estimate.minimises * problem.p) * (d + 1 if m else 1)
    elements = max(n, m) * d * width + (distance.rank or 0) ** 2
    elements += 0 if samples.noise is None else int(np.prod(samples.noise.shape))
    pools = [each for each in (distance, *(v.pooled for v in views)) if isinstance(each, PoolMmd)]
    elements += pools[0].n_draws * width // 4 if pools else 0
    # Short replicates come in chunks of as few as whole ones would, which keeps the memory down.
    pairs = (distance.rank or problem.n + m) * (problem.n + m)
    steps = KernelSteps(
        device, drawing.sampler, estimate, views, samples.x[:, :n, :], cells, plan.median, problem.n
    )
    steps = unrounded(problem, steps, drawing)
    return parametric_replicates(problem, steps, observed, elements, pairs)
