"""Stein moments of a fixed density, summed block by block: the usual faults of a sampler.

For the score s and any f, the term s_j·f(z_j) + f′(z_j) has mean zero in each column j. With f = 1
it finds a shift, with z a wrong spread, as from too long a step, with z² a skew, and with z³ wrong
tails. A block's z is standardised by the other blocks, so that its sum keeps a mean of zero.
"""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.summaries import without_skew
from cgof._views.kernel import PointView

_SPREAD = "are more spread out", "are less spread out"
# The power of z, whether the columns are pooled, the weight (beside 8 for the three KSDs), and what
# the rows do if the sum is below or above zero.
_MOMENTS = {
    "centre": (0, False, 3.0, ("lie higher", "lie lower")),
    "overall spread": (1, True, 6.0, _SPREAD),
    "spread of a column": (1, False, 4.0, _SPREAD),
    "skew": (2, False, 1.0, ("lean further to the right", "lean further to the left")),
    "tails": (3, True, 2.0, ("have heavier tails", "have lighter tails")),
}

_UNSEEN_SKEW = -0.12
"""A run that has not yet visited the tails lacks their skew too. Chosen on two skewed targets."""


@dataclass(frozen=True)
class SteinSums(PointView):
    sums: HostArray
    """`(blocks, k)`. Each column has a sum of squares of 1, whatever the signs."""
    words: tuple[str, str]
    unseen_skew: float

    def measure(self, signs: HostArray) -> tuple[HostArray, HostArray]:
        """Return the statistic, and its replicate for each row of `(resamples, blocks)` signs."""
        totals = np.vstack([np.ones(len(self.sums)), signs]) @ self.sums
        # Signs make a sum symmetric. A skewed one is too often far out on its short side, so there
        # the data's is drawn in, by Hall's (1992) cubic.
        t, skew = totals[0], np.sum((self.sums - self.sums.mean(axis=0)) ** 3, axis=0)
        skew = np.sign(t) * np.minimum(np.sign(t) * (skew + self.unseen_skew), 0)
        totals[0] = without_skew(t, skew)
        values = np.vecdot(totals, totals)
        return values[0], values[1:]


def stein_sums(x: HostArray, scores: HostArray, blocks: HostArray) -> tuple[SteinSums, ...]:
    """Take `(n, d)` points on the real line, sorted by their `blocks`."""
    starts, x = np.flatnonzero(np.diff(blocks, prepend=-1)), x - x.mean(axis=0)

    def of_others(values: HostArray) -> HostArray:
        sums = np.add.reduceat(values, starts)
        counts = np.maximum(len(x) - np.bincount(blocks), 1)[:, None]
        return np.asarray(((sums.sum(axis=0) - sums) / counts)[blocks])

    centre = of_others(x)
    spread = np.sqrt(np.maximum(of_others(x * x) - centre**2, 0))
    spread = np.where(spread > 0, spread, 1.0)
    z, views = (x - centre) / spread, []
    for name, (power, is_pooled, weight, words) in _MOMENTS.items():
        terms = spread * scores * z**power + power * z ** max(power - 1, 0)
        sums = np.add.reduceat(terms.sum(axis=1, keepdims=True) if is_pooled else terms, starts)
        sums /= np.hypot.reduce(sums) + 1e-300
        views.append(SteinSums(name, weight, None, sums, words, _UNSEEN_SKEW * (power % 2)))
    return tuple(views)
