"""Rounded columns, for a test that compares points and not intervals."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import Array, HostArray, clip, like, namespace, or_else
from cgof._data.lattice import Lattice
from cgof._data.line import Line
from cgof._data.read import Data
from cgof._data.resolution import Rounding
from cgof._data.rounded import Rounded, read_rounded

_MOST_WARNED = 3
_FEWEST_OTHERS = 6


class ColumnCells(NamedTuple):
    """The cells to which each column was rounded. A step of zero leaves a column exact."""

    edges: Array
    steps: Array
    low: Array
    high: Array
    """A cell that straddles an end of the support is stood for by a point within these."""

    def middles(self, x: Array) -> Array:
        """Return the middle of each value's cell."""
        xp, edges, steps = namespace(x), like(self.edges, x), like(self.steps, x)
        middles = edges + (xp.ceil((x - edges) / or_else(steps > 0, steps, 1.0)) - 0.5) * steps
        return xp.where(steps > 0, clip(middles, self.low, self.high), x)


@dataclass(frozen=True)
class Columns:
    points: Data
    """The data, with each rounded value moved to the middle of its cell."""
    cells: ColumnCells | None
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]
    """Warnings that are due only after a rejection."""
    direction: str | None = None

    @property
    def steps(self) -> HostArray:
        return np.zeros(self.points.values.shape[1]) if self.cells is None else self.cells.steps


def read_columns(data: Data, support: Any, rounding: Rounding) -> Columns:
    if rounding.direction == "difference":
        raise ValueError(
            'rounding="difference" is for one column, under a model with a CDF or a density. Test '
            "each column alone, or leave rounding at its default."
        )
    d = data.values.shape[1]
    low, high = (np.broadcast_to(end, d) for end in (support.low, support.high))
    found = [_read(data, j, rounding, Line(low[j], high[j])) for j in range(d)]
    warnings = _of_the_first([each.warnings for each in found])
    doubts = _of_the_first([each.doubts for each in found])
    if not any(each.lattice for each in found):
        return Columns(data, None, warnings, doubts)

    values, (edges, steps) = data.values.copy(), np.zeros((2, d))
    for j, each in enumerate(found):
        if each.lattice is not None:
            edges[j], steps[j] = each.lattice.edge(np.zeros(())), each.lattice.step
            values[:, j] = each.middles(values[:, j])
    cells = ColumnCells(edges, steps, low + steps / 4, high - steps / 4)
    # An impossible value stays as it is, to be refused.
    values = np.where(support.contains(data.values), cells.middles(values), data.values)
    return Columns(replace(data, values=values), cells, warnings, doubts, rounding.direction)


def _read(data: Data, column: int, rounding: Rounding, line: Line) -> Rounded:
    """Points can be moved only within cells that are all alike."""
    rounded, values = read_rounded(data, column, rounding, line), data.values[:, column]
    if (lattice := rounded.lattice) is None:
        return rounded
    if _is_too_coarse(lattice.cell(rounded.middles(values))):
        return Rounded(warnings=(_too_coarse(data, column),))
    if type(lattice) is Lattice and rounded.heaps is None:
        return rounded
    remedy = "Test each column alone" if data.values.shape[1] > 1 else "Give the model a log_cdf"
    warning = (
        f"The values of {data.label(column)} seem to be {rounded.description}. Only a test of one "
        f"column by its CDF can allow for that, and here such ties alone may reject the model. "
        f"{remedy}."
    )
    even = Lattice(lattice.step, lattice.offset, rounding.direction)
    return Rounded(even, None, even, warnings=(warning,))


def _of_the_first(by_column: list[tuple[str, ...]]) -> tuple[str, ...]:
    """Duplicated rows would otherwise bring a warning for each of hundreds of columns."""
    texts = [each for each in by_column if each]
    if len(texts) > _MOST_WARNED + 1:
        more = len(texts) - _MOST_WARNED
        texts[_MOST_WARNED:] = [
            (f"There are doubts of ties or rounding in {more:,} more columns.",)
        ]
    return tuple(text for each in texts for text in each)


def _is_too_coarse(column: HostArray) -> bool:
    """Tell whether rounded replicates would often be constant, or any spread would fit."""
    counts = np.unique_counts(column).counts
    return bool(len(counts) < 3 or len(column) - counts.max() < _FEWEST_OTHERS)


def _too_coarse(data: Data, column: int) -> str:
    name = repr(data.columns[column]) if data.columns else column
    return (
        f"Column {name} has so many ties that it cannot be read as rounded. It was taken as exact, "
        "and that alone may reject a continuous model. Drop it, or test the other columns within "
        "each of its values."
    )


def cell_offsets(n: int, d: int) -> HostArray:
    """Return points that fill the cube about zero evenly, in opposite pairs: fewer as n grows."""
    pairs = int(np.clip(2**19 // n, 2, 16))
    ranks = np.argsort(np.random.default_rng(0).random((pairs, d)), axis=0)
    signs = 1 - 2 * (ranks % 2)
    half = signs * (ranks + 0.5) / (2 * pairs)
    return np.concat([half, -half])
