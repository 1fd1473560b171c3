"""A start under which every observation is possible, for a family whose support moves."""

import itertools
from collections.abc import Callable

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._parameters import Coordinates
from cgof.models._record import ModelRecord


@np.errstate(all="ignore")
def covering_start(
    model: ModelRecord, x: HostArray, log_density: Callable[..., HostArray]
) -> Params:
    """Return the likeliest of `init` and of its variants with one or two values beside the data.

    `log_density(params, x)` works on the host, for one member.
    """
    start = model._free(model.init)
    if not any(model._moving_ends):
        return dict(start)
    low, high = float(x.min()), float(x.max())
    gap = (high - low) / len(x)
    beside = [low - gap, high + gap, low * (1 - 1 / len(x)), high - low + 2 * gap]
    some = np.sort(x, axis=0)[np.linspace(0, len(x) - 1, min(len(x), 64)).astype(int)]
    coordinates = Coordinates.of(start, model.bounds)

    def likelihood(params: Params) -> float:
        if np.isnan(coordinates.to_theta(params)).any():
            return -np.inf
        total = float(np.sum(log_density(params | model._held(), some)))
        return total if np.isfinite(total) else -np.inf

    variants = [
        start | {name: np.full_like(start[name], v) for name, v in zip(names, values, strict=True)}
        for count in range(3)
        for names in itertools.combinations(start, count)
        for values in itertools.permutations(beside, count)
    ]
    return dict(max(variants, key=likelihood))
