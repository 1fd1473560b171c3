"""Random starting points for the restarts of a fit."""

from collections.abc import Callable

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._coordinates import Coordinates
from cgof.models._support import Support


def draw_starts(
    coordinates: Coordinates,
    start: HostArray,
    reach: Callable[[], HostArray],
    ranges: Params,
    rng: np.random.Generator,
    count: int,
) -> HostArray:
    """Draw uniformly within `ranges`, and other parameters at about `reach()` from the start."""
    parts = [np.zeros((count, 0))]
    for name, span in coordinates.spans.items():
        own = Coordinates({name: coordinates.blocks[name]})
        if name not in ranges:
            parts.append(start[span] + 2 * reach()[span] * rng.uniform(-1, 1, (count, own.size)))
            continue
        ends = Support(*ranges[name])
        theta = own.to_theta({name: rng.uniform(ends.low, ends.high, (count, *own.shapes[name]))})
        if np.isnan(theta).any():
            raise ValueError(
                f"start_ranges[{name!r}] = {ranges[name]!r} holds values outside the parameter's "
                "bounds. Narrow the range, or leave it out."
            )
        parts.append(theta)
    return np.concat(parts, axis=1)
