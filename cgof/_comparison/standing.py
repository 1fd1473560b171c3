"""Why a fit's p-value or its AIC may flatter it beside other families."""

import numpy as np
from scipy.special import entr, softmax

from cgof._arrays import HostArray
from cgof._reports.member import Fitted
from cgof._reports.scores import RowsFitted
from cgof._results.record import Result

_FEWEST_VALUES = 2.5
"""A component that spreads over fewer distinct values than this is a spike."""
_FEWEST_ROWS, _FEW_ROWS, _NARROW = 3, 10, 0.15
_OUTER_VALUES = 5


def reason_to_set_aside(result: Result) -> str | None:
    """Say why the result tells nothing of whether the family suits the data."""
    fitted: Fitted = result._fitted
    if isinstance(fitted, Fitted) and _has_collapsed(fitted):
        return "A component has collapsed on a few values."
    if fitted.has_nothing_to_test():
        return "No degrees of freedom are left to test."
    return None


def free_end_penalty(result: Result) -> float:
    """Return what the AIC owes for ends of the support that the fit has put against the data.

    Such an end gains about 1 in log likelihood where a regular parameter gains ½, so it costs 4.
    """
    if not isinstance(fitted := result._fitted, Fitted):
        return 0.0
    moving = fitted.problem.model.moving_ends
    if not (any(moving) and fitted.d == 1 and fitted.has_cdf):
        return 0.0
    ends = np.union1d(*fitted.recorded_ends())
    ends = ends[np.isfinite(ends)]
    k = min(_OUTER_VALUES, len(ends) - 1)
    beyond = ends[[0, -1]] + (ends[[0, -1]] - ends[[k, -1 - k]]) / max(k, 1)
    return 2.0 * int(np.sum((fitted.cdf(beyond) == [0, 1]) & moving))


def _has_collapsed(fitted: Fitted) -> bool:
    if "GaussianMixture" not in fitted.problem.model.kinds or isinstance(fitted, RowsFitted):
        return False
    params, d = fitted.host_params(), fitted.d
    if not {"weights", "means", "covs"} <= set(params) or (k := params["weights"].size) < 2:
        return False
    rows = ~np.isin(fitted.points[:, 0], fitted.atoms)
    points, counts = fitted.points[rows], fitted.frequencies[rows]
    covs = params["covs"].reshape(k, d, d)
    shares = _responsibilities(points, params["weights"], params["means"].reshape(k, d), covs)
    sizes, spreads = counts @ shares, np.exp(np.linalg.slogdet(covs)[1] / (2 * d))
    is_narrow = spreads < _NARROW * spreads.max()
    if (sizes < np.where(is_narrow, _FEW_ROWS, _FEWEST_ROWS) + d - 0.5).any():
        return True
    # Censored rows share one value, which says nothing of a component's width.
    seen = np.isfinite(np.subtract(*fitted.recorded_ends()))[rows].all(axis=1)
    for column in points[seen].T:
        places = np.unique(column, return_inverse=True)[1]
        for share in shares[seen].T:
            masses = np.bincount(places, counts[seen] * share)
            if np.exp(entr(masses / masses.sum()).sum()) < _FEWEST_VALUES:
                return True
    return False


def _responsibilities(
    points: HostArray, weights: HostArray, means: HostArray, covs: HostArray
) -> HostArray:
    offsets = points - means[:, None]
    distances = np.einsum("kni,kij,knj->nk", offsets, np.linalg.pinv(covs), offsets)
    logs = np.log(weights) - (distances + np.linalg.slogdet(covs)[1]) / 2
    return np.asarray(softmax(logs, axis=1))
