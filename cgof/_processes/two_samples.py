"""Two samples as one process, whose draws deal the pooled rows out again.

Large samples are cut at random into groups of one size, and whole groups are dealt. That is as
exact as dealing rows, and as the features are means, it takes only one pass over the data.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cgof._arrays import HostArray
from cgof._data.read import Data
from cgof._discrepancies.yardstick import Yardstick
from cgof._engine.parts import Batch, Cost, FittedProcess, Setting
from cgof.models._sampling import Streams

_YARDSTICK_ROWS = 4000
_GROUPS, _MOST_ELEMENTS = 1024, 2**23
"""There are up to twice as many groups, or as many numbers in their features."""
_LARGEST_RATIO = 9
"""Further rows of the larger sample could take only a tenth off a gap's variance."""


@dataclass(frozen=True, kw_only=True)
class TwoSamples(FittedProcess):
    samples: tuple[Data, Data]
    yardstick: Yardstick


def pooled(x: Data, y: Data, setting: Setting) -> TwoSamples:
    """The yardstick is made of rows from both, with no regard to which sample holds them."""
    rng, d = setting.rng, x.values.shape[1]
    most = max(_LARGEST_RATIO * min(x.n, y.n), _GROUPS)
    first, second = (rng.permutation(each.n)[:most] for each in (x, y))
    some = rng.permutation(len(first) + len(second))[:_YARDSTICK_ROWS]
    in_x = some < len(first)
    reference = np.empty((len(some), d))
    reference[in_x] = x.values[first[some[in_x]]]
    reference[~in_x] = y.values[second[some[~in_x] - len(first)]]
    yardstick = Yardstick.of(reference)

    k = yardstick.spans[-1].stop
    size = max(1, (len(first) + len(second)) // min(_GROUPS, _MOST_ELEMENTS // k))
    size = min(size, 1 + min(x.n, y.n) // 20)
    sides = [
        yardstick(each.values[rows[: len(rows) // size * size]].reshape(-1, size, d))
        for each, rows in ((x, first), (y, second))
    ]
    # These weights turn the groups' means into the gap between the samples', in standard errors.
    a, b = map(len, sides)
    contrast = np.repeat([1 / a, -1 / b], [a, b]) * np.sqrt(size / (1 / a + 1 / b))
    means = np.vstack(sides)
    return TwoSamples(
        setting=setting,
        data=Batch(None, contrast[None] @ means, np.ones(1), is_observed=True),
        draw=partial(_dealt, means, contrast),
        rows=setting.n,
        cost=Cost(k + a + b, k * (a + b) // 50 + 1, gains_from_threads=False),
        precision=1e-8,
        samples=(x, y),
        yardstick=yardstick,
    )


def _dealt(means: HostArray, contrast: HostArray, streams: Streams, size: int) -> Batch:
    deals = [rng.permuted(np.tile(contrast, (count, 1)), axis=1) for rng, count in streams]
    gaps = np.vstack(deals) @ means
    return Batch(None, gaps, np.ones(len(gaps)))
