"""Run a bootstrap on a fitted model, in blocks. Each gives a table whose first row is the data."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import Array, HostArray, indices_like, namespace, select
from cgof._execution.blocks import Block, run_blocks
from cgof._execution.device import Device, on_host
from cgof._procedure.options import Resampling
from cgof._procedure.problem import Problem
from cgof._procedure.views import View, discrepancies, through
from cgof._search.multipliers import Multiplier, multiplier
from cgof._search.task import Estimate
from cgof._search.widths import tuned
from cgof.bootstraps import parametric
from cgof.estimators._distance import Distance
from cgof.estimators._mmd import SimulatedMmd
from cgof.estimators._objective import Fits, Samples
from cgof.models._adapters.calls import REFUSALS
from cgof.models._adapters.functions import has_user_functions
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


@dataclass(frozen=True)
class ParametricChunk:
    """Algorithm 3 for one chunk of replicates. It is what a worker receives."""

    device: Device
    sampler: Sampler
    estimate: Estimate
    views: tuple[View, ...]
    data: Array

    def __call__(self, blocks: list[Block], rows: int) -> NullTable:
        """Compute in a batch of `rows`, which may be more than the blocks hold."""
        device, distance, n = self.device, self.estimate.distance, self.data.shape[1]
        streams = [(block.generator(), block.size) for block in blocks]

        def sample(theta: HostArray, streams: Streams) -> Array:
            return device.put(_padded(self.sampler(streams, n), rows))

        def refit(x: Array) -> tuple[Samples, Fits, Array]:
            noise = None
            if distance.n_simulations is not None:
                noise = _padded(
                    noise_sets(distance.model.noise, streams, distance.n_simulations), rows
                )
            samples, possible = device.call(_prepare, distance, x, noise, self.data)
            return samples, self.estimate.refit(samples), possible

        def discrepancy(x: Array, refitted: tuple[Samples, Fits, Array]) -> HostArray:
            samples, fits, possible = refitted
            values = discrepancies(device, self.views, distance, samples, fits, replicates=True)
            return np.where(on_host(possible)[:, None], values, np.nan)

        token = REFUSALS.set(errors := list[str]())
        try:
            replicates = parametric(
                self.estimate.theta, streams, sample=sample, estimate=refit, discrepancy=discrepancy
            )[: sum(block.size for block in blocks)]
        finally:
            REFUSALS.reset(token)
        return NullTable(replicates, errors[0] if errors and np.isnan(replicates).any() else None)


def _padded(batch: Array, rows: int) -> Array:
    if batch.shape[0] == rows:
        return batch
    places = np.minimum(np.arange(rows), batch.shape[0] - 1)
    return namespace(batch).take(batch, indices_like(places, batch), axis=0)


def _prepare(distance: Distance, x: Array, noise: Any, data: Array) -> tuple[Samples, Array]:
    """An impossible draw fails its replicate. The data takes its place, to spare the others."""
    xp, model = namespace(x), distance.model
    possible = model._support.contains(x)
    possible = xp.all(possible & (x == xp.round(x)) if model.discrete else possible, axis=(1, 2))
    x = select(possible, x if model.discrete else model._support.clip(x), data)
    return distance.prepare(x, noise), possible


def parametric_null(
    problem: Problem,
    estimate: Estimate,
    samples: Samples,
    views: tuple[View, ...],
    resampling: Resampling,
) -> NullTable:
    device, distance, n, d = problem.device, estimate.distance, problem.n, problem.d
    observed = n * discrepancies(device, views, distance, samples, estimate.fits, replicates=False)
    params = problem.coordinates.to_params(estimate.theta)
    sampler = Sampler.of(problem.model, params, device.like, device.call)

    m = distance.n_simulations or 0
    width = (1 + estimate.minimises * problem.p) * (d + 1 if m else 1)
    elements = max(n, m) * d * width + (distance.rank or 0) ** 2
    elements += 0 if samples.noise is None else int(np.prod(samples.noise.shape))
    pairs = (distance.rank or n + m) * (n + m)
    # A user's functions may be slow, so their replicates are shared out in small blocks.
    most = 5 if has_user_functions(problem.family) else 25
    # NumPy has no threads of its own, and a user's code may not bear them.
    threaded = problem.only_formulas and namespace(device.like) is np
    chunks = run_blocks(
        ParametricChunk(device, sampler, estimate, views, samples.x),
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
    table = np.concatenate([observed, *(chunk.statistics for chunk in chunks)])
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
        signs = 2.0 * _padded(bits, rows) - 1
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
