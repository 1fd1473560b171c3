"""Values that were rounded to a number of significant figures."""

import math
from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray
from cgof._data.lattice import ROUNDINGS, Lattice
from cgof._execution.printable import count

_MOST_DIGITS = 4
_FEWEST_WITNESSES = 5
"""By chance, a value ends in a zero one time in ten."""
_MOST_DECADES = 290


@dataclass(frozen=True, kw_only=True)
class Figures(Lattice):
    """Cells that widen tenfold at each power of ten. Those nearest to zero are `step` wide."""

    digits: int

    def point(self, index: HostArray) -> HostArray:
        first = 10 ** (self.digits - 1)
        decade = np.clip((np.abs(index) - first) // (9 * first), 0, _MOST_DECADES)
        leading = np.abs(index) - 9 * first * decade
        return np.asarray(np.sign(index) * leading * 10.0**decade * self.step)

    def index(self, recorded: HostArray) -> HostArray:
        first, steps = 10 ** (self.digits - 1), np.abs(recorded) / self.step
        decade = np.floor(np.log10(np.maximum(steps / first, 1)))
        return np.asarray(np.sign(recorded) * (np.rint(steps / 10**decade) + 9 * first * decade))

    def cell(self, values: HostArray) -> HostArray:
        nearest = self.index(values)
        return np.asarray(
            nearest + (values > self.edge(nearest + 1)) - (values <= self.edge(nearest))
        )

    def edge(self, cell: HostArray) -> HostArray:
        below, point = self.point(cell - 1), self.point(cell)
        return point - ROUNDINGS[self.rounding] * (point - below) - self.nudge * self.step

    def describe(self) -> str:
        return count(self.digits, "significant figure")


def find_figures(distinct: HostArray, counts: HostArray, precision: float) -> Figures | None:
    """Return the cells, if the larger values have lost digits that the smaller ones have."""
    sizes, counts = np.abs(distinct[distinct != 0]), counts[distinct != 0]
    if len(sizes) < 3 or not 1e-100 < sizes.min() <= sizes.max() < 1e100:
        return None
    tolerance = max(4 * precision, 1e-6)
    powers = np.floor(np.log10(sizes * (1 + tolerance)))
    if powers.min() == powers.max():
        return None
    for digits in range(1, _MOST_DIGITS + 1):
        leading = sizes / 10 ** (powers + 1 - digits)
        if (np.abs(leading - np.rint(leading)) <= tolerance * leading).all():
            break
    else:
        return None
    # Small values may stop at a fixed decimal place, and so have fewer figures.
    zeros = sum(np.rint(leading) % 10**places == 0 for places in range(1, digits))
    finest = int((powers + 1 - digits + zeros).min())
    coarser = powers + 1 - digits > finest
    # A power of ten alone may be the end of a scale, as 100% is.
    beyond = sizes.max() > 1.0001 * math.pow(10, finest + digits)
    if not beyond or counts[coarser].sum() < _FEWEST_WITNESSES or coarser.sum() < 2:
        return None
    return Figures(10.0**finest, digits=digits)
