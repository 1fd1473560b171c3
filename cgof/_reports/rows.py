"""The rows that were tested, as they were recorded."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._data.reading import Reading
from cgof._execution.forwarded import Forwarded
from cgof._problems.problem import Problem
from cgof._results.report import Report
from cgof.models._model import Model


@dataclass(frozen=True)
class RecordedRows(Report):
    problem: Problem

    family = Forwarded[Model]("problem.family")
    name = Forwarded[str]("problem.model.name")
    n = Forwarded[int]("problem.n")
    d = Forwarded[int]("problem.d")
    columns = Forwarded[tuple[str, ...] | None]("problem.data.columns")
    values = Forwarded[HostArray]("problem.data.values")
    points = Forwarded[HostArray]("problem.x")
    frequencies = Forwarded[HostArray]("problem.data.counts")
    reading = Forwarded[Reading | None]("problem.reading")

    @cached_property
    def design_effect(self) -> float:
        runs = self.problem.data.runs
        return 1.0 if runs is None else runs.design_effect(self.alike_values())

    def alike_values(self) -> HostArray:
        """Return `(n, d)` values that have one distribution in all rows."""
        return self.points

    def recorded_ends(self) -> tuple[HostArray, HostArray]:
        reading, columns = self.problem.reading, self.problem.columns
        if reading is not None:
            return reading.low[:, None], reading.high[:, None]
        if columns is None or columns.cells is None:
            return self.values, self.values
        edges, steps = columns.cells.edges, columns.steps
        cells = np.ceil((self.points - edges) / np.where(steps > 0, steps, 1.0))
        low, high = (
            np.where(steps > 0, edges + k * steps, self.values) for k in (cells - 1, cells)
        )
        return low, high

    def row_labels(self, rows: HostArray) -> list[Any]:
        data = self.problem.data
        positions = [data.input_row(row) for row in rows]
        return positions if data.labels is None else list(data.labels[positions].tolist())

    def fields(self) -> dict[str, Any]:
        problem, columns = self.problem, self.problem.columns
        steps = columns and tuple(columns.steps.tolist())
        return {
            "model": self.name,
            "n_observations": self.n,
            "n_omitted": problem.data.n_omitted,
            "columns": self.columns,
            "resolution": steps[0] if steps and self.d == 1 else steps,
            "rounding": columns and columns.direction,
            "_worth": problem.data.dependence and self.n / self.design_effect,
            "_kinds": problem.model.kinds,
            "_has_fit": problem.p > 0,
        }
