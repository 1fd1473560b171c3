"""Starting points for a model whose `init` may have been written with no thought of the data.

What a parameter means is not known, but most are a location, a scale, a rate, a variance or a
precision, or else have no units. A guess gives each coordinate one of those meanings.
"""

from collections.abc import Callable

import numpy as np

from cgof._arrays import HostArray, Params
from cgof._arrays.summaries import spread_of
from cgof.models._parameters import Coordinates
from cgof.models._parts import visible
from cgof.models._support import Support

_GUESSES = 250

# How often each meaning is tried, in the order of `_plain_values` and `_log_values`.
_PLAIN_SHARES = (0.6, 0.1, 0.1, 0.1, 0.1)
_LOG_SHARES = (0.45, 0.15, 0.1, 0.1, 0.1, 0.1)


def ranked_guesses(
    logarithmic: HostArray,
    x: HostArray,
    start: HostArray,
    misfit: Callable[[HostArray], HostArray],
    rng: np.random.Generator,
) -> HostArray:
    """Return guesses, the most promising first. A `misfit` of 1 should be a plain one."""
    points = np.unique(_guesses(logarithmic, x, start, rng, _GUESSES), axis=0)
    # A weight or a shape that is given the data's scale can pass unseen, and strand the fit.
    moves = np.minimum(np.abs(points - start), 3) @ logarithmic / max(1, logarithmic.sum())
    return np.asarray(points[np.argsort(misfit(points) + 0.2 * moves, kind="stable")])


def _guesses(
    logarithmic: HostArray, x: HostArray, start: HostArray, rng: np.random.Generator, count: int
) -> HostArray:
    """Return `(count, p)` points, which mix a `(1, p)` start with sizes from `(n, d)` data."""
    (n, d), p = x.shape, len(logarithmic)
    # The elements of a vector parameter follow the columns in turn.
    columns = (np.arange(p) + rng.integers(d, size=(count, 1))) % d
    ranks = (n * rng.beta(2, 2, size=(count, p))).astype(int)
    place, spread = np.sort(x, axis=0)[ranks, columns], spread_of(x)[columns]
    # A part of a model, such as one mode, can be narrower than the data.
    spread = spread * rng.uniform(0.25, 1, size=(count, 1))

    def choose(values: HostArray, shares: tuple[float, ...]) -> HostArray:
        # Coordinates mostly share a meaning, or a long vector would never be right throughout.
        common, own = (rng.choice(len(shares), (count, width), p=shares) for width in (1, p))
        meaning = np.where(rng.uniform(size=(count, p)) < rng.uniform(size=(count, 1)), common, own)
        return np.take_along_axis(values, meaning[None], axis=0)[0]

    plain = choose(_plain_values(place, spread), _PLAIN_SHARES)
    values = np.where(logarithmic, choose(_log_values(place, spread), _LOG_SHARES), plain)
    kept = rng.uniform(size=(count, p)) < rng.uniform(0, 0.6, size=(count, 1))
    return np.where(kept | ~np.isfinite(values), start, values)


def random_starts(
    coordinates: Coordinates,
    start: HostArray,
    reach: Callable[[], HostArray],
    ranges: Params,
    rng: np.random.Generator,
    count: int,
) -> HostArray:
    """Draw uniformly within `ranges`, and other parameters at about `reach()` from the start."""
    params, layout = coordinates.to_params(start), coordinates.layout
    starts = np.empty((count, coordinates.size))
    for name, span in layout.spans.items():
        if name not in ranges:
            shifts = rng.uniform(-1, 1, (count, span.stop - span.start))
            starts[:, span] = start[span] + 2 * reach()[span] * shifts
            continue
        ends = Support(*ranges[name])
        drawn = rng.uniform(ends.low, ends.high, (count, *layout.shapes[name]))
        starts[:, span] = coordinates.to_theta(visible(params) | {name: drawn})[:, span]
        if np.isnan(starts[:, span]).any():
            raise ValueError(
                f"start_ranges[{name!r}] = {ranges[name]!r} holds values outside the parameter's "
                "bounds. Narrow the range, or leave it out."
            )
    return starts


def _plain_values(place: HostArray, spread: HostArray) -> HostArray:
    return np.stack([place, spread, 1 / spread, np.log(spread), np.log(np.abs(place))])


def _log_values(place: HostArray, spread: HostArray) -> HostArray:
    size, scale = np.log(np.abs(place)), np.log(spread)
    return np.stack([scale, -scale, 2 * scale, -2 * scale, size, -size])
