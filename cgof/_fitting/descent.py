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
_LAST_STEPS = 25
_CREEP = 0.005
"""The share of the distance that a fit may gain in its last steps, and still have converged."""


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
    rows, earlier = rows[~failed], np.full(len(start), np.inf)

    for step in range(steps + 1):
        if step == steps - _LAST_STEPS:
            earlier = state.distance.copy()
        here = _take(state, rows)
        change = _cautious_step(here, damping[rows], capped)
        predicted = here.decrease(change)
        # A small gain that is growing marks the edge of a plateau, and not a minimum.
        gaining = np.where(predicted > promised[rows], 1e-14, tolerance) * abs(here.distance)
        going = (predicted > gaining) & (here.distance != 0)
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
            if not costly_tangents:
                before = _take(state, rows[better])
                trial = _with_met_curvature(trial, before, change[better])
            theta[rows[better]] = moved[better]
            for part, new in zip(state, trial, strict=True):
                part[rows[better]] = new
        damping[rows] = next_damping(damping[rows], gain, predicted)

    converged |= earlier < (1 + _CREEP) * state.distance
    theta[failed], state.distance[failed] = np.nan, np.nan
    return Fits(theta, state.distance, converged)


def _cautious_step(geometry: Geometry, damping: HostArray, capped: HostArray) -> HostArray:
    """Propose a step that does not fling a logarithm far, however flat the distance is in it."""
    brake = np.abs(geometry.gradient) * capped / _LONGEST_LOG_STEP
    gram = geometry.gram + brake[..., None] * np.eye(len(capped))
    change = propose(geometry._replace(gram=gram), damping)
    longest = np.abs(change * capped).max(axis=1, keepdims=True)
    return np.asarray(change / np.maximum(1, longest / _LONGEST_LOG_STEP))


def _with_met_curvature(after: Geometry, before: Geometry, change: HostArray) -> Geometry:
    """Correct Γ along the last step by the BFGS formula, where that step gained little.

    Γ is the curvature only if the residual is small. Where it is not, plain steps creep or zigzag.
    """
    met, assumed = after.gradient - before.gradient, (after.gram @ change[..., None])[..., 0]
    curvature, expected = (np.sum(v * change, axis=1)[:, None, None] for v in (met, assumed))
    slow = (after.distance > 0.8 * before.distance)[:, None, None]
    usable = slow & (curvature > 0) & (expected > 0)
    added, removed = (v[:, :, None] * v[:, None, :] for v in (met, assumed))
    gram = after.gram + added / curvature - removed / expected
    return after._replace(gram=np.where(usable & np.isfinite(gram), gram, after.gram))


def _take(geometry: Geometry, rows: HostArray) -> Geometry:
    return Geometry(*(part[rows] for part in geometry))


def _finite(geometry: Geometry) -> HostArray:
    total = geometry.distance + geometry.gradient.sum(axis=1) + geometry.gram.sum(axis=(1, 2))
    return np.asarray(np.isfinite(total))
