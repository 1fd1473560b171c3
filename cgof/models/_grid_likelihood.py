"""Maximum likelihood for an exponential family on a grid, by Newton's method."""

import numpy as np
from scipy.special import logsumexp

from cgof._arrays import HostArray

_STEPS = 500
_ELEMENTS = 2**20


def match_means(
    means: HostArray, values: HostArray, log_base: HostArray, ridge: float
) -> HostArray:
    """Maximise θ·mean − log Z(θ) − ridge·‖θ‖²/2 for each row of `(batch, p)` means.

    `values` holds the sufficient statistics at the nodes, `(p, nodes)`, and `log_base` the log
    of each node's base mass. The objective is concave. A row that does not converge is NaN.
    """
    size = max(1, _ELEMENTS // values.size)
    parts = (means[start : start + size] for start in range(0, len(means), size))
    return np.concat([_climb(part, values, log_base, ridge) for part in parts])


def _climb(means: HostArray, values: HostArray, log_base: HostArray, ridge: float) -> HostArray:
    theta, step = np.zeros((2, *means.shape))
    best, gain = np.full(len(means), -np.inf), np.full(len(means), np.nan)
    rows = np.arange(len(means))
    for _ in range(_STEPS):
        trial = theta[rows] + step[rows]
        logs = trial @ values + log_base
        log_total = logsumexp(logs, axis=1)
        value = np.vecdot(trial, means[rows] - ridge * trial / 2) - log_total
        better = value >= best[rows]
        moved, overshot = rows[better], rows[~better]
        theta[moved], best[moved] = trial[better], value[better]

        masses = np.exp(logs[better] - log_total[better, None])
        expected = masses @ values.T
        centred = values - expected[..., None]
        covariance = (centred * masses[:, None]) @ centred.mT + ridge * np.eye(len(values))
        gradient = means[moved] - expected - ridge * theta[moved]
        step[moved] = np.linalg.solve(covariance, gradient[..., None])[..., 0]
        gain[moved] = np.vecdot(step[moved], gradient)
        step[overshot] /= 3
        gain[overshot] /= 3
        rows = rows[gain[rows] > 1e-12]
        if not rows.size:
            break
    return np.where(gain[:, None] <= 1e-12, theta, np.nan)
