"""The method of Nelder and Mead, for many small problems at once.

It needs no derivatives, and so copes with kinks and with a likelihood that ends at the edge of a
support. SciPy's version solves one problem at a time, which is too slow for a bootstrap.
"""

from collections.abc import Callable

import numpy as np

from cgof._arrays import HostArray

_STEPS_PER_PARAMETER = 100


def simplex_search(
    objective: Callable[[HostArray, HostArray], HostArray],
    start: HostArray,
    widths: HostArray,
    tolerance: float,
) -> HostArray:
    """Minimise `objective(theta, rows)`, which is infinite where `theta` is not allowed.

    A row stops when its vertices agree within `tolerance`, or else at the limit of steps, as it
    must when the best member of the family is a limit. It is NaN if no allowed point is found.
    """
    batch, p = start.shape
    vertices = start[:, None] + widths[:, None] * np.eye(p + 1, p, -1)
    rows = np.arange(batch)

    def at_each(vertices: HostArray, rows: HostArray) -> HostArray:
        return np.stack([objective(vertex, rows) for vertex in vertices.swapaxes(0, 1)], axis=1)

    values = at_each(vertices, rows)
    for _ in range(_STEPS_PER_PARAMETER * p):
        order = rows[:, None], np.argsort(values[rows], axis=1)
        vertices[rows], values[rows] = vertices[order], values[order]
        # Vertices on both sides of a minimum can agree by chance, so they must be close too.
        wide = np.any(np.ptp(vertices[rows], axis=1) > 0.01 * widths[rows], axis=1)
        uneven = values[rows, -1] > values[rows, 0] + tolerance
        rows = rows[(wide | uneven) & np.isfinite(values[rows, 0])]
        if not rows.size:
            break
        point, value = _replacement(objective, vertices[rows], values[rows], rows)
        better = value < values[rows, -1]
        vertices[rows[better], -1], values[rows[better], -1] = point[better], value[better]
        if (stuck := rows[~better]).size:
            vertices[stuck] = (vertices[stuck] + vertices[stuck, :1]) / 2
            values[stuck, 1:] = at_each(vertices[stuck, 1:], stuck)
    best = np.arange(batch), np.argmin(values, axis=1)
    return np.where(np.isfinite(values[best])[:, None], vertices[best], np.nan)


def _replacement(
    objective: Callable[[HostArray, HostArray], HostArray],
    vertices: HostArray,
    values: HostArray,
    rows: HostArray,
) -> tuple[HostArray, HostArray]:
    """Reflect the worst vertex through the others, then try further out or further in."""
    centre = vertices[:, :-1].mean(axis=1)
    direction = centre - vertices[:, -1]
    point = centre + direction
    value = objective(point, rows)
    cases = [value < values[:, 0], value >= values[:, -1], value >= values[:, -2]]
    factor = np.select(cases, [2.0, -0.5, 0.5])
    if (again := np.flatnonzero(factor)).size:
        other = centre[again] + factor[again, None] * direction[again]
        other_value = objective(other, rows[again])
        better = other_value < value[again]
        point[again[better]], value[again[better]] = other[better], other_value[better]
    return point, value
