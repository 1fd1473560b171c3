"""The data's extreme quantile beside the fit's. The largest gap of two CDFs is blind to tails."""

import numpy as np
from scipy.special import ndtri

from cgof._diagnosis.fault import Cause
from cgof._results.empirical import column_cdf
from cgof._results.fit import Fit
from cgof._results.quantiles import inverse_of
from cgof._results.text.numbers import number

_TAIL_SHARES = (0.001, 0.01, 0.05, 0.1)
_FEWEST_IN_TAIL = 2

SIDES = {
    Cause.RIGHT_SKEW: (1, 1),
    Cause.LEFT_SKEW: (-1, -1),
    Cause.HEAVY_TAILS: (-1, 1),
    Cause.MORE_SPREAD: (-1, 1),
    Cause.LIGHT_TAILS: (1, -1),
    Cause.LESS_SPREAD: (1, -1),
}
"""On which side of the fit's each kind of fault puts the data's lower and upper quantile."""


def far_quantile(fitted: Fit, kind: Cause) -> str | None:
    """Take the tail that shows the fault more. Censoring may hide one, or both."""
    low, high = (end[:, 0] for end in fitted.recorded_ends())
    seen, levels = np.isfinite(high - low), np.array([share := _tail_share(fitted), 1 - share])
    if not seen.any():
        return None
    observed = column_cdf(fitted, 0, 0.05)
    places = np.searchsorted(observed.shares, levels - 1e-12)
    edges = observed.points.take(places, mode="clip")
    own = fitted.values[seen, 0][np.abs(high[seen] - edges[:, None]).argmin(axis=1)]
    theirs = inverse_of(fitted.cdf, fitted)(levels)
    theirs = np.round(theirs) if fitted.discrete else theirs
    gaps = (own - theirs) * SIDES[kind] * ((places > 0) & (places < len(observed.points)))
    if not (shown := gaps > np.median((high - low)[seen])).any():
        return None
    surprises = np.abs(ndtri(np.clip(fitted.cdf(own), 1e-12, 1 - 1e-12)) - ndtri(levels))
    side = int(np.where(shown, surprises, -1).argmax())
    rounded = np.round(
        theirs[side], 2 - int(np.floor(np.log10(min(gaps[side], abs(theirs[side]) or 1))))
    )
    return (
        f"Its {100 * levels[side]:g}% quantile is {number(own[side])}, and the fit's is "
        f"{number(rounded)}."
    )


def far_residuals(fitted: Fit) -> str:
    share = _tail_share(fitted)
    low, high = np.quantile(fitted.host_residuals(), [share, 1 - share]).round(1) + 0.0
    return (
        f"The outer {100 * share:g}% on each side lie beyond {low:.1f} and {high:+.1f} "
        f"standard deviations, where the fit has ±{-ndtri(share):.1f}."
    )


def _tail_share(fitted: Fit) -> float:
    n = fitted.frequencies.sum()
    return next((share for share in _TAIL_SHARES if n * share >= _FEWEST_IN_TAIL), 0.1)
