"""Find the member to draw replicates from, when columns are rounded coarsely.

Rounding widens a fit to the middles of the cells. Replicates of that fit would be rounded less
coarsely than the data, and a true model would be rejected.
"""

from dataclasses import replace

import numpy as np

from cgof._arrays import HostArray
from cgof._execution.device import on_host
from cgof._processes.points.process import PointDraws, PointsProcess

_HARMLESS_STEP = 0.5
"""In standard deviations. It widens a fit by 1%."""
_ROUNDS = 6
_DATA_SETS = 12


def unrounded(process: PointsProcess) -> PointsProcess:
    """Draw from the member whose rounded draws have the data's fit: indirect inference."""
    problem, drawing = process.problem, process.fit.drawing
    if drawing is None or not problem.p or problem.coarsest_step() <= _HARMLESS_STEP:
        return process
    seed = problem.rng.integers(2**63)

    def fits(draw: PointDraws) -> HostArray:
        return on_host(
            replace(process, draw=draw).pilots(np.random.default_rng(seed), _DATA_SETS).fits.theta
        )

    draw = trial = process.draw
    for _ in range(_ROUNDS):
        bias = fits(trial) - fits(replace(trial, cells=None))
        if not np.isfinite(bias).all():
            break
        moved = drawing.moved(drawing.theta - np.median(bias, axis=0))
        if moved.fault:
            break
        draw, trial = trial, replace(trial, sampler=moved.sampler)
    return replace(process, draw=draw)
