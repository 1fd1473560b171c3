"""Data whose rows fall in too few cells to test the model."""

from typing import Any

import numpy as np

from cgof._problems.observe import reading_of
from cgof._problems.problem import Problem
from cgof._processes.column.draws import CellDraws


def has_few_cells(problem: Problem, draws: Any) -> bool:
    """Tell whether the rows fall in so few cells that the fit can match the count in each."""
    if (visits := reading_of(problem).coarsening.visits) is not None:
        return visits.count_cells() <= problem.p + 1
    if not isinstance(draws, CellDraws):
        return False
    cells = len(reading_of(problem).distinct_rows[0])
    if problem.model.discrete or not problem.p:
        # Empty cells tell against such a model, since it cannot shrink away from them.
        cells = max(cells, int(np.sum(problem.n * draws.cells.counts > 0.01)))
    return cells <= problem.p + 1


def few_cells_warning(problem: Problem) -> str:
    cells, p = len(reading_of(problem).distinct_rows[0]), problem.p
    return (
        f"There are too few bins to test anything: the data takes {cells} distinct "
        f"value{'s' * (cells > 1)}, and {problem.model.name}, with {p} free "
        f"parameter{'s' * (p != 1)}, can match the share of each. So the test has little or no "
        "power. Use more finely measured or more varied data, or hold some parameters fixed."
    )
