"""Maximum likelihood for a user's density, from more starts than its `init`."""

import numpy as np

from cgof._arrays import HostArray
from cgof._fitting.guesses import ranked_guesses
from cgof.models._family import Family

_ROWS = 500
_RANDOM_STARTS = 200
_CLIMBS = 4
_HOPELESS = 3.0
"""The loss per observation, beside the best start, at which a start is not worth a climb."""

_CLEAR_GAIN = 0.1
"""The gain in log likelihood for which the end of a later climb replaces an earlier one."""


def likeliest(family: Family, x: HostArray) -> HostArray:
    """Return the `(1, p)` estimate for one data set, which is NaN if every climb fails."""
    rng, n = np.random.default_rng(0), x.shape[1]  # the estimate depends on the data alone
    few = x[:, rng.choice(n, _ROWS, replace=False)] if n > _ROWS else x
    own = family.start(x)

    def misfit(theta: HostArray) -> HostArray:
        return np.asarray(-family.log_likelihood(theta, few) / few.shape[1])

    if family.has_start_ranges:
        others = family.random_starts(rng, _RANDOM_STARTS)
        others = others[np.argsort(misfit(others))]
    else:
        others = ranked_guesses(family, few, own, misfit, rng)
    starts = np.concatenate([own, others[:_CLIMBS]])
    misfits = misfit(starts)

    best, highest = np.full_like(own, np.nan), -np.inf
    for start in starts[misfits < misfits.min() + _HOPELESS]:
        end = family.estimate(few, start)
        if (value := family.log_likelihood(end, few)[0]) > highest + _CLEAR_GAIN:
            best, highest = end, value
    return family.estimate(x, best[0]) if n > _ROWS and np.isfinite(highest) else best
