"""Random signs in place of new data: the wild bootstrap, and the corrected one.

A view is n‖r‖², where the residual r = mean_i ξ_i. A replicate is n‖mean_i W_i ξ_i‖², for signs
W_i = ±1 (Key, Gretton, Briol and Fernandez 2025, Algorithms 1 and 2). The corrected bootstrap also
takes out the part of each residual that a refit would absorb. `bootstraps.py` has both.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from cgof._engine.parts import Chunk, Null, Recipe, Replicates
from cgof._execution.blocks import Block, padded
from cgof._fitting.estimate import SCORE_MATCHING
from cgof._fitting.multipliers import Multiplier, multiplier
from cgof._fitting.score_matching import unwidened
from cgof._fitting.task import Estimate
from cgof._nulls.blocks import Blocks
from cgof._problems.problem import Problem
from cgof._processes.points.process import PointsProcess
from cgof._transforms.kernel_points import focus
from cgof._views.kernel import DistanceView
from cgof._views.stein_sums import SteinSums
from cgof.estimators._mmd import SimulatedMmd
from cgof.estimators._objective import Samples
from cgof.estimators._widths import tuned
from cgof.models._sampling import noise_sets

_SIGN_ELEMENTS = 2**22


@dataclass(frozen=True)
class RandomSigns(Null):
    """For `DistanceView`s of a `PointsProcess`. All get the same signs."""

    corrected: bool
    blocks: Blocks | None = None
    """Those of dependent rows, whose members share a sign."""

    @property
    def name(self) -> str:
        return "corrected" if self.corrected else "wild"

    def replicates(self, recipe: Recipe) -> Replicates:
        process, views = cast(PointsProcess, recipe.process), cast(list[DistanceView], recipe.views)
        problem, estimate, samples = process.problem, process.estimate, process.data.data
        corrected = self.corrected
        seed = [] if corrected else problem.rng.integers(2**63, size=2).tolist()

        def multipliers_at(fit: Estimate) -> list[Multiplier]:
            focused = focus(problem.device, fit.distance, samples, fit.fits.theta)[1]
            moved = focused is not samples
            return [
                Multiplier(len(view.sums), view.measure)
                if isinstance(view, SteinSums)
                else self._shared(_multiplier(problem, view, fit, focused, moved, corrected, seed))
                for view in views
            ]

        multipliers, statistics = multipliers_at(estimate), None
        width = multipliers[0].width
        # The V-statistic's diagonal widens a minimum-KSD fit, and so shrinks the replicates' terms.
        may_be_wide = corrected and (problem.has_user_model or not problem.model.estimate)
        if may_be_wide and (sharper := unwidened(problem, estimate, samples)):
            statistics = [each.run(np.resize([1.0, -1.0], (1, width)))[0] for each in multipliers]
            multipliers = multipliers_at(sharper)

        def compute(blocks: list[Block], rows: int) -> Chunk:
            bits = np.concatenate(
                [b.generator().integers(2, size=(b.size, width), dtype=np.int8) for b in blocks]
            )
            signs = 2.0 * padded(bits, rows) - 1
            observed, replicates = zip(*(each.run(signs) for each in multipliers), strict=True)
            return Chunk(
                tuple(np.reshape(value, (1, 1)) for value in statistics or observed),
                tuple(values[: len(bits), None] for values in replicates),
            )

        chunk_size = max(500, _SIGN_ELEMENTS // width) if width < 2**15 else 100
        chunk_size = chunk_size if self.blocks is None else 2000  # Each row gets a copy of a sign.
        return Replicates(compute, block_size=100, chunk_size=chunk_size, for_workers=False)

    def _shared(self, of_terms: Multiplier) -> Multiplier:
        if self.blocks is None:
            return of_terms
        numbers = self.blocks.of_terms(of_terms.width)
        count = int(self.blocks.numbers[-1]) + 1
        return Multiplier(count, lambda signs: of_terms.run(signs[:, numbers]))


def _multiplier(
    problem: Problem,
    view: DistanceView,
    estimate: Estimate,
    samples: Samples,
    moved: bool,
    corrected: bool,
    seed: list[int],
) -> Multiplier:
    device, fit = problem.device, view.estimate or estimate
    distance, samples = view.seeing(device, estimate.distance, samples, moved)
    is_tuned = fit.method == SCORE_MATCHING or (fit.minimises and distance.tangents.secants)
    if corrected and not is_tuned:
        distance = tuned(device, distance, samples, fit.fits.theta, problem.extent)
    if not corrected and isinstance(distance, SimulatedMmd):
        # Pair each observation with a new simulation, which the fit has not seen.
        noise = noise_sets(problem.model.noise, [(np.random.default_rng(seed), 1)], problem.n)
        distance, samples = replace(distance, m=problem.n), samples._replace(noise=noise)
    return multiplier(device, distance, samples, fit.fits.theta, corrected)
