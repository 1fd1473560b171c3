"""How one column is read under a model: as exact, rounded, binned or censored rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cgof._arrays import HostArray
from cgof._data.bins import Bins
from cgof._data.coarsening import Coarsening
from cgof._data.frequencies import row_of, tally
from cgof._data.heaps import Candidates
from cgof._data.lattice import Lattice
from cgof._data.line import Line
from cgof._data.partition import partition_of
from cgof._data.read import Data

_GUIDE_ROWS = 2000


@dataclass(frozen=True)
class Reading:
    """The rows `(low, high]` of one column, and how replicates come to be observed alike."""

    low: HostArray
    high: HostArray
    line: Line
    coarsening: Coarsening
    resolution: float = 0.0
    """The step of any rounding, or the finest of several."""
    rounding: str | None = None
    description: str | None = None
    """The words that follow "read as"."""
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    """Warnings that are due only after a rejection."""
    candidates: Candidates | None = None
    """Where there are heaps, all the cells that each row may be. `(low, high]` is one of them."""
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
        """The ends of each distinct row, in order, and its count. A heap is shared out."""
        low, high, counts = self.low, self.high, self.frequencies
        if self.candidates is not None:
            possible = self.candidates.chances > 0
            low, high, chances = (each[possible] for each in self.candidates)
            counts = chances * np.broadcast_to(self.counts, possible.shape)[possible]
        elif self.is_exact or not (self.coarsening.censors or self.coarsening.bins):
            low, counts = tally(low, counts)
            return low, low if self.is_exact else np.unique(high), counts
        # Complex numbers sort by their real part first, and much faster than rows do.
        distinct, counts = tally(np.stack([low, high], axis=1).view(complex), counts)
        return distinct.real, distinct.imag, counts

    def with_candidates(self, candidates: Candidates) -> "Reading":
        low, high = candidates.drawn()
        return replace(self, low=low, high=high, candidates=candidates)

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
