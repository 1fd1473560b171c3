"""Take out of a view what follows from the estimates alone.

The data's mean may move with the parameters, as g·θ. Since the replicates are drawn at the data's
own estimate, the data would lie in the middle of them whatever the truth, and seldom be rejected
(Robins, van der Vaart and Ventura 2000). So each data set is measured by T − g·θ̂, at its own θ̂.

A regression of T on θ̂ gives g only if the estimator is efficient; with a median for a mean, it
rejects too often. A regression on both θ̂ and the θ that drew each replicate gives g as the sum of
the two slopes, for any consistent estimator.
"""

import numpy as np

from cgof._arrays import HostArray

_ROWS_PER_DIRECTION = 20
_DETERMINED = 0.1
"""Where the estimates leave less than this share of a variance, what is left is mostly their
curvature. It then counts only beyond the whole standard deviation, which is 3 of its own."""


def with_parameters(parameters: HostArray, components: HostArray) -> HostArray:
    """Lay `(batch, 2, p)` parameters and `(batch, ...)` components out as one table."""
    size = len(components)
    return np.hstack([parameters.reshape(size, -1), components.reshape(size, -1)])


def given_estimates(table: HostArray, p: int) -> HostArray:
    """Return the components of such a table, as they would be had all had the data's estimate."""
    usable = np.isfinite(table).all(axis=1)
    adjusted, rows = table[:, 2 * p :].copy(), table[usable]
    components = rows[:, 2 * p :]
    estimates, origins = _leading_directions(rows[:, :p], rows[:, p : 2 * p])
    if not (k := estimates.shape[1]):
        return adjusted
    ones = np.ones((len(rows), 1))
    solver = np.linalg.pinv(np.hstack([ones, estimates, origins]), rcond=1e-8)
    solver, design = (
        np.vstack([solver[0], solver[1 : k + 1] + solver[k + 1 :]]),
        np.hstack([ones, estimates]),
    )
    # A row that is far out has a share in its own fitted value, and in the slopes' errors.
    variances = (
        1 - 2 * np.vecdot(design, solver.T) + np.vecdot(design @ (solver @ solver.T), design)
    )
    coefficients = solver @ components
    left = (components - design @ coefficients) / np.sqrt(np.maximum(variances, 1e-6))[:, None]
    before = components.var(axis=0)
    is_slight = (left.var(axis=0) < _DETERMINED * before) & (left * left < before)
    adjusted[usable] = coefficients[0] + np.where(is_slight, 0.0, left)
    return adjusted


def _leading_directions(estimates: HostArray, origins: HostArray) -> tuple[HostArray, HostArray]:
    """Return both from the data's estimate, along as many principal axes as the rows can bear."""
    varies = np.ptp(estimates, axis=0) > 0
    start, unit = estimates[0, varies], np.ptp(estimates[:, varies], axis=0)
    estimates, origins = ((each[:, varies] - start) / unit for each in (estimates, origins))
    spread = estimates.std(axis=0)
    _, sizes, axes = np.linalg.svd(estimates / spread, full_matrices=False)
    kept = np.flatnonzero(sizes > 1e-4 * sizes.max(initial=0))[
        : len(estimates) // _ROWS_PER_DIRECTION
    ]
    basis = axes[kept].T / sizes[kept] / spread[:, None]
    return estimates @ basis, origins @ basis
