"""The arguments `resolution` and `rounding`, and the lattice that they give each column."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.backend import to_host
from cgof._data.frequencies import tally
from cgof._data.lattice import (
    ROUNDINGS,
    Lattice,
    decimal_lattice,
    find_lattice,
    heaped_share,
    lattice_with_step,
)
from cgof._data.read import Data

_GIVE_INTERVALS = "give each row the range that it stands for, with cgof.Intervals(low, high)"


@dataclass(frozen=True)
class Rounding:
    """What the user said about rounding."""

    steps: HostArray | None
    """One step, or one for each column. None leaves them to be found."""

    direction: str

    def step_of(self, data: Data, column: int) -> float | None:
        if self.steps is None:
            return None
        d = data.values.shape[1]
        if self.steps.ndim and len(self.steps) != d:
            raise ValueError(
                f"resolution has {len(self.steps)} steps, but the data has {d} "
                f"column{'s' * (d > 1)}. Give one step, or one for each column."
            )
        return float(np.broadcast_to(self.steps, d)[column])


def read_rounding(resolution: Any, rounding: Any) -> Rounding:
    if not isinstance(rounding, str) or rounding not in ROUNDINGS:
        raise ValueError(f'rounding must be "nearest", "down" or "up", not {rounding!r}.')
    if isinstance(resolution, str) and resolution == "auto":
        return Rounding(None, rounding)
    try:
        steps = to_host(resolution)
    except ValueError:
        steps = np.array(None)
    numeric = steps.dtype.kind in "iuf" and steps.ndim < 2
    if not numeric or not (np.isfinite(steps) & (steps >= 0)).all():
        raise ValueError(
            'resolution must be "auto", the step to which the values were rounded, such as 0.1, '
            f"or 0 for exact values; not {resolution!r}. Several columns may have a step each."
        )
    # By way of its shortest digits, a step of 0.1 in single precision stays 0.1.
    return Rounding(steps.astype(str).astype(float), rounding)


def read_lattice(
    data: Data,
    column: int,
    rounding: Rounding,
    *,
    rows: HostArray | None = None,
    ends: tuple[float, ...] = (),
    atoms: tuple[float, ...] = (),
) -> tuple[Lattice | None, list[str]]:
    """Return the lattice of a column under a continuous model, or None, and any warning.

    Only `rows` count, if given. A value on one of the `ends` of the support can only have been
    rounded there, and one on an atom may tie without rounding.
    """
    at = slice(None) if rows is None else rows
    values = data.values[at, column]
    distinct, counts = tally(values, None if data.frequencies is None else data.frequencies[at])
    step, label = rounding.step_of(data, column), data.label(column)
    on_an_end = np.isin(distinct[[0, -1]], np.setdiff1d(ends, atoms)).any()
    lattice = given_lattice(data, column, step, rows) if step else None
    if step is None:
        lattice = find_lattice(distinct, int(counts.sum()))
        if lattice is None and (on_an_end or rounding.direction != "nearest"):
            lattice = decimal_lattice(distinct, data.resolution)

    if atoms and (others := ~np.isin(distinct, atoms)).any():
        distinct, counts = distinct[others], counts[others]
    if lattice is None:
        return None, _ties_warning(distinct, counts, label, said_exact=step == 0)
    lattice = replace(lattice, rounding=rounding.direction)
    if not (heaped := heaped_share(distinct, counts, lattice)):
        return lattice, []
    warning = (
        f"About {min(heaped, 1):.0%} of the values in {label} seem to be rounded more coarsely "
        f"than to {lattice.step:g}, as they are with significant figures or a liking for round "
        f"numbers. Such ties alone may reject a continuous model. To allow for them, "
        f"{_GIVE_INTERVALS}, or round all the values to the coarser step."
    )
    # A step that few of the values have is no description of them.
    exact = step is None and heaped > 0.5 and not on_an_end
    return None if exact else lattice, [warning]


def given_lattice(data: Data, column: int, step: float, rows: HostArray | None) -> Lattice:
    """Return the lattice with the user's step, or refuse values that do not lie on one."""
    rows = np.arange(len(data.values)) if rows is None else rows
    lattice, stray = lattice_with_step(data.values[rows, column], step)
    if stray.any():
        row = int(rows[stray.argmax()])
        raise ValueError(
            f"resolution={step:g} says that the values of {data.label(column)} lie a multiple of "
            f"{step:g} apart, but {stray.sum():,} of them do not, such as "
            f"{data.values[row, column]:.10g} in row {data.input_row(row)}. Give the step to which "
            'they were rounded, or resolution="auto" to find it, or 0 if they are exact.'
        )
    return lattice


def _ties_warning(
    distinct: HostArray, counts: HostArray, label: str, said_exact: bool
) -> list[str]:
    """Warn if a value ties, on average, with one other or more."""
    if counts @ (counts - 1.0) <= (n := counts.sum()) - 1:
        return []
    remedy = "leave resolution at its default" if said_exact else _GIVE_INTERVALS
    return [
        f"There are many ties in {label}{'' if said_exact else ', on no common step'}: "
        f"{n:,} rows hold {len(distinct):,} distinct value{'s' * (len(distinct) > 1)}, "
        f"and {distinct[counts.argmax()]:g} occurs {counts.max():,} times. A continuous model "
        f"never ties, so this alone may reject it. If the values were rounded, {remedy}. For "
        "a mass at zero, use models.ZeroInflated. Otherwise remove duplicated records."
    ]
