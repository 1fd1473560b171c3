"""Find the member to draw replicates from, when columns are rounded coarsely.

Rounding widens a fit to the middles of the cells. Replicates of that fit would be rounded less
coarsely than the data, and a true model would be rejected.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._execution.device import on_host
from cgof._fitting.drawing import Drawing
from cgof._methods.problem import Problem

_HARMLESS_STEP = 0.5
"""In standard deviations. It widens a fit by 1%."""
_ROUNDS = 6
_DATA_SETS = 12


def unrounded(problem: Problem, steps: Any, drawing: Drawing) -> Any:
    """Give `steps` the sampler whose rounded draws have the data's fit: indirect inference."""
    if not problem.p or problem.coarsest_step() <= _HARMLESS_STEP:
        return steps
    seed, trial = problem.rng.integers(2**63), steps
    for _ in range(_ROUNDS):
        bias = _fits(trial, seed) - _fits(replace(trial, cells=None), seed)
        if not np.isfinite(bias).all():
            break
        moved = drawing.moved(drawing.theta - np.median(bias, axis=0))
        if moved.fault:
            break
        steps, trial = trial, replace(trial, sampler=moved.sampler)
    return steps


def _fits(steps: Any, seed: Any) -> HostArray:
    streams = [(np.random.default_rng(seed), _DATA_SETS)]
    return on_host(steps.estimate(steps.sample(streams, _DATA_SETS), streams)[1].theta)
