"""Run a bootstrap on a fitted model. Each returns `(1 + n_resamples, views)`, the data first."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cgof import bootstraps
from cgof._arrays import HostArray
from cgof._fitting.estimate import Estimate, Fits
from cgof._measures.measure import Multiplier, Samples
from cgof._measures.simulated import SimulatedMeasure
from cgof._shell.options import Resampling
from cgof._shell.replicates import Block, run_blocks
from cgof._shell.views import View, discrepancies, through

_BLOCK_ELEMENTS = 2**18
CHUNK_ELEMENTS = 2**19
_CHUNK_PAIRS = 2**26
_SIGN_ELEMENTS = 2**22


@dataclass(frozen=True)
class ParametricChunk:
    """Algorithm 3 for one chunk of replicates. It is what a worker receives."""

    estimate: Estimate
    views: tuple[View, ...]
    data: HostArray

    def __call__(self, blocks: list[Block]) -> HostArray:
        measure, n = self.estimate.measure, self.data.shape[1]
        streams = [(block.generator(), block.size) for block in blocks]

        def sample(theta: HostArray, streams: Any) -> HostArray:
            draws = [measure.family.sample(theta, rng, size, n) for rng, size in streams]
            return np.concatenate(draws)

        def refit(x: HostArray) -> tuple[Samples, Fits, HostArray]:
            noise = None
            if measure.n_simulations is not None:
                noise = np.concatenate([measure.noise(rng, size) for rng, size in streams])
            # A draw that is not finite fails its replicate, and must not disturb the others.
            spoilt = np.asarray(~np.isfinite(x).all(axis=(1, 2)))
            if spoilt.any():
                x = np.where(spoilt[:, None, None], self.data, x)
            samples = measure.prepare(x, noise)
            return samples, self.estimate.refit(samples), spoilt

        def discrepancy(x: HostArray, refitted: tuple[Samples, Fits, HostArray]) -> HostArray:
            samples, fits, spoilt = refitted
            failed = spoilt | ~np.isfinite(fits.theta).all(axis=1)
            theta = np.where(failed[:, None], self.estimate.fits.theta, fits.theta)
            values = discrepancies(self.views, measure, samples, fits._replace(theta=theta), True)
            return np.where(failed[:, None], np.nan, values)

        with np.errstate(all="ignore"):
            replicates: HostArray = bootstraps.parametric(
                self.estimate.theta, streams, sample=sample, estimate=refit, discrepancy=discrepancy
            )
        return replicates


def parametric_null(
    estimate: Estimate,
    samples: Samples,
    views: tuple[View, ...],
    rng: np.random.Generator,
    resampling: Resampling,
) -> HostArray:
    measure, (_, n, d) = estimate.measure, samples.x.shape
    observed = n * discrepancies(views, measure, samples, estimate.fits, False)

    m = measure.n_simulations or 0
    width = (1 + estimate.minimises * measure.family.size) * (d + 1 if m else 1)
    elements = max(n, m) * d * width + (measure.rank or 0) ** 2
    elements += 0 if samples.noise is None else samples.noise.size
    pairs = (measure.rank or n + m) * (n + m)
    # A user's functions may be slow, so their replicates are shared out in small blocks.
    most = 100 if measure.family.vectorised else 5
    replicates = run_blocks(
        ParametricChunk(estimate, views, samples.x),
        rng,
        resampling,
        block_size=int(np.clip(_BLOCK_ELEMENTS // elements, 1, most)),
        chunk_size=min(CHUNK_ELEMENTS // elements, _CHUNK_PAIRS // pairs, 10 * most),
        workers=resampling.workers,
    )
    return np.concatenate([observed, replicates])


def _multiplier(
    view: View, estimate: Estimate, samples: Samples, corrected: bool, seed: list[int]
) -> Multiplier:
    measure, samples = through(view, estimate.measure, samples)
    theta = (view.estimate or estimate).fits.theta
    if corrected and measure.steps is None:
        measure = measure.tuned(samples, theta)
    if not corrected and isinstance(measure, SimulatedMeasure):
        # Pair each observation with a new simulation, which the fit has not seen.
        measure = replace(measure, m=samples.x.shape[1])
        samples = samples._replace(noise=measure.noise(np.random.default_rng(seed), 1))
    return measure.multiplier(samples, theta, corrected)


def multiplier_null(
    estimate: Estimate,
    samples: Samples,
    views: tuple[View, ...],
    corrected: bool,
    rng: np.random.Generator,
    resampling: Resampling,
) -> HostArray:
    """Give all views the same signs. These bootstraps refit nothing, so they need no workers."""
    seed = [] if corrected else rng.integers(2**63, size=2).tolist()
    multipliers = [_multiplier(view, estimate, samples, corrected, seed) for view in views]
    width = multipliers[0].width
    observed = np.empty((1, len(multipliers)))

    def compute(blocks: list[Block]) -> HostArray:
        bits = [b.generator().integers(2, size=(b.size, width), dtype=np.int8) for b in blocks]
        signs = 2.0 * np.concatenate(bits) - 1
        observed[0], replicates = zip(*(each.run(signs) for each in multipliers), strict=True)
        return np.stack(replicates, axis=1)

    chunk_size = max(500, _SIGN_ELEMENTS // width) if width < 2**15 else 100
    replicates = run_blocks(
        compute, rng, resampling, block_size=100, chunk_size=chunk_size, workers=1
    )
    return np.concatenate([observed, replicates])
