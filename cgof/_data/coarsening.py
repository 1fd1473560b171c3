"""How true values become the rows `(low, high]` that were observed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray
from cgof._data.bins import Bins
from cgof._data.censoring import FixedLimits, RandomLimits
from cgof._data.lattice import Lattice

_FARTHEST_CELL = 2.0**45


@dataclass(frozen=True)
class Coarsening:
    """Censoring comes first. What escapes it falls in a bin, or is rounded, or stays exact."""

    lattice: Lattice | None = None
    bins: Bins | None = None
    limits: FixedLimits | RandomLimits = FixedLimits()  # noqa: RUF009

    @property
    def censors(self) -> bool:
        return isinstance(self.limits, RandomLimits) or self.limits != FixedLimits()

    @property
    def groups(self) -> bool:
        return self.lattice is not None or self.bins is not None

    @property
    def partition(self) -> Lattice | Bins | None:
        """The cells of which every row takes one, if there are such."""
        if isinstance(self.limits, RandomLimits):
            return None
        if self.bins is None:
            return self.lattice
        return None if self.bins.exact.any() else self.bins

    def observe(self, values: HostArray, rng: np.random.Generator) -> tuple[HostArray, HostArray]:
        """Coarsen `(batch, n)` draws from the model as the data was coarsened."""
        low, high = self.group(values)
        if not self.censors:
            return low, high
        lower, upper = self.limits.draw(rng, values.shape)
        below, above = values <= lower, values > upper
        low = np.where(below, -np.inf, np.where(above, upper, low))
        return low, np.where(above, np.inf, np.where(below, lower, high))

    def group(self, values: HostArray) -> tuple[HostArray, HostArray]:
        """Return the cell of each value that is not censored."""
        low = high = values
        if self.lattice is not None:
            cell = self.lattice.cell(values)
            low, high = self.lattice.edge(cell), self.lattice.edge(cell + 1)
        if self.bins is not None:
            cell = self.bins.cell(values)
            exact = self.bins.exact[cell]
            low = np.where(exact, low, self.bins.edge(cell))
            high = np.where(exact, high, self.bins.edge(cell + 1))
        if self.groups and self.censors and isinstance(self.limits, FixedLimits):
            low, high = np.maximum(low, self.limits.lower), np.minimum(high, self.limits.upper)
        return low, high

    def edges(
        self, score: Callable[[HostArray], HostArray], levels: HostArray, start: float
    ) -> HostArray:
        """Return edges of the partition, about one for each of the normal scores `levels`.

        Cells between two levels are merged, so that there are few however fine the rounding or
        long the tail. `score` gives the model's normal score at any points.
        """
        partition, limits = self.partition, self.limits
        assert partition is not None and isinstance(limits, FixedLimits)

        def score_at(cell: HostArray) -> HostArray:
            return score(partition.edge(cell))

        cells = _cells_at(score_at, levels, float(partition.cell(np.array(start))))
        # A cell that holds several levels is wide enough to stand alone.
        cells = np.concatenate([cells + 1, cells[1:][np.diff(cells) == 0]])
        edges = np.append(partition.edge(cells), [limits.lower, limits.upper])
        edges = np.unique(np.clip(edges, limits.lower, limits.upper))
        return edges[np.isfinite(edges)]


def _cells_at(
    score_at: Callable[[HostArray], HostArray], levels: HostArray, start: float
) -> HostArray:
    """Find by bisection the cell that holds each level, given the score at each lower edge."""
    reach = np.array([-1.0, 1.0])
    for _ in range(int(np.log2(_FARTHEST_CELL)) // 2):
        first, last = score_at(start + reach)
        short = np.array([first >= levels[0], last < levels[-1]])
        if not short.any():
            break
        reach = np.where(short, 4 * reach, reach)
    below, above = (np.full(len(levels), start + each) for each in reach)
    for _ in range(int(np.ceil(np.log2(np.ptp(reach))))):
        middle = np.floor((below + above) / 2)
        reached = score_at(middle) >= levels
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    return below
