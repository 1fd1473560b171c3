"""Newton's method for a batch of likelihoods in two or three parameters."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from cgof._arrays import HostArray

Objective: TypeAlias = Callable[[HostArray, HostArray], tuple[HostArray, HostArray, HostArray]]
"""Maps points, and the rows of the batch that they are for, to values, gradients and Hessians."""

_MAX_STEPS = 200
_MAX_STEP_LENGTH = 2.0
_NEGLIGIBLE_GAIN = 1e-14


def maximise(
    objective: Objective, start: HostArray, free: HostArray, low: Any = -np.inf, high: Any = np.inf
) -> HostArray:
    """Climb in the `free` coordinates, within a box. A row that does not converge is NaN."""
    low, high = np.where(free, low, -np.inf), np.where(free, high, np.inf)
    point, step = start.copy(), np.zeros_like(start)
    best, gain = np.full(len(start), -np.inf), np.full(len(start), np.nan)
    rows = np.arange(len(start))
    for _ in range(_MAX_STEPS):
        trial = np.clip(point[rows] + step[rows], low, high)
        value, gradient, hessian = objective(trial, rows)
        better = (value >= best[rows]) & np.isfinite(value + hessian.sum(axis=(1, 2)))
        moved, overshot = rows[better], rows[~better]
        point[moved], best[moved] = trial[better], value[better]
        held = ~free | np.where(gradient > 0, trial >= high, trial <= low)
        step[moved] = _ascent(gradient[better], hessian[better], ~held[better])
        gain[moved] = np.sum(step[moved] * gradient[better], axis=1)
        step[overshot] /= 4
        gain[overshot] /= 4
        rows = rows[gain[rows] > _NEGLIGIBLE_GAIN]
        if not rows.size:
            break
    return np.where(gain[:, None] <= _NEGLIGIBLE_GAIN, np.clip(point + step, low, high), np.nan)


def _ascent(gradient: HostArray, hessian: HostArray, moving: HostArray) -> HostArray:
    """Return Newton steps, which taking the size of each curvature makes point uphill."""
    both = moving[:, :, None] & moving[:, None]
    curvatures, axes = np.linalg.eigh(np.where(both, hessian, -np.eye(moving.shape[1])))
    along = ((gradient * moving)[:, None] @ axes)[:, 0] / np.maximum(abs(curvatures), 1e-12)
    step = (axes @ along[..., None])[..., 0] * moving
    return np.asarray(step / np.maximum(1, abs(step).max(axis=1, keepdims=True) / _MAX_STEP_LENGTH))


def columns(count: int, *values: Any) -> HostArray:
    """Lay numbers, or arrays with one number for each row of a batch, side by side."""
    return np.stack([np.broadcast_to(np.ravel(value), count) for value in values], axis=1)
