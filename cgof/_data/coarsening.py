"""How true values become the rows `(low, high]` that were observed."""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray
from cgof._data.bins import Bins
from cgof._data.censoring import FixedLimits, RandomLimits
from cgof._data.lattice import Lattice


@dataclass(frozen=True)
class Coarsening:
    """Censoring comes first. What escapes it falls in a bin, or is rounded, or stays exact."""

    lattice: Lattice | None = None
    bins: Bins | None = None
    limits: FixedLimits | RandomLimits = FixedLimits()  # noqa: RUF009

    @property
    def censors(self) -> bool:
        return any(self.limits.sides)

    @property
    def groups(self) -> bool:
        return self.lattice is not None or self.bins is not None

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
