"""Run a bootstrap on a fitted model, in blocks. Each gives a table whose first row is the data."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from cgof._arrays import Array, HostArray, indices_like, namespace
from cgof._arrays.trees import select
from cgof._data.columns import ColumnCells
from cgof._execution.blocks import Block, run_blocks
from cgof._execution.device import Device, on_host
from cgof._execution.workers import check_fork
from cgof._fitting.multipliers import Multiplier, multiplier
from cgof._fitting.task import Estimate
from cgof._methods.kernel.unrounding import sampler_at, unrounded
from cgof._methods.kernel.views import View, discrepancies, through
from cgof._methods.options import Resampling
from cgof._methods.problem import Problem
from cgof.bootstraps import parametric
from cgof.estimators._distance import Distance
from cgof.estimators._mmd import SimulatedMmd
from cgof.estimators._objective import Fits, Samples
from cgof.estimators._widths import tuned
from cgof.models._prepare.calls import noting_refusals
from cgof.models._prepare.functions import has_user_functions
from cgof.models._sampling import Sampler, Streams, noise_sets

_BLOCK_ELEMENTS = 2**18
_CHUNK_ELEMENTS = 2**19
_CHUNK_PAIRS = 2**26
_SIGN_ELEMENTS = 2**22
_THREAD_PAIRS = 2**19
"""The least work that is worth a thread."""


class NullTable(NamedTuple):
    statistics: HostArray
    """`(1 + n_resamples, views)`. A replicate that failed is not finite."""
    first_error: str | None = None
    """What a user's function said when it first refused a replicate's parameters."""


class Steps(Protocol):
    """What the parametric bootstrap does to a batch of replicates."""

    def sample(self, streams: Streams, rows: int) -> Any:
        """Draw them, padded to a batch of `rows`."""

    def estimate(self, draws: Any, streams: Streams) -> Any:
        """Fit each as the data was fitted."""

    def discrepancy(self, draws: Any, fits: Any) -> HostArray:
        """Return `(batch, views)`, with NaN for a replicate that failed."""


@dataclass(frozen=True)
class ParametricChunk:
    """Algorithm 3 for one chunk of replicates. It is what a worker receives."""

    steps: Steps
    theta: HostArray

    def __call__(self, blocks: list[Block], rows: int) -> NullTable:
        """Compute in a batch of `rows`, which may be more than the blocks hold."""
        streams = [(block.generator(), block.size) for block in blocks]
        with noting_refusals() as errors:
            replicates = parametric(
                self.theta,
                streams,
                sample=lambda theta, streams: self.steps.sample(streams, rows),
                estimate=lambda draws: self.steps.estimate(draws, streams),
                discrepancy=self.steps.discrepancy,
            )[: sum(block.size for block in blocks)]
        return NullTable(replicates, errors[0] if errors and np.isnan(replicates).any() else None)


@dataclass(frozen=True)
class KernelSteps:
    """The steps for views of the KSD or the MMD."""

    device: Device
    sampler: Sampler
    found: Estimate
    views: tuple[View, ...]
    data: Array
    cells: ColumnCells | None

    def sample(self, streams: Streams, rows: int) -> Array:
        return self.device.put(padded(self.sampler(streams, self.data.shape[1]), rows))

    def estimate(self, x: Array, streams: Streams) -> tuple[Samples, Fits, Array]:
        distance, noise = self.found.distance, None
        if distance.n_simulations is not None:
            noise = noise_sets(distance.model.noise, streams, distance.n_simulations)
            noise = padded(noise, x.shape[0])
        samples, possible = self.device.call(_prepare, distance, x, noise, self.data, self.cells)
        return samples, self.found.refit(samples), possible

    def discrepancy(self, x: Array, refitted: tuple[Samples, Fits, Array]) -> HostArray:
        (samples, fits, possible), distance = refitted, self.found.distance
        values = discrepancies(self.device, self.views, distance, samples, fits, replicates=True)
        return np.where(on_host(possible)[:, None], values, np.nan)


def padded(batch: Array, rows: int) -> Array:
    if batch.shape[0] == rows:
        return batch
    places = np.minimum(np.arange(rows), batch.shape[0] - 1)
    return namespace(batch).take(batch, indices_like(places, batch), axis=0)


def possible_draws(model: Any, x: Array, data: Array) -> tuple[Array, Array]:
    """An impossible draw fails its replicate. The data takes its place, to spare the others."""
    xp = namespace(x)
    possible = model._support.contains(x)
    possible = xp.all(possible & (x == xp.round(x)) if model.discrete else possible, axis=(1, 2))
    has_masses = model.discrete or model._atoms
    return select(possible, x if has_masses else model._support.clip(x), data), possible


def _prepare(
    distance: Distance, x: Array, noise: Any, data: Array, cells: ColumnCells | None
) -> tuple[Samples, Array]:
    x, possible = possible_draws(distance.model, x, data)
    return distance.prepare(x if cells is None else cells.middles(x), noise), possible


def parametric_null(
    problem: Problem,
    estimate: Estimate,
    samples: Samples,
    views: tuple[View, ...],
    resampling: Resampling,
) -> NullTable:
    device, distance, n, d = problem.device, estimate.distance, problem.n, problem.d
    sampler = sampler_at(problem, estimate.theta)
    cells = problem.columns.cells if problem.columns else None
    observed = n * discrepancies(device, views, distance, samples, estimate.fits, replicates=False)

    m = distance.n_simulations or 0
    width = (1 + estimate.minimises * problem.p) * (d + 1 if m else 1)
    elements = max(n, m) * d * width + (distance.rank or 0) ** 2
    elements += 0 if samples.noise is None else int(np.prod(samples.noise.shape))
    pairs = (distance.rank or n + m) * (n + m)
    steps = KernelSteps(device, sampler, estimate, views, samples.x, cells)
    steps = unrounded(problem, steps, estimate.theta)
    null = parametric_replicates(problem, steps, estimate, resampling, elements, pairs)
    return null._replace(statistics=np.concatenate([observed, null.statistics]))


def parametric_replicates(
    problem: Problem,
    steps: Steps,
    estimate: Estimate,
    resampling: Resampling,
    elements: int,
    pairs: int,
) -> NullTable:
    """Return the replicates alone. Each holds `elements` numbers, and costs as `pairs` do."""
    device = problem.device
    check_fork(resampling.workers, problem.libraries)
    # A user's functions may be slow, so their replicates are shared out in small blocks.
    most = 5 if has_user_functions(problem.family) else 25
    # NumPy has no threads of its own, and a user's code may not bear them.
    threaded = problem.only_formulas and namespace(device.like) is np
    chunks = run_blocks(
        ParametricChunk(steps, estimate.theta),
        problem.rng,
        resampling.n_resamples,
        block_size=int(np.clip(_BLOCK_ELEMENTS // elements, 1, most)),
        chunk_size=min(
            _CHUNK_ELEMENTS // elements,
            _CHUNK_PAIRS // pairs,
            100 if device.compiles else 40 * most,
        ),
        equal_chunks=device.compiles,
        workers=resampling.workers,
        threads=resampling.n_resamples * pairs // _THREAD_PAIRS if threaded else 1,
        advance=resampling.advance,
    )
    errors = [chunk.first_error for chunk in chunks if chunk.first_error]
    table = np.concatenate([chunk.statistics for chunk in chunks])
    return NullTable(table, errors[0] if errors else None)


def multiplier_null(
    problem: Problem,
    estimate: Estimate,
    samples: Samples,
    views: tuple[View, ...],
    resampling: Resampling,
    *,
    corrected: bool,
) -> NullTable:
    """Give all views the same signs. These bootstraps refit nothing, so they need no workers."""
    seed = [] if corrected else problem.rng.integers(2**63, size=2).tolist()
    multipliers = [_multiplier(problem, view, estimate, samples, corrected, seed) for view in views]
    width = multipliers[0].width

    def compute(blocks: list[Block], rows: int) -> tuple[HostArray, HostArray]:
        bits = np.concatenate(
            [b.generator().integers(2, size=(b.size, width), dtype=np.int8) for b in blocks]
        )
        signs = 2.0 * padded(bits, rows) - 1
        observed, replicates = zip(*(each.run(signs) for each in multipliers), strict=True)
        return np.array([observed]), np.stack(replicates, axis=1)[: len(bits)]

    chunks = run_blocks(
        compute,
        problem.rng,
        resampling.n_resamples,
        block_size=100,
        chunk_size=max(500, _SIGN_ELEMENTS // width) if width < 2**15 else 100,
        equal_chunks=problem.device.compiles,
        advance=resampling.advance,
    )
    return NullTable(np.concatenate([chunks[0][0], *(replicates for _, replicates in chunks)]))


def _multiplier(
    problem: Problem,
    view: View,
    estimate: Estimate,
    samples: Samples,
    corrected: bool,
    seed: list[int],
) -> Multiplier:
    device, fit = problem.device, view.estimate or estimate
    distance, samples = through(device, view, estimate.distance, samples)
    if corrected and not (fit.minimises and distance.tangents.secants):
        distance = tuned(device, distance, samples, fit.fits.theta, problem.extent)
    if not corrected and isinstance(distance, SimulatedMmd):
        # Pair each observation with a new simulation, which the fit has not seen.
        noise = noise_sets(problem.model.noise, [(np.random.default_rng(seed), 1)], problem.n)
        distance, samples = replace(distance, m=problem.n), samples._replace(noise=noise)
    return multiplier(device, distance, samples, fit.fits.theta, corrected)
