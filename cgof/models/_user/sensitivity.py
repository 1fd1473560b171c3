"""How a function responds to wide changes in `theta`: how fast, and whether it jumps."""

import numpy as np

from cgof._arrays import HostArray
from cgof.models._user.parameters import Batched

_SEARCHES = 20
_ZOOMS = 6


def reach(function: Batched, theta: HostArray, x: HostArray, capped: HostArray) -> HostArray:
    """Return the change in each coordinate that moves the output by a good part of its spread."""
    centre = function(theta[None], x)[0]
    spread = _spread(centre)

    def too_far(axis: int, width: float) -> bool:
        moved = theta.copy()
        moved[axis] += width
        with np.errstate(all="ignore"):
            return not np.mean(abs(function(moved[None], x)[0] - centre) / spread) < 1

    def search(axis: int) -> float:
        guess = 1.0 if capped[axis] or theta[axis] == 0 else abs(theta[axis])
        if too_far(axis, guess):
            narrower = (guess / 4**power for power in range(1, _SEARCHES))
            return next((width for width in narrower if not too_far(axis, width)), guess)
        wider = (guess * 4**power for power in range(0 if capped[axis] else _SEARCHES))
        return next((width for width in wider if too_far(axis, 4 * width)), guess)

    return np.array([search(axis) for axis in range(len(theta))])


def jumps(
    function: Batched, theta: HostArray, x: HostArray, widths: HostArray, precision: float
) -> bool:
    """Look for a jump along a line through `theta`, zooming in on the sharpest bend.

    At each zoom, a second difference shrinks 16 times if the function is smooth, about 4 times
    at a kink, and not at all at a jump.
    """
    centre = function(theta[None], x)[0]
    scale = _spread(centre) + abs(centre - np.median(centre, axis=0))
    rounding = 100 * precision * np.max(1 + abs(centre) / scale)
    direction = widths * np.random.default_rng(0).uniform(0.25, 0.5, len(theta))
    low, high, bends = -1.0, 1.0, []
    for _ in range(_ZOOMS):
        positions = np.linspace(low, high, 9)
        values = function(theta + positions[:, None] * direction, x)
        with np.errstate(all="ignore"):
            second = abs(np.diff(values, n=2, axis=0)) / scale
        sharpest = np.nan_to_num(second, posinf=0.0).max(axis=(1, 2))
        place = int(np.argmax(sharpest))
        if sharpest[place] <= rounding:
            return False
        bends.append(sharpest[place])
        low, high = positions[place], positions[place + 2]
    return bool(bends[-1] > 0.35 * bends[-3])


def _spread(values: HostArray) -> HostArray:
    spread = abs(values - np.median(values, axis=0)).mean(axis=0)
    size = abs(values).mean(axis=0)
    return np.where(spread > 1e-14 * size, spread, np.where(size > 0, size, 1.0))
