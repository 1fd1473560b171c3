"""Where on the line a model can put its mass."""

from typing import NamedTuple

import numpy as np

from cgof._arrays import HostArray

LEAST_STEP = 1e-30
"""A step from zero that single precision can hold."""


class Line(NamedTuple):
    low: float
    high: float
    atoms: tuple[float, ...] = ()
    discrete: bool = False
    row_limits: tuple[HostArray, HostArray] | None = None
    """The lowest and the highest value of each row, where they differ by row."""

    def starts_above(self, values: HostArray) -> HostArray:
        """Flag the values that have no mass at or below them."""
        return values < self.low if self.discrete or self.low in self.atoms else values <= self.low

    def is_on_an_end(self, values: HostArray, rows: HostArray | slice) -> HostArray:
        """Flag the values of some rows that lie on an end which is no atom."""
        low, high = [end[rows] for end in self.row_limits] if self.row_limits else self[:2]
        on_an_end = (values == low) | (values == high)
        return np.asarray(on_an_end & ~np.isin(values, self.atoms) if self.atoms else on_an_end)

    def point_in(self, low: HostArray, high: HostArray) -> HostArray:
        """Return a value that each row `(low, high]` may have had."""
        start, stop = np.maximum(low, self.low), np.minimum(high, self.high)
        if self.discrete:
            start = np.where(low < self.low, start, np.floor(start) + (low < high))
            stop = np.floor(stop)
        middle = start + (stop - start) / 2
        points = np.where(np.isinf(stop), start, np.where(np.isinf(start), stop, middle))
        for atom in self.atoms:
            points = np.where((low < atom) & (atom <= high), atom, points)
        return np.floor(points) if self.discrete else points
