"""Whether a density is smooth enough for the KSD, found by looking at it."""

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._record import ModelRecord


@np.errstate(all="ignore")
def obeys_stein_identity(model: ModelRecord, params: Params) -> bool:
    """Check that the density has no jump or pole, as a histogram has, and falls to zero."""
    support = model._support

    def logs(z: HostArray) -> HostArray:
        x = support.clip(support.from_real_line(z), steps=2**20)
        return np.asarray(model.log_density(params, x) + np.log(support.stretch(x)))

    levels = np.concat([[1e-7], np.linspace(0.01, 0.99, 50), [1 - 1e-7]])
    knots = support.to_real_line(support.clip(model.simulate(params, levels)))
    if np.isnan(knots).any():
        return False
    # Across a short cell a smooth log density is nearly a parabola.
    z = np.interp(np.linspace(1, 50, 2000), range(52), knots)
    inner = np.stack([logs(z[:-1] + share * np.diff(z)) for share in np.linspace(0, 1, 4)])
    jumps = abs(np.diff(inner, n=3, axis=0)) > 0.02
    # At a finite end, the map to the real line brings the density down.
    tails = logs(knots[[0, -1]])[~np.isfinite([support.low, support.high])]
    return not jumps.any() and not np.any(tails > inner.max() - 4)
