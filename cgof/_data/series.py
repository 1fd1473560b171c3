"""Read rows that are in the order of time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._data.alignment import RowInput
from cgof._data.checks import check_spread
from cgof._data.containers import is_a
from cgof._data.lattice import Lattice, find_lattice, lattice_with_step
from cgof._data.read import Data, MissingValues, read_data
from cgof._data.resolution import Rounding

FEWEST_RESIDUALS = 10
"""With fewer, there is hardly a lag to look at."""


class Recording(NamedTuple):
    """How each column was rounded, if it was, so that replicates can be rounded alike."""

    lattices: tuple[Lattice | None, ...] = ()

    def of(self, draws: HostArray) -> HostArray:
        """Round `(..., n, d)` draws in place."""
        for column, lattice in enumerate(self.lattices):
            if lattice:
                draws[..., column] = lattice.point(lattice.cell(draws[..., column]))
        return draws

    def fields(self) -> dict[str, Any]:
        steps = tuple(each.step if each else 0.0 for each in self.lattices) or (0.0,)
        direction = next((each.rounding for each in self.lattices if each), None)
        return {"resolution": steps if len(steps) > 1 else steps[0], "rounding": direction}


def read_recording(table: Data, rounding: Rounding) -> Recording:
    lattices = []
    for column, values in enumerate(table.values.T):
        step, distinct, lattice = rounding.step_of(table, column), np.unique(values), None
        if step is None and len(distinct) > 2:
            lattice = find_lattice(distinct, table.n)
        elif step:
            lattice, stray = lattice_with_step(values, step)
            if stray.any():
                raise ValueError(
                    f"Row {table.input_row(int(stray.argmax()))} of {table.label(column)} is not "
                    f"on the steps of resolution={step:g}. Round it so, or leave resolution out."
                )
        nudge = 1e-9 * (rounding.direction == "down")
        lattices.append(lattice and replace(lattice, rounding=rounding.direction, nudge=nudge))
    return Recording(tuple(lattices))


def read_series(data: Any, nan_policy: str, model_name: str, beside: Sequence[RowInput]) -> Data:
    """Missing rows may be omitted at either end, where that brings no strangers together."""
    if is_a(data, "cgof", "Intervals") or is_a(data, "scipy.stats", "CensoredData"):
        raise ValueError(f"{model_name} needs one value for each time, and takes no intervals.")
    table = read_data(data, nan_policy, beside)
    if table.has_missing:
        raise MissingValues(table, model_name)
    if table.kept_rows is not None and (gaps := np.diff(table.kept_rows) > 1).any():
        raise ValueError(
            f"The series has a gap at row {table.kept_rows[gaps.argmax()] + 1}, and omitting it "
            "would shift every lag across it. Test the longest stretch with no gap. Or pass only "
            "the observed rows, with a cgof.Process whose sample leaves out the same times."
        )
    if table.n < FEWEST_RESIDUALS:
        raise ValueError(
            f"The series is too short: {model_name} needs {FEWEST_RESIDUALS} rows or more, one for "
            f"each time, and the data has shape {table.values.shape}."
        )
    check_spread(table, model_name=model_name, full_rank=False)
    return table


def order_warnings(table: Data) -> tuple[str, ...]:
    """Names, such as those of months, have no order to check unless they run backwards."""
    index = table.labels
    if index is None or index.is_monotonic_increasing:
        return ()
    if index.inferred_type in ("string", "mixed") and not index.is_monotonic_decreasing:
        return ()
    return (
        "The index is not in time order, and the rows were tested in the order given. If the index "
        "is the time, use sort_index() first. If not, use reset_index(drop=True).",
    )
