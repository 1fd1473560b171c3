"""How true values become the rows `(low, high]` that were observed."""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray
from cgof._data.bins import Bins
from cgof._data.censoring import FixedLimits, RandomLimits
from cgof._data.heaps import Heaps
from cgof._data.lattice import Lattice
from cgof._data.visits import Visits


@dataclass(frozen=True)
class Coarsening:
    """Censoring comes first. What escapes it falls in a bin, or is rounded, or stays exact."""

    lattice: Lattice | None = None
    bins: Bins | None = None
    limits: FixedLimits | RandomLimits = FixedLimits()  # noqa: RUF009
    heaps: Heaps | None = None
    """The lattices that some values are rounded to in place of `lattice`."""
    visits: Visits | None = None
    """If given, they alone say how each row is seen."""
    blur: float = 0.0
    """The width of an even error that comes first, as in a difference of two rounded readings."""

    @property
    def censors(self) -> bool:
        return any(self.limits.sides) or self.visits is not None

    @property
    def groups(self) -> bool:
        return self.lattice is not None or self.bins is not None or self.visits is not None

    def observe(self, values: HostArray, rng: np.random.Generator) -> tuple[HostArray, HostArray]:
        """Coarsen `(batch, n)` draws from the model as the data was coarsened."""
        if self.visits is not None:
            return self.visits.observe(values, rng)
        if self.blur:
            values = values + self.blur * (rng.random(values.shape) - 0.5)
        low, high = self.heaps.group(values, rng) if self.heaps else self._rounded(values)
        low, high = self._binned(values, low, high)
        if not self.censors:
            return low, high
        lower, upper = self.limits.draw(rng, values.shape)
        below, above = values <= lower, values > upper
        low = np.where(below, -np.inf, np.where(above, upper, low))
        return low, np.where(above, np.inf, np.where(below, lower, high))

    def within_limits(self, low: HostArray, high: HostArray) -> tuple[HostArray, HostArray]:
        """Cut short the cells of uncensored values where a fixed limit crosses them."""
        if self.groups and self.censors and isinstance(self.limits, FixedLimits):
            return np.maximum(low, self.limits.lower), np.minimum(high, self.limits.upper)
        return low, high

    def _rounded(self, values: HostArray) -> tuple[HostArray, HostArray]:
        return (values, values) if self.lattice is None else self.lattice.ends(values)

    def _binned(
        self, values: HostArray, low: HostArray, high: HostArray
    ) -> tuple[HostArray, HostArray]:
        if self.bins is not None:
            cell = self.bins.cell(values)
            exact = self.bins.exact[cell]
            low = np.where(exact, low, self.bins.edge(cell))
            high = np.where(exact, high, self.bins.edge(cell + 1))
        return self.within_limits(low, high)
