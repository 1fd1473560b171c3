"""Wide differences, which stand in for the tangents of a model that has none."""

from collections.abc import Callable

import numpy as np

from cgof._arrays import HostArray

_WIDEST_LOG_STEP = 0.5
_ROUNDS = 30

Evaluate = Callable[[HostArray, HostArray], HostArray]
"""Maps `theta`, and the row of the batch that each of its rows belongs to, to values."""


def with_secants(evaluate: Evaluate, theta: HostArray, steps: HostArray) -> HostArray:
    """Return the values at `theta`, then their central differences: `(batch, 1 + p, ...)`."""
    batch, p = theta.shape
    shifts = np.concatenate([np.zeros((1, p)), np.diag(steps), -np.diag(steps)])
    rows = np.repeat(np.arange(batch), 1 + 2 * p)
    values = evaluate((theta[:, None] + shifts).reshape(len(rows), p), rows)
    values = values.reshape(batch, 1 + 2 * p, *values.shape[1:])
    here, ahead, behind = np.split(values, [1, 1 + p], axis=1)
    widths = steps.reshape(p, *[1] * (values.ndim - 2))
    # Beside a region where the model fails, the other side must do.
    ahead = np.where(np.isfinite(ahead), ahead, 2 * here - behind)
    behind = np.where(np.isfinite(behind), behind, 2 * here - ahead)
    return np.concatenate([here, (ahead - behind) / (2 * widths)], axis=1)


def find_steps(evaluate: Evaluate, theta: HostArray, target: float, capped: HostArray) -> HostArray:
    """Find for each coordinate a step from one `(1, p)` row that moves the values by `target`."""
    p = theta.shape[1]
    shared = np.zeros(p, dtype=int)
    here = evaluate(theta, shared[:1])
    widest = np.where(capped, _WIDEST_LOG_STEP, np.inf)
    first = np.where(capped | (theta[0] == 0), 0.05, 0.05 * np.abs(theta[0]))
    steps, short, long = first, np.zeros(p), np.full(p, np.inf)
    for _ in range(_ROUNDS):
        change = (evaluate(theta + np.diag(steps), shared) - here).reshape(p, -1)
        ratio = np.nan_to_num(np.linalg.norm(change, axis=1) / target, nan=np.inf)
        short, long = np.where(ratio < 1, steps, short), np.where(ratio < 1, long, steps)
        found = (np.abs(ratio - 1) < 0.3) | (long < 1.5 * short) | (short >= widest)
        if found.all():
            return steps
        bracketed = (short > 0) & np.isfinite(long)
        guess = np.where(bracketed, np.sqrt(short * long), steps / np.clip(ratio, 0.1, 10))
        steps = np.where(found, steps, np.minimum(guess, widest))
    # A parameter that changes nothing keeps a modest step.
    return np.where(found, steps, first)
