"""The wild and the corrected bootstrap of views of the KSD or the MMD."""

from dataclasses import replace

import numpy as np

from cgof._execution.blocks import Block
from cgof._fitting.estimate import SCORE_MATCHING
from cgof._fitting.multipliers import Multiplier, multiplier
from cgof._fitting.score_matching import unwidened
from cgof._fitting.task import Estimate
from cgof._methods.kernel.views import KernelView, focus, through
from cgof._methods.problem import Problem
from cgof._methods.replicates import Chunk, Replicates, padded
from cgof.estimators._mmd import SimulatedMmd
from cgof.estimators._objective import Samples
from cgof.estimators._widths import tuned
from cgof.models._sampling import noise_sets

_SIGN_ELEMENTS = 2**22


def sign_replicates(
    problem: Problem,
    estimate: Estimate,
    samples: Samples,
    views: tuple[KernelView, ...],
    *,
    corrected: bool,
) -> Replicates:
    """Give all views the same signs."""
    seed = [] if corrected else problem.rng.integers(2**63, size=2).tolist()

    def multipliers_at(fit: Estimate) -> list[Multiplier]:
        focused = focus(problem.device, fit.distance, samples, fit.fits.theta)[1]
        moved = focused is not samples
        return [_multiplier(problem, view, fit, focused, moved, corrected, seed) for view in views]

    multipliers, statistics = multipliers_at(estimate), None
    width = multipliers[0].width
    # The V-statistic's diagonal widens a minimum-KSD fit, and so shrinks the terms of replicates.
    if (
        corrected
        and not problem.model.estimate
        and (sharper := unwidened(problem, estimate, samples))
    ):
        statistics = [each.run(np.resize([1.0, -1.0], (1, width)))[0] for each in multipliers]
        multipliers = multipliers_at(sharper)

    def compute(blocks: list[Block], rows: int) -> Chunk:
        bits = np.concatenate(
            [b.generator().integers(2, size=(b.size, width), dtype=np.int8) for b in blocks]
        )
        signs = 2.0 * padded(bits, rows) - 1
        observed, replicates = zip(*(each.run(signs) for each in multipliers), strict=True)
        return Chunk(np.array([statistics or observed]), np.stack(replicates, axis=1)[: len(bits)])

    chunk_size = max(500, _SIGN_ELEMENTS // width) if width < 2**15 else 100
    return Replicates(compute, block_size=100, chunk_size=chunk_size, refits=False)


def _multiplier(
    problem: Problem,
    view: KernelView,
    estimate: Estimate,
    samples: Samples,
    moved: bool,
    corrected: bool,
    seed: list[int],
) -> Multiplier:
    device, fit = problem.device, view.estimate or estimate
    distance, samples = through(device, view, estimate.distance, samples, moved)
    is_tuned = fit.method == SCORE_MATCHING or (fit.minimises and distance.tangents.secants)
    if corrected and not is_tuned:
        distance = tuned(device, distance, samples, fit.fits.theta, problem.extent)
    if not corrected and isinstance(distance, SimulatedMmd):
        # Pair each observation with a new simulation, which the fit has not seen.
        noise = noise_sets(problem.model.noise, [(np.random.default_rng(seed), 1)], problem.n)
        distance, samples = replace(distance, m=problem.n), samples._replace(noise=noise)
    return multiplier(device, distance, samples, fit.fits.theta, corrected)
