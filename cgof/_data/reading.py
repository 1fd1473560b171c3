"""How one column is read under a model: as exact, rounded, binned or censored rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._data.bins import Bins, align_ends, find_bins
from cgof._data.censoring import FixedLimits, find_limits
from cgof._data.coarsening import Coarsening
from cgof._data.frequencies import row_of, tally
from cgof._data.lattice import Lattice
from cgof._data.partition import partition_of
from cgof._data.read import Data
from cgof._data.resolution import Rounding, given_lattice, read_lattice

_NUDGE = 1e-9
_GUIDE_ROWS = 2000


class Line(NamedTuple):
    """Where on the line a model can put its mass."""

    low: float
    high: float
    atoms: tuple[float, ...]
    discrete: bool

    def starts_above(self, values: HostArray) -> HostArray:
        """Flag the values that have no mass at or below them."""
        return values < self.low if self.discrete or self.low in self.atoms else values <= self.low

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


@dataclass(frozen=True)
class Reading:
    """The rows `(low, high]` of one column, and how replicates come to be observed alike."""

    low: HostArray
    high: HostArray
    line: Line
    coarsening: Coarsening
    resolution: float = 0.0
    step_was_found: bool = False
    warnings: tuple[str, ...] = ()
    frequencies: HostArray | None = None
    """How often each row occurred. None where each is one observation."""

    @property
    def counts(self) -> HostArray:
        """The number of observations in each row."""
        return np.ones(len(self.low), int) if self.frequencies is None else self.frequencies

    @property
    def is_exact(self) -> bool:
        return not (self.coarsening.groups or self.coarsening.censors)

    @property
    def censored(self) -> HostArray:
        return np.asarray(np.isinf(self.low) | np.isinf(self.high))

    @property
    def partition(self) -> Lattice | Bins | None:
        return partition_of(self.coarsening, self.line.discrete)

    @cached_property
    def distinct_rows(self) -> tuple[HostArray, HostArray, HostArray]:
        """The ends of each distinct row, in order, and its count."""
        if self.is_exact or not (self.coarsening.censors or self.coarsening.bins):
            low, counts = tally(self.low, self.frequencies)
            return low, low if self.is_exact else np.unique(self.high), counts
        # Complex numbers sort by their real part first, and much faster than rows do.
        pairs = np.stack([self.low, self.high], axis=1).view(complex)
        distinct, counts = tally(pairs, self.frequencies)
        return distinct.real, distinct.imag, counts

    def off_the_ends(self) -> "Reading":
        """Move exact rows that lie on an end of the support, where the normal score is infinite.

        They count as censored at their neighbour, and go halfway to it.
        """
        low, high, line = self.low, self.high, self.line
        for end, nearest in (line.low, np.min), (line.high, np.max):
            if np.isinf(end) or line.discrete or end in line.atoms:
                continue
            exact = low == high
            if (on_end := exact & (low == end)).any() and (others := low[exact & ~on_end]).size:
                low, high = (np.where(on_end, (end + nearest(others)) / 2, e) for e in (low, high))
        return self if low is self.low else replace(self, low=low, high=high)

    def guide(self, moving_ends: tuple[bool, bool]) -> HostArray:
        """Return a few exact values like the rows, from which to start a fit."""
        low, high = self.low, self.high
        if (n := self.counts.sum()) > _GUIDE_ROWS:
            low, high, counts = self.distinct_rows
            rows = row_of(np.linspace(0, n - 1, _GUIDE_ROWS), counts)
            low, high = low[rows], high[rows]
        else:
            low, high = np.repeat(low, self.counts), np.repeat(high, self.counts)
        points = self._points_in(low, high)
        if not self.line.discrete:
            # Rows heaped on one limit would start a mixture's component as a spike there.
            spread = points.std()
            for beyond, end in (np.isinf(low), self.line.low), (np.isinf(high), self.line.high):
                shares = (np.arange(beyond.sum()) + 0.5) / max(1, beyond.sum())
                movable = ~np.isin(points[beyond], self.line.atoms)
                points[beyond] += movable * shares * np.clip(end - points[beyond], -spread, spread)
            # An end that a fit puts on the extreme value would leave that row no probability.
            gap = np.ptp(points) / len(points)
            points[points.argmin()] -= gap * moving_ends[0]
            points[points.argmax()] += gap * moving_ends[1]
        return points

    def points(self, data: Data, model_name: str) -> HostArray:
        """Return a possible value of each row, `(n, 1)`, or the recorded one if there is none."""
        if self.is_exact:
            return data.values
        line, low, high = self.line, self.low, self.high
        empty = line.starts_above(high) | (low >= line.high)
        empty = (low < high) & (empty | (np.floor(high) <= low) if line.discrete else empty)
        if data.ends is not None and empty.any():
            row = int(empty.argmax())
            raise ValueError(
                f"The interval ({data.ends[0][row]:g}, {data.ends[1][row]:g}] in row "
                f"{data.input_row(row)} is outside the support of {model_name}, from {line.low:g} "
                f"to {line.high:g}{' in whole numbers' * line.discrete}. The model cannot have "
                "produced this data: correct the row, or choose a model that allows it."
            )
        return np.where(empty | (low == high), data.values[:, 0], self._points_in(low, high))[
            :, None
        ]

    def _points_in(self, low: HostArray, high: HostArray) -> HostArray:
        points = self.line.point_in(low, high)
        if self.coarsening.censors:  # A row censored at an end of the support may be any value.
            anywhere = self.line.starts_above(low) & (high >= self.line.high) & (low < high)
            points[anywhere] = np.median(points[~anywhere])
        return points


def read_column(data: Data, line: Line, rounding: Rounding) -> Reading:
    values = data.values[:, 0]
    if data.ends is None:
        lattice, step, warnings = _lattice(data, line, rounding, None)
        coarsening = Coarsening(lattice)
        low, high = coarsening.group(values if lattice is None else lattice.middle(values))
    else:
        low, high = _open_at_the_edges(*align_ends(*data.ends, data.resolution), line)
        exact = np.flatnonzero(low == high)
        lattice, step, warnings = _lattice(data, line, rounding, exact)
        if lattice is not None:
            low[exact] = high[exact] = _within_limits(lattice, low, high, exact)
        counts = np.ones(len(low), int) if data.frequencies is None else data.frequencies
        limits, seen = find_limits(low, high, counts), np.isfinite(low) & np.isfinite(high)
        fixed = (limits.lower, limits.upper) if isinstance(limits, FixedLimits) else (-np.inf,) * 2
        bins = find_bins(low[seen], high[seen], fixed) if seen.sum() > len(exact) else None
        coarsening = Coarsening(lattice, bins, limits)
        low[exact], high[exact] = replace(coarsening, bins=None).group(low[exact])
    found = lattice is not None and rounding.steps is None
    return Reading(low, high, line, coarsening, step, found, tuple(warnings), data.frequencies)


def _lattice(
    data: Data, line: Line, rounding: Rounding, rows: HostArray | None
) -> tuple[Lattice | None, float, list[str]]:
    """Return the lattice of the exact rows, if they need one, its step, and any warning."""
    step = rounding.step_of(data, 0)
    if rows is not None and not len(rows):
        if step:
            raise ValueError(
                f"resolution={step:g} applies to exact values, but every row is an interval "
                "already. Leave resolution at its default."
            )
        return None, 0.0, []
    if line.discrete:
        lattice, warnings = given_lattice(data, 0, step, rows) if step else None, list[str]()
        if lattice is None or lattice.step <= 1:
            return None, step or 0.0, []
    else:
        ends = line.low, line.high
        lattice, warnings = read_lattice(data, 0, rounding, rows=rows, ends=ends, atoms=line.atoms)
        if lattice is None:
            return None, 0.0, warnings
    # Halves are rounded up, so that a mass on an edge of a cell is recorded as people would.
    nudged = (line.discrete or line.atoms) and rounding.direction != "up"
    nudge = (0.25 / lattice.step if line.discrete else _NUDGE) if nudged else 0.0
    return replace(lattice, rounding=rounding.direction, nudge=nudge), lattice.step, warnings


def _within_limits(
    lattice: Lattice, low: HostArray, high: HostArray, exact: HostArray
) -> HostArray:
    """Return a true value for each rounded row, on the uncensored side of a limit in its cell."""
    middles, half = lattice.middle(low[exact]), (0.5 - 1e-6) * lattice.step
    lower, upper = high[np.isinf(low)].max(initial=-np.inf), low[np.isinf(high)].min(initial=np.inf)
    inside = np.clip(middles, lower + 1e-6 * lattice.step, upper)
    return np.where(np.abs(inside - middles) < half, inside, middles)


def _open_at_the_edges(low: HostArray, high: HostArray, line: Line) -> tuple[HostArray, HostArray]:
    """Make censored rows of those that reach an end of the support, unless they are just bins."""
    bounded = (low < high) & np.isfinite(low) & np.isfinite(high)
    first, last = bounded & line.starts_above(low), bounded & (high >= line.high)
    last &= ~first
    has_bins = (bounded & ~first & ~last).any()
    if (
        has_bins
        and first.any()
        and high[first].max() <= min(high.min(), low[~first & (high < np.inf)].min())
    ):
        first = np.zeros_like(first)
    if (
        has_bins
        and last.any()
        and low[last].min() >= max(low.max(), high[~last & (low > -np.inf)].max())
    ):
        last = np.zeros_like(last)
    return np.where(first, -np.inf, low), np.where(last, np.inf, high)
