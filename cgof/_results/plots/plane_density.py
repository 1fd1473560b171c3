"""The density of a fit of two columns, from whichever of its parts the model has."""

import numpy as np

from cgof._arrays import HostArray
from cgof._results.fit import Fit


def density_on_plane(fitted: Fit, grid: HostArray) -> HostArray | None:
    """Return the density, up to a constant, on a `(rows, columns, 2)` mesh."""
    from scipy.integrate import cumulative_trapezoid  # It is slow to import.

    points = grid.reshape(-1, 2)
    if (density := fitted.density(points)) is not None:
        return density.reshape(grid.shape[:2])
    if (logs := fitted.log_densities(points)) is not None:
        logs = np.fmax(logs, -np.inf).reshape(grid.shape[:2])
        return np.asarray(np.exp(logs - logs.max()))
    if not fitted.is_stein:
        return None
    z, scores = fitted.to_real_line(points), fitted.scores(points).reshape(grid.shape)
    across, up = z.reshape(grid.shape)[0, :, 0], z.reshape(grid.shape)[:, 0, 1]
    # Integrate the score along the middle row, and from there up and down each column.
    middle = len(up) // 2
    columns = cumulative_trapezoid(scores[..., 1], up, axis=0, initial=0)
    logs = cumulative_trapezoid(scores[middle, :, 0], across, initial=0) + columns - columns[middle]
    jacobian = np.outer(np.gradient(up), np.gradient(across))
    return np.asarray(np.exp(logs - logs.max()) * jacobian)
