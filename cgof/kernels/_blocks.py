"""Products with a kernel matrix, made one block at a time: on a CPU, one that fits the cache."""

import math
from collections.abc import Callable
from itertools import combinations
from operator import add, itemgetter
from typing import Any

import numpy as np

from cgof._arrays import Array, namespace
from cgof._arrays.backend import backend_of
from cgof._arrays.tiles import cache_tiles
from cgof._arrays.trees import tree_concat, tree_map

_CPU_SIDE = 256
_ACCELERATOR_SIDE = 4096
_LEAST_SIDE = 48
_THREADED_PRODUCT = 2**19
_ALONE = 2**62
"""A cost that makes a backend take one item at a time."""

Block = Callable[[Array, Array, Any], Any]
Matrices = Callable[[Array, Array], list[Array]]


def blocked(block: Block, x: Array, y: Array, rows: Any) -> Any:
    """Return `block(x, y, rows)` in memory that is linear in the number of points.

    `rows` is a tree of `(..., c, m)` arrays. `block` multiplies each by some `(..., m, n)`
    matrix of the points.
    """
    xp, backend = namespace(x), backend_of(x)
    *leading, _, n = x.shape
    m = y.shape[-1]
    batch = math.prod(leading)
    arguments = tree_map(lambda a: xp.reshape(a, (batch, *a.shape[-2:])), (x, y, rows))
    if n * m <= _side(x) ** 2:
        products = backend.map(block, arguments, n * m)
    else:
        products = backend.map(lambda *item: _one_matrix(block, *item), arguments, _ALONE)
    return tree_map(lambda a: xp.reshape(a, (*leading, *a.shape[-2:])), products)


def products(matrices: Matrices, x: Array, y: Array, stacks: tuple[Array, ...]) -> Any:
    """Multiply each `(..., c, m)` stack by its own one of `matrices(x, y)`.

    The matrices must be symmetric where `x` is `y`, and then only one triangle is computed.
    """

    def block(x: Array, y: Array, stacks: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(map(_times, stacks, matrices(x, y)))

    xp, backend, (*leading, _, n) = namespace(x), backend_of(x), x.shape
    tiles = cache_tiles(n, max(min(n // _LEAST_SIDE, 6), -(-n // _CPU_SIDE)), x)
    if x is not y or len(tiles) == 1:
        return blocked(block, x, y, stacks)

    def both_ways(a: Array, b: Array, on_a: Any, on_b: Any) -> Any:
        made = matrices(a, b)
        return tuple(map(_times, on_b, made)), tuple(map(_times, on_a, (m.mT for m in made)))

    whole = tree_map(lambda a: xp.reshape(a, (math.prod(leading), *a.shape[-2:])), (x, stacks))
    parts = [tree_map(itemgetter((..., tile)), whole) for tile in tiles]
    cost = tiles[0].stop ** 2
    totals = [backend.map(block, (a, a, on_a), cost) for a, on_a in parts]
    for (i, (a, on_a)), (j, (b, on_b)) in combinations(enumerate(parts), 2):
        sums = backend.map(both_ways, (a, b, on_a, on_b), cost)
        totals[i], totals[j] = tree_map(add, (totals[i], totals[j]), sums)
    return tree_map(lambda a: xp.reshape(a, (*leading, *a.shape[-2:])), tree_concat(totals, -1))


def _side(points: Array) -> int:
    return _ACCELERATOR_SIDE if backend_of(points).on_accelerator(points) else _CPU_SIDE


def _times(stack: Array, matrix: Array) -> Array:
    """Multiply, in pieces too small for NumPy's BLAS to wake its threads for.

    Thousands of short threaded calls gain nothing, and on a busy machine cost eight times more.
    """
    rows = max(1, (_THREADED_PRODUCT - 1) // (matrix.shape[-2] * matrix.shape[-1]))
    if not isinstance(stack, np.ndarray) or not rows < stack.shape[-2] <= 8 * rows:
        return stack @ matrix
    starts = range(0, stack.shape[-2], rows)
    return np.concatenate([stack[..., i : i + rows, :] @ matrix for i in starts], axis=-2)


def _one_matrix(block: Block, x: Array, y: Array, rows: Any) -> Any:
    xp, backend = namespace(x), backend_of(x)
    n, m = x.shape[-1], y.shape[-1]
    side = _side(x)
    x_parts = split_points(x[0, ...], max(side, side**2 // m), 1)
    size = max(side, side**2 // x_parts.shape[-1])
    y_parts = (
        split_points(y[0, ...], size, 1),
        tree_map(lambda a: split_points(a[0, ...], size, 0), rows),
    )
    cost = x_parts.shape[-1] * y_parts[0].shape[-1]

    def strip(x_part: Array) -> Any:
        def against(y_part: Array, row_part: Any) -> Any:
            repeated = xp.broadcast_to(x_part, (y_part.shape[0], *x_part.shape[1:]))
            return block(repeated, y_part, row_part)

        parts = backend.map(against, y_parts, cost)
        return tree_map(lambda a: xp.sum(a, axis=0, keepdims=True), parts)

    def rejoin(strips: Array) -> Array:
        return xp.reshape(xp.moveaxis(strips, 0, 1), (1, strips.shape[1], -1))[..., :n]

    return tree_map(rejoin, backend.map(strip, (x_parts,), _ALONE))


def split_points(array: Array, limit: int, fill: int) -> Array:
    """Cut `(..., n)` into equal parts `(parts, ..., size)`, padded with `fill` times a column."""
    xp = namespace(array)
    *leading, n = array.shape
    parts = -(-n // limit)
    size = -(-n // parts)
    if spare := parts * size - n:
        array = xp.concat([array, fill * array[..., :spare]], axis=-1)
    return xp.moveaxis(xp.reshape(array, (*leading, parts, size)), -2, 0)
