"""Sum over a grid where that is faster than over pairs of points. Both give the same answer."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from cgof._arrays import Array, join, laid_out, namespace
from cgof._arrays.backend import backend_of
from cgof._arrays.trees import tree_leaves, tree_map
from cgof.kernels._base import Kernel
from cgof.kernels._grid import Grid, spacing_and_margin

_FEWEST_POINTS = 64
_FEWEST_ON_ACCELERATOR = 4096
_LEAST_COMPILED_PAIRS = 2**19


def on_grid_or_pairs(
    kernel: Kernel,
    on_grid: Callable[..., Any],
    on_pairs: Callable[..., Any],
    points: tuple[Array, ...],
    others: tuple[Array | None, ...] = (),
) -> Any:
    """Return `on_grid(grid, *points, *others)`, or else `on_pairs(kernel, *points, *others)`.

    There are one or two sets of points, `(..., d, n)`, and the others share their batch axes.
    """
    lengthscale, by_pairs = kernel._grid_lengthscale, partial(on_pairs, kernel._without_grid())
    xp, backend = namespace(points[0]), backend_of(points[0])
    *leading, d, _ = points[0].shape
    most = 0 if lengthscale is None else _most_nodes(points, others)
    if not most:
        return by_pairs(*points, *others)

    def tile(*arrays: Array) -> Any:
        arrays = tree_map(laid_out, arrays)
        every = join(arrays[: len(points)], -1)
        low, high = xp.min(every, axis=-1, keepdims=True), xp.max(every, axis=-1, keepdims=True)
        spacing, margin = spacing_and_margin(every)
        needed = (xp.max(high - low) / lengthscale + 2 * margin) / spacing + 1

        def with_count(count: int) -> Any:
            return on_grid(Grid((low + high) / 2, lengthscale, count + count % 2), *arrays)

        return backend.with_size(needed, most, with_count, partial(by_pairs, *arrays))

    batch = math.prod(leading)
    flat = tree_map(lambda a: xp.reshape(a, (batch, *a.shape[len(leading) :])), (*points, *others))
    width = 200 if d == 2 and backend.compiles else 16  # Compiled code takes its largest grid.
    results = backend.map(tile, flat, width * max(each.shape[-1] for each in points))
    return tree_map(lambda a: xp.reshape(a, (*leading, *a.shape[1:])), results)


def _most_nodes(points: tuple[Array, ...], others: tuple[Array | None, ...]) -> int:
    """Return the number of nodes an axis up to which a grid is faster, or zero if it never is."""
    backend = backend_of(points[0])
    *leading, d, first = points[0].shape
    n = 2 * first * points[-1].shape[-1] // (first + points[-1].shape[-1])
    fewest = _FEWEST_ON_ACCELERATOR if backend.on_accelerator(points[0]) else _FEWEST_POINTS
    if d > 2 or n < fewest or 0 in leading:
        return 0
    # Both ways are compiled, which a little work does not repay.
    if backend.compiles and math.prod(leading) * n * n < _LEAST_COMPILED_PAIRS:
        return 0
    # Compiled code always pays for its largest grid, so that is kept small.
    if d == 1:
        return int(min(max(52, n // 6), 256) if backend.compiles else min(3 * n // 4, 1024))
    # In a plane each row of weights meets every node, so many rows favour one kernel matrix.
    rows = 2 + sum(math.prod(a.shape[len(leading) : -1]) for a in tree_leaves(others))
    most = math.isqrt(n * (30 + rows // 4) // rows)
    fewest, largest = (56, 64) if backend.compiles else (30, 160)
    return 0 if most < fewest else min(most, largest)
