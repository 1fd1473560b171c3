"""The evenly spaced values that rounding leaves, and how to find them in a column."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray

ROUNDINGS = {"nearest": 0.5, "down": 0.0, "up": 1.0, "difference": 0.5}
"""The share of a value's cell that lies below it."""

_ULPS = 8 * float(np.finfo(np.float64).eps)
_MOST_EMPTY_STEPS = 32
_MOST_STEPS = 1e11
_LARGEST_ERROR = 0.05
"""How many steps from the lattice a value may lie, after a change of units, say."""

_STORAGE_ERROR = 0.02
"""In steps. The hundredths of the gene expressions in NCI60 are off by up to 0.016."""

_COINCIDENCE = 1e-4
"""A pattern counts as real if chance would give it less often than this."""


@dataclass(frozen=True)
class Lattice:
    """The values `offset + k·step`, each of which stands for a cell one step wide.

    A subclass has cells of uneven width, so edges are to be had from `edge` alone.
    """

    step: float
    offset: float = 0.0
    rounding: str = "nearest"
    nudge: float = 0.0
    """Lowers every cell by a trace, so that a mass on an edge falls in the cell above."""

    def point(self, index: HostArray) -> HostArray:
        return np.asarray(self.offset + index * self.step)

    def index(self, recorded: HostArray) -> HostArray:
        return np.asarray(np.rint((recorded - self.offset) / self.step))

    def snap(self, recorded: HostArray) -> HostArray:
        """Return the lattice's own values in place of ones that carry float error."""
        return self.point(self.index(recorded))

    def middle(self, recorded: HostArray) -> HostArray:
        """Return the middle of the cell for which each recorded value stands."""
        index = self.index(recorded)
        return (self.edge(index) + self.edge(index + 1)) / 2

    def ends(self, values: HostArray) -> tuple[HostArray, HostArray]:
        """Return the edges of the cell in which each true value lies."""
        cell = self.cell(values)
        return self.edge(cell), self.edge(cell + 1)

    def describe(self) -> str:
        return f"{self.step:.6g}"

    @property
    def is_decimal(self) -> bool:
        """Whether the step is one that people round to, such as 0.1 or 25."""
        return f"{self.step:.4e}"[:6] in ("1.0000", "2.0000", "2.5000", "5.0000")

    def cell(self, values: HostArray) -> HostArray:
        """Return the k for which each true value lies in `(edge(k), edge(k + 1)]`."""
        return np.asarray(np.ceil((values - Lattice.edge(self, np.zeros(()))) / self.step) - 1)

    def edge(self, cell: HostArray) -> HostArray:
        return np.asarray(self.offset + (cell - ROUNDINGS[self.rounding] - self.nudge) * self.step)


def find_lattice(distinct: HostArray, n: int) -> Lattice | None:
    """Return the coarsest lattice of the `distinct` values of `n` rows, if any rows tie."""
    if len(distinct) < n and (stored := _with_errors_of_storage(distinct)):
        return stored
    for points, noise in _merged(distinct):
        if 1 < len(points) < n:
            points = _without_wild(points)
            gaps = np.sort(np.diff(points))
            for empty_steps in range(1, _MOST_EMPTY_STEPS + 1):
                step = _refined_step(gaps, gaps[0] / empty_steps)
                if step and (lattice := _fitted(points, step, noise, empty_steps)):
                    return lattice
    return None


def decimal_lattice(distinct: HostArray, precision: float) -> Lattice | None:
    """Return the lattice of the last decimal place, if many values all stop at the same one."""
    if len(distinct) < 10:
        return None
    largest = math.floor(math.log10(np.ptp(distinct)))
    for step in (10.0**power for power in range(largest, largest - 6, -1)):
        errors = np.abs(Lattice(step).snap(distinct) - distinct)
        if errors.max() <= min(4 * precision * np.abs(distinct).max(), _LARGEST_ERROR * step):
            return Lattice(step)
    return None


