"""Cells of which every row takes one, so that a data set is no more than their counts."""

from collections.abc import Callable

import numpy as np

from cgof._arrays import HostArray
from cgof._data.bins import Bins
from cgof._data.censoring import FixedLimits
from cgof._data.coarsening import Coarsening
from cgof._data.lattice import Lattice

_MOST_WIDENINGS = 22
"""Each looks four times as far, which ends within the whole numbers that floats can hold."""

Score = Callable[[HostArray], HostArray]


def partition_of(coarsening: Coarsening, discrete: bool) -> Lattice | Bins | None:
    """Return the cells, unless some rows are exact or have cells or limits of their own."""
    if coarsening.heaps or coarsening.visits or not isinstance(coarsening.limits, FixedLimits):
        return None
    if coarsening.bins is not None:
        return None if coarsening.bins.exact.any() else coarsening.bins
    return coarsening.lattice or (Lattice(1.0, rounding="up") if discrete else None)


def edges_near(
    levels: HostArray, score: Score, partition: Lattice | Bins, limits: FixedLimits, start: float
) -> HostArray:
    """Return about one edge for each of the normal scores `levels`, searching from `start`.

    The cells between two levels merge, so that there are few however fine the rounding or long the
    tail. `score` gives the model's normal score at any points.
    """
    first = float(partition.cell(np.array(start)))
    cells = _cells_at(levels, lambda cell: score(partition.edge(cell)), first)
    # A cell that holds several levels is wide enough to stand alone.
    cells = np.concatenate([cells + 1, cells[1:][np.diff(cells) == 0]])
    edges = np.append(partition.edge(cells), [limits.lower, limits.upper])
    return np.unique(np.clip(edges, limits.lower, limits.upper))


def _cells_at(levels: HostArray, score_below: Score, start: float) -> HostArray:
    """Find by bisection the cell that holds each level, given the score at each lower edge."""
    reach = np.array([-16.0, 16.0])
    for _ in range(_MOST_WIDENINGS):
        first, last = score_below(start + reach)
        short = np.array([first >= levels[0], last < levels[-1]])
        if not short.any():
            break
        reach = np.where(short, 4 * reach, reach)
    below, above = (np.full(len(levels), start + each) for each in reach)
    for _ in range(int(np.ceil(np.log2(np.ptp(reach))))):
        middle = np.floor((below + above) / 2)
        reached = score_below(middle) >= levels
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    return below
