"""Blocks of dependent rows that are themselves nearly independent, and so can each take one sign.

Compare the wild bootstrap of Chwialkowski, Strathmann and Gretton (2016). Here one autocorrelation
time is left out between blocks, from the statistic too. Neighbours that touched would add a bias,
which in many dimensions is large beside the statistic's spread.
"""

from typing import NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._data.dependence import Runs
from cgof._discrepancies.features import group_sizes

_SHORTEST = 3.0
"""The autocorrelation times from one block's start to the next."""
_ENOUGH = 64
"""More blocks would gain no power, and lose more rows to the gaps."""


class Blocks(NamedTuple):
    rows: HostArray
    """Those that are kept, block by block."""
    numbers: HostArray
    """The block of each."""

    @classmethod
    def of(cls, runs: Runs, time: float) -> "Blocks":
        """A group is cut only if it is a series, and small groups are merged."""
        n, sizes, positions = len(runs.order), runs.sizes, runs.positions
        gap, period = round(time - 1), max(_SHORTEST * time, n / _ENOUGH) if runs.serial else n
        lengths = np.repeat((sizes + gap) / np.maximum(sizes // period, 1), sizes)
        offsets = (positions % lengths).astype(int)
        kept = offsets < np.maximum(lengths - gap, 1)
        starts = (np.arange(n) - offsets)[kept]
        return cls(runs.order[kept], np.unique(starts * 2 * _ENOUGH // n, return_inverse=True)[1])

    def of_terms(self, count: int) -> HostArray:
        """Return the block of each of `count` terms, which are sums of rows as in `group_terms`."""
        sizes = group_sizes(len(self.rows), count)
        return np.asarray(self.numbers[np.cumsum(sizes) - sizes])
