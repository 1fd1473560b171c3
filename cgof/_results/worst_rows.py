"""Rank the rows by how badly the fit explains each."""

import numpy as np

from cgof._arrays import HostArray
from cgof._results.fit import Fit

_DRAWS, _NEIGHBOURS = 2000, 5


def worst_first(fitted: Fit) -> HostArray:
    """Return the positions of the rows that were tested, the least likely first."""
    # Far enough out, probabilities round to zero, and only the distance tells rows apart.
    distances = np.abs(fitted.points - np.median(fitted.points, axis=0)).sum(axis=1)
    return np.lexsort((-distances, -_surprise(fitted)))


def _surprise(fitted: Fit) -> HostArray:
    if fitted.d == 1 and fitted.has_cdf:
        # An interval is only as extreme as its nearer end, so early censoring is no surprise.
        low, high = fitted.row_scores()
        return np.asarray(np.maximum(low, -high))
    if (logs := fitted.log_densities(fitted.points)) is not None:
        return -logs
    if (draws := fitted.draws(_DRAWS)) is not None and len(draws) > _NEIGHBOURS:
        from scipy.spatial import KDTree  # It is slow to import.

        whitener = _whitener(draws)
        return KDTree(draws @ whitener).query(fitted.points @ whitener, [_NEIGHBOURS])[0][:, 0]  # type: ignore[no-any-return]
    if fitted.is_stein:
        scores = fitted.scores(fitted.points)
        return np.asarray(np.linalg.norm(scores @ _whitener(scores), axis=1))
    raise ValueError(
        f"worst_rows needs the density or draws of {fitted.name}, and it has neither at the "
        "fitted parameters."
    )


def _whitener(points: HostArray) -> HostArray:
    spreads = points.std(axis=0)
    spreads[spreads == 0] = 1.0
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((points / spreads).T)))
    return np.asarray(axes / np.sqrt(np.maximum(variances, 1e-9)) / spreads[:, None])