def lattice_with_step(values: HostArray, step: float) -> tuple[Lattice, HostArray]:
    """Return the lattice of a given step that most values lie on, and flag those that do not."""
    phases = np.sort((values / step + 0.25) % 1)
    # Of a few evenly spread values, the one with the most company sets the offset.
    tried = phases[:: max(1, len(phases) // 32)]
    company = np.searchsorted(phases, tried + 0.01) - np.searchsorted(phases, tried - 0.01)
    lattice = Lattice(step, _tidy(float(tried[company.argmax()] - 0.25), 1e-4) * step)
    for candidate in (Lattice(step), lattice):
        stray = np.abs(candidate.snap(values) - values) > _LARGEST_ERROR * step
        if not stray.any():
            break
    return candidate, stray


def _with_errors_of_storage(distinct: HostArray) -> Lattice | None:
    """Return a decimal lattice that most values lie on, if the others just miss it."""
    few = distinct[:: 1 + len(distinct) // 100]
    if len(few) < 20 or not 1e-100 < (span := np.ptp(few)) < 1e100:
        return None
    for step in np.outer(10.0 ** (np.floor(np.log10(span)) - np.arange(5)), [1, 0.5, 0.25]).flat:
        lattice = Lattice(_tidy(step, 1e-9 * step))
        if np.abs(lattice.snap(few) - few).max() <= _STORAGE_ERROR * step:
            errors = np.abs(lattice.snap(distinct) - distinct) / step
            if errors.max() <= _STORAGE_ERROR:
                is_full = len(np.unique(lattice.index(few))) >= 10
                return lattice if is_full and np.median(errors) < 1e-4 < errors.max() else None
    return None


def _merged(distinct: HostArray) -> Iterator[tuple[HostArray, float]]:
    """Yield the values with near-ties merged, as 0.1 + 0.2 with 0.3, and then as they are."""
    gaps = np.diff(distinct)
    small = 1e-6 * np.abs(distinct[[len(distinct) // 4, -1 - len(distinct) // 4]]).max()
    if len(gaps) and gaps.min() <= small:
        ordered = np.sort(gaps)
        jumps = (ordered[:-1] <= small) & (ordered[1:] > 1e3 * ordered[:-1])
        for noise in ordered[:-1][jumps][::-1]:
            yield distinct[np.append(True, gaps > noise)], float(noise)
    yield distinct, 0.0


def _without_wild(points: HostArray) -> HostArray:
    """Leave out values so many steps from the rest that floats cannot place them on a lattice."""
    distances = np.abs(points - points[(len(points) - 1) // 2])
    near = points[distances <= _MOST_STEPS * np.diff(points).min()]
    return near if len(near) > max(2, len(points) // 2) else points


def _refined_step(gaps: HostArray, step: float) -> float | None:
    """Sharpen a rough step on ever longer gaps; give up at one that is no multiple of it."""
    done = 0
    while done < len(gaps):
        done = min(int(np.searchsorted(gaps, 2 * gaps[done], "right")), 4 * done + 16)
        multiples = np.rint(gaps[:done] / step)
        step = gaps[:done].sum() / multiples.sum()
        if np.abs(gaps[:done] / step - multiples).max() > 2 * _LARGEST_ERROR:
            return None
    return float(step)


def _fitted(points: HostArray, step: float, noise: float, empty_steps: int) -> Lattice | None:
    """Fit a lattice of about this step, and return it unless chance could explain the fit."""
    index = np.cumulative_sum(np.rint(np.diff(points) / step), include_initial=True)
    middle = len(points) // 2
    index, centred = index - index[middle], points - points[middle]
    spread = index - index.mean()
    step = float(spread @ centred / (spread @ spread))
    if not 0 < step < math.inf:  # The points span more steps than a float can square.
        return None
    errors = centred - index * step
    float_error = _ULPS * float(np.abs(points[middle]) + step)
    error = max(float(np.ptp(errors)) / 2, noise, float_error)
    chance = empty_steps**2 * min(1, 4 * error / step) ** (len(points) - 2)
    # Any two values lie on a lattice, and nothing speaks against it.
    plain_pair = len(points) == 2 and noise <= float_error
    if error > _LARGEST_ERROR * step or not (chance < _COINCIDENCE or plain_pair):
        return None
    step = _tidy(step, 4 * error / np.ptp(index))
    phase = float(points[middle] + np.mean(centred - index * step)) / step
    return Lattice(step, _tidy(phase - math.floor(phase + 0.25), 2 * error / step) * step)


def _tidy(value: float, tolerance: float) -> float:
    """Return the number with the fewest digits that is within `tolerance` of `value`."""
    rounded = (0.0, *(float(f"{value:.{digits}g}") for digits in range(1, 18)))
    return next(each for each in rounded if abs(each - value) <= tolerance)
