"""Damped Gauss-Newton steps for a batch of fits, each of which stops when it has converged."""

from collections.abc import Callable

import numpy as np

from cgof._arrays import HostArray, tree_map
from cgof._discrepancies.residual import Geometry
from cgof._fitting.estimate import Fits
from cgof._gauss_newton import FIRST_DAMPING, next_damping, propose

Objective = Callable[[HostArray, HostArray, bool], Geometry]
"""Maps `theta`, the rows of the batch that it holds, and whether tangents are wanted."""

_LONGEST_LOG_STEP = 2.0


def descend(
    objective: Objective,
    start: HostArray,
    *,
    capped: HostArray,
    tolerance: float,
    steps: int,
    costly_tangents: bool,
) -> Fits:
    """Step until the gain that a further step promises is `tolerance` times the distance."""
    theta, rows = start.copy(), np.arange(len(start))
    state: Geometry = tree_map(np.array, objective(theta, rows, True))
    failed = ~_finite(state)
    converged = np.zeros(len(start), dtype=bool)
    damping, promised = np.full(len(start), FIRST_DAMPING), np.zeros(len(start))
    rows = rows[~failed]

    for step in range(steps + 1):
        here = _take(state, rows)
        change = _cautious_step(here, damping[rows], capped)
        predicted = here.decrease(change)
        # A small gain that is growing marks the edge of a plateau, and not a minimum.
        gaining = np.where(predicted > promised[rows], 1e-14, tolerance) * here.distance
        going = (predicted > gaining) & (here.distance > 0)
        converged[rows[~going]] = True
        rows, change, predicted = rows[going], change[going], predicted[going]
        if not rows.size or step == steps:
            break
        promised[rows] = predicted

        moved = theta[rows] + change
        trial = objective(moved, rows, not costly_tangents)
        gain = np.where(_finite(trial), state.distance[rows] - trial.distance, -np.inf)
        better = gain > 0
        trial = _take(trial, better)
        if costly_tangents and better.any():
            trial = objective(moved[better], rows[better], True)
            gain[better] = np.where(_finite(trial), gain[better], -np.inf)
            trial, better = _take(trial, _finite(trial)), gain > 0
        if better.any():
            theta[rows[better]] = moved[better]
            for part, new in zip(state, trial, strict=True):
                part[rows[better]] = new
        damping[rows] = next_damping(damping[rows], gain, predicted)

    theta[failed], state.distance[failed] = np.nan, np.nan
    return Fits(theta, state.distance, converged)


def _cautious_step(geometry: Geometry, damping: HostArray, capped: HostArray) -> HostArray:
    """Propose a step that does not fling a logarithm far, however flat the distance is in it."""
    brake = np.abs(geometry.gradient) * capped / _LONGEST_LOG_STEP
    gram = geometry.gram + brake[..., None] * np.eye(len(capped))
    change = propose(geometry._replace(gram=gram), damping)
    longest = np.abs(change * capped).max(axis=1, keepdims=True)
    return np.asarray(change / np.maximum(1, longest / _LONGEST_LOG_STEP))


def _take(geometry: Geometry, rows: HostArray) -> Geometry:
    return Geometry(*(part[rows] for part in geometry))


def _finite(geometry: Geometry) -> HostArray:
    total = geometry.distance + geometry.gradient.sum(axis=1) + geometry.gram.sum(axis=(1, 2))
    return np.asarray(np.isfinite(total))
