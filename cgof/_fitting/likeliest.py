"""Maximum likelihood for a user's density, from more starts than its `init`."""

import numpy as np

from cgof._arrays import HostArray
from cgof._fitting.guesses import guesses
from cgof.models._family import Family

_ROWS = 500
_GUESSES = 150
_CLIMBS = 4
_CLEAR_GAIN = 0.1
"""The gain in log likelihood for which the end of a later climb replaces an earlier one."""


def likeliest(family: Family, x: HostArray) -> HostArray:
    """Return the `(1, p)` estimate for one data set, which is NaN if every climb fails."""
    rng, n = np.random.default_rng(0), x.shape[1]  # the estimate depends on the data alone
    few = x[:, rng.choice(n, _ROWS, replace=False)] if n > _ROWS else x
    own = family.start(x)
    points = guesses(family, few, own, rng, _GUESSES)
    if family.has_start_ranges:
        points = np.concatenate([points, family.random_starts(rng, _GUESSES)])
    points = np.unique(points, axis=0)
    ranks = np.argsort(-family.log_likelihood(points, few), kind="stable")

    best, highest = np.full_like(own, np.nan), -np.inf
    for start in (own[0], *points[ranks[:_CLIMBS]]):
        end = family.estimate(few, start)
        if (value := family.log_likelihood(end, few)[0]) > highest + _CLEAR_GAIN:
            best, highest = end, value
    return family.estimate(x, best[0]) if n > _ROWS and np.isfinite(highest) else best
