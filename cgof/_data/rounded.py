"""How the values of a column were rounded. The pattern of ties decides, and never a model's fit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cgof._arrays import HostArray
from cgof._data import heaps
from cgof._data.checks import many_ties
from cgof._data.conversions import Regrouped, narrower_first, wider_first
from cgof._data.figures import find_figures
from cgof._data.frequencies import tally
from cgof._data.heaps import Candidates, Heaps
from cgof._data.lattice import (
    ROUNDINGS,
    Lattice,
    decimal_lattice,
    find_lattice,
    lattice_with_step,
)
from cgof._data.line import Line
from cgof._data.read import Data
from cgof._data.resolution import Rounding

_NUDGE = 1e-9
_BESIDE_HEAPS = 25.0
_PILE = 6
_UNSEEN_SHARE = 0.02
"""No view can see within a cell that holds less of the data than this."""


@dataclass(frozen=True)
class Rounded:
    """What became of the true values. With no lattice, they are exact."""

    lattice: Lattice | None = None
    description: str | None = None
    """The words that follow "read as"."""
    recorded_on: Lattice | None = None
    """The lattice of the values as they were given, before `resolution` merged any cells."""
    heaps: Heaps | None = None
    heap_steps: tuple[float, ...] = ()
    """Those of the heaps that are beyond doubt."""
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    """Warnings that are due only after a rejection."""

    def middles(self, recorded: HostArray) -> HostArray:
        """Return a true value that would be recorded as each of these."""
        return recorded if self.recorded_on is None else self.recorded_on.middle(recorded)

    def candidates(self, middles: HostArray) -> Candidates:
        """List the cells from which each value may have come, as if the density were flat."""
        assert self.heaps is not None and self.lattice is not None
        periods = np.rint([each.step / self.lattice.step for each in self.heaps.lattices])
        chances = self.heaps.shares[:, None] * heaps.gathered(self.lattice.cell(middles), periods)
        low, high = np.stack([each.ends(middles) for each in self.heaps.lattices], axis=1)
        return Candidates(low, high, chances / chances.sum(axis=0))


def read_rounded(
    data: Data, column: int, rounding: Rounding, line: Line, rows: HostArray | None = None
) -> Rounded:
    """Read a column, or some `rows` of it, for a model whose mass lies on `line`."""
    at = slice(None) if rows is None else rows
    values, label = data.values[at, column], data.label(column)
    distinct, counts = tally(values, None if data.frequencies is None else data.frequencies[at])
    step, on_an_end = rounding.step_of(data, column), line.is_on_an_end(values, at).any()
    given, stray = lattice_with_step(distinct, step) if step else (None, np.zeros(0, bool))
    if step == 0 or (given is not None and not stray.any()):
        lattice = given
    elif line.discrete:
        lattice = Lattice(1.0) if (distinct == np.floor(distinct)).all() else None
    else:
        lattice = find_lattice(distinct, int(counts.sum()))
        # A value on an end of the support can only have been rounded there.
        if lattice is None and (on_an_end or rounding.direction != "nearest"):
            lattice = decimal_lattice(distinct, data.resolution)

    if line.atoms and (others := ~np.isin(distinct, line.atoms)).any():
        distinct, counts = distinct[others], counts[others]
    ties = _Ties(distinct, counts, line, rounding.direction, label)
    rounded = ties.explained(lattice, data.resolution) if step != 0 else Rounded()
    if step and stray.any():
        if rounded.lattice and step < 0.99 * rounded.lattice.step:
            row = np.arange(data.n_rows)[at][np.isin(values, np.unique(values)[stray]).argmax()]
            raise _off_the_step(data, column, int(row), step, rounded)
        rounded = ties.coarsened(rounded, step)
    if line.discrete:
        is_plain = rounded.heaps is None and (rounded.lattice is None or rounded.lattice.step <= 1)
        return Rounded(doubts=rounded.doubts) if is_plain else rounded
    if data.doubts:  # They explain any ties.
        return replace(rounded, doubts=())
    if rounded.lattice is None:
        return Rounded(warnings=_ties_warning(distinct, counts, label, said_exact=step == 0))
    if type(rounded.lattice) is Lattice:
        lattices = rounded.heaps.lattices if rounded.heaps else (rounded.lattice,)
        return replace(rounded, doubts=ties.unexplained_by(lattices) or rounded.doubts)
    return rounded


def directed(lattice: Lattice, direction: str, line: Line) -> Lattice:
    """Halves are rounded up, so that a mass on an edge of a cell is recorded as people would."""
    nudged = (line.discrete or line.atoms) and direction != "up"
    nudge = (0.25 / lattice.step if line.discrete else _NUDGE) if nudged else 0.0
    return replace(lattice, rounding=direction, nudge=nudge)


def rounded_to(lattice: Lattice) -> str:
    if lattice.rounding == "difference":
        return f"differences of two values that were rounded to {lattice.describe()}"
    direction = "" if lattice.rounding == "nearest" else f"{lattice.rounding} "
    return f"rounded {direction}to {lattice.describe()}"


@dataclass(frozen=True)
class _Ties:
    distinct: HostArray
    counts: HostArray
    line: Line
    direction: str
    label: str

    def explained(self, lattice: Lattice | None, precision: float) -> Rounded:
        """Try each way of rounding, given the lattice of the last digit, if there is one."""
        if self.line.discrete or self.counts.max() == 1:
            return self._heaped(self._plain(lattice), self.distinct) if lattice else Rounded()
        figures = find_figures(self.distinct, self.counts, precision)
        # Whole hours in minutes have two figures too, but on a lattice that is coarser still.
        if figures and (lattice is None or lattice.step < 1.5 * figures.step):
            return self._plain(figures)
        if lattice is None:
            return Rounded()
        points, counts = tally(lattice.index(self.distinct), self.counts)
        again = f", and again to {lattice.describe()}"
        if first := wider_first(points, counts, lattice):
            # A step that is a multiple of the finer one was not rounded again.
            is_multiple = abs(math.remainder(first.step / lattice.step, 1)) < 1e-9
            if is_multiple or lattice.is_decimal:
                more = ", but for a few values" if is_multiple else again
                return self._heaped(self._plain(first, more), self.distinct)
        rounded = self._heaped(self._plain(lattice), self.distinct)
        # Cells that hold two and three first points in turn look like heaps, but not at fives.
        at_fives = any(round(step / lattice.step) % 5 == 0 for step in rounded.heap_steps)
        if rounded.lattice is None or at_fives or not lattice.is_decimal:
            return rounded
        uneven = narrower_first(points, counts, lattice, _BESIDE_HEAPS if rounded.heaps else 0.0)
        if uneven.first is None:
            is_doubtful = uneven.unexplained and rounded.heaps is None
            return replace(rounded, doubts=(_uneven_doubt(self.label),)) if is_doubtful else rounded
        first = directed(uneven.first, self.direction, self.line)
        both = Regrouped(lattice.step, lattice.offset, first=first)
        return Rounded(both, rounded_to(first) + again, both)

    def coarsened(self, fine: Rounded, step: float) -> Rounded:
        """Merge cells to a width of `step`. An edge within a cell moves to an edge of that cell."""
        first = fine.lattice
        merged = directed(Lattice(step), self.direction, self.line)
        if first is None or (self.line.discrete and first.step == 1 and not fine.heaps):
            return Rounded(merged, rounded_to(merged))
        if (ratio := step / first.step) < 1.01:
            return fine
        merged = Regrouped(step, rounding=self.direction, first=first)
        if type(first) is Lattice and abs(ratio - round(ratio)) < 1e-9:
            offset = float(merged.edge(np.zeros(()))) + ROUNDINGS[self.direction] * step
            merged = Lattice(step, offset if abs(offset) > 1e-12 * step else 0.0, self.direction)
        description = f"{rounded_to(first)}, then merged into cells of {step:.6g}"
        rounded = Rounded(merged, description, fine.recorded_on)
        if type(merged) is Lattice:
            rounded = self._heaped(rounded, merged.point(merged.cell(fine.middles(self.distinct))))
        wider = fine.heap_steps
        # Only an odd number of cells about a round number ends where that number's own cell does.
        if split := [
            each for each in wider if each % step > 1e-6 and round(step / each, 6) % 2 != 1
        ]:
            return replace(rounded, doubts=(_split_heaps_doubt(self.label, step, split[0]),))
        return rounded

    def unexplained_by(self, lattices: tuple[Lattice, ...]) -> tuple[str, ...]:
        """Doubt steps so fine that many rows tie between empty cells, as when units are mixed."""
        left, piles = self.counts >= _PILE, np.zeros(len(self.counts), dtype=bool)
        for lattice in reversed(lattices):
            cells = lattice.index(self.distinct)
            on = np.abs(lattice.point(cells) - self.distinct) < lattices[0].step / 2
            piles |= left & on & ~np.isin(cells - 1, cells) & ~np.isin(cells + 1, cells)
            left &= ~on
        if piles.sum() < 3 or self.counts @ piles < 0.2 * self.counts.sum():
            return ()
        return _ties_warning(self.distinct, self.counts, self.label, said_exact=False)

    def _plain(self, lattice: Lattice, more: str = "") -> Rounded:
        lattice = directed(lattice, self.direction, self.line)
        return Rounded(lattice, rounded_to(lattice) + more, lattice)

    def _heaped(self, rounded: Rounded, recorded: HostArray) -> Rounded:
        """Add any heaps that the test could see, among values that lie on the lattice."""
        lattice = rounded.lattice
        assert lattice is not None
        points, counts = tally(lattice.index(recorded), self.counts)
        of_counts = self.line.discrete and lattice.step == 1
        tried = heaps.PERIODS_OF_COUNTS if of_counts else heaps.PERIODS
        clear, periods, shares, hinted = heaps.find_periods(points, counts, tried)
        if not len(clear):
            return replace(rounded, doubts=(_uneven_doubt(self.label),) * hinted)
        if of_counts and len(clear) == 1 and not (points % clear[0]).any():
            return self._plain(Lattice(float(clear[0])))
        if self._are_unseen(points, counts, clear[-1], lattice):
            # A step that few of the values have is no description of them.
            return rounded if shares[0] > 0.5 or rounded.recorded_on is not lattice else Rounded()
        # Someone whose age is rounded down still says the nearest round number.
        centre = 0.0 if self.line.discrete else float(lattice.middle(lattice.point(np.zeros(()))))
        steps = (periods[1:] * lattice.step).tolist()
        wider = [directed(Lattice(step, centre), "nearest", self.line) for step in steps]
        *others, last = (f"{step:.6g}" for step in clear * lattice.step)
        listed = f"{', '.join(others)} and {last}" if others else last
        varying = heaps.vary_with_size(points, counts, np.append(1, clear))
        return replace(
            rounded,
            description=f"{rounded.description}, with heaps at multiples of {listed}",
            heap_steps=tuple(clear * lattice.step),
            heaps=Heaps((lattice, *wider), shares),
            doubts=(_varying_heaps_doubt(self.label, clear, lattice.step),) if varying else (),
        )

    def _are_unseen(
        self, points: HostArray, counts: HostArray, period: int, lattice: Lattice
    ) -> bool:
        share = tally(np.rint(points / period), counts)[1].max() / counts.sum()
        room = min(self.distinct[0] - self.line.low, self.line.high - self.distinct[-1])
        is_fine = share < _UNSEEN_SHARE and counts.sum() * share**4 < 1
        return bool(is_fine and room > period * lattice.step / 2)


def _off_the_step(data: Data, column: int, row: int, step: float, found: Rounded) -> ValueError:
    return ValueError(
        f"resolution={step:g} says that the values of {data.label(column)} lie a multiple of "
        f"{step:g} apart, but some do not, such as {data.values[row, column]:.10g} in row "
        f"{data.input_row(row)}. They seem to be {found.description}. Give that step or a wider "
        'one, or resolution="auto" to find it, or 0 if they are exact.'
    )


def _ties_warning(
    distinct: HostArray, counts: HostArray, label: str, said_exact: bool
) -> tuple[str, ...]:
    """Warn if a value ties, on average, with one other or more."""
    if counts @ (counts - 1.0) <= (n := counts.sum()) - 1:
        return ()
    remedy = "leave resolution at its default" if said_exact else _wider_cells(distinct, counts)
    where = label if said_exact else f"{label}, on no common step"
    return (many_ties(where, n, distinct, counts, remedy),)


def _wider_cells(distinct: HostArray, counts: HostArray) -> str:
    low, high = distinct[np.searchsorted(np.cumsum(counts) / counts.sum(), [0.05, 0.95])]
    step = (high - low or np.ptp(distinct) or 1.0) / 7
    return f"merge them into cells much wider than that rounding, as by resolution={step:.1g}"


def _uneven_doubt(label: str) -> str:
    return (
        f"Neighbouring values of {label} differ in their counts by more than chance readily "
        "explains, as they do after an earlier rounding in other units, or with a liking for some "
        "digits. The rejection may come from that. If so, test the values as first recorded."
    )


def _varying_heaps_doubt(label: str, periods: HostArray, step: float) -> str:
    text = (
        f"The heaps at round numbers in {label} are not alike among small and large values, as "
        "the test takes them to be. The rejection may come from that."
    )
    if (widest := periods[-1]) % 2 and not (widest % periods).any():
        return f"{text} Pass resolution={widest * step:.10g} to merge the heaps away."
    return text


def _split_heaps_doubt(label: str, step: float, heap: float) -> str:
    return (
        f"Cells of {step:g} cut through the heaps at multiples of {heap:g} in {label}. The "
        "rejection may come from that. Leave resolution at its default, which allows for heaps."
    )
