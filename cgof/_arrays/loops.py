"""Loops over a batch that compile where the library can, and skip finished rows where not."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from cgof._arrays import Array, indices_like, join, like, namespace
from cgof._arrays.backend import backend_of
from cgof._arrays.trees import select, take_rows, tree_leaves, tree_map

_FULL_CALL = 2**14
"""Elements from which the arithmetic of a call outweighs its overhead."""


def for_rows(mask: Array, function: Callable[..., Any], arguments: tuple, otherwise: Any) -> Any:
    """Return `function(*arguments)` in the rows that `mask` flags, and `otherwise` in the rest.

    The function must take all that differs by row from its arguments.
    """
    xp = namespace(mask)
    if backend_of(mask).compiles or mask.ndim != 1:
        return select(mask, function(*arguments), otherwise)
    (rows,) = xp.nonzero(mask)
    if rows.shape[0] == mask.shape[0]:
        return function(*arguments)
    if rows.shape[0] == 0:
        return otherwise
    places = xp.cumulative_sum(xp.astype(mask, rows.dtype)) - 1
    places = xp.maximum(places, xp.zeros_like(places))
    return select(mask, take_rows(function(*take_rows(arguments, rows)), places), otherwise)


def for_distinct(function: Callable[[Array], Array], rows: Array) -> Array:
    """Apply a function of `(..., p)` rows, and on the host only once to those that are equal."""
    if not isinstance(rows, np.ndarray) or rows.ndim != 2:
        return function(rows)
    distinct, places = np.unique(rows, axis=0, return_inverse=True)
    return function(distinct)[places.ravel()]


def iterate(step: Callable[..., Any], state: Any, args: tuple, most_steps: Any) -> Any:
    """Repeat `state = step(state, *args)` in each row, for as long as its `state.going` holds."""
    xp = namespace(state.going)

    def going(counted: tuple[Any, Any]) -> Array:
        return xp.any(counted[1].going) & (counted[0] < most_steps)

    def advance(counted: tuple[Any, Any]) -> tuple[Any, Any]:
        count, state = counted
        if not args:  # The step may close over its data, so it needs every row.
            return count + 1, select(state.going, step(state), state)
        return count + 1, for_rows(state.going, step, (state, *args), state)

    return backend_of(state.going).while_loop(going, advance, (0, state))[1]


def grow(extend: Callable[[Array], Array], nodes: Array, rounds: int, count: int) -> Array:
    """Repeat `nodes = extend(nodes)`, which adds `count` to the sorted nodes on the last axis."""
    if (backend := backend_of(nodes)).compiles:
        # One shape serves all rounds: copies of the last node, cells of no width, hold the room.
        nodes = join([nodes, nodes[..., -1:] + like(np.zeros(rounds * count), nodes)], -1)
        turns = like([0.0] * rounds, nodes)
        return backend.scan(lambda old, _: (extend(old)[..., :-count], None), nodes, turns)[0]
    return reduce(lambda old, _: extend(old), range(rounds), nodes)


def surely_within(array: Array, limit: float) -> bool:
    """Tell whether no value exceeds a size, for a short cut. Say no if they cannot be read now."""
    xp, backend = namespace(array), backend_of(array)
    try:
        return not (
            backend.compiles or backend.on_accelerator(array) or xp.any(xp.abs(array) > limit)
        )
    except RuntimeError:  # under `torch.vmap` there is no one value to branch on
        return False


def short_cut(
    quick: Callable[[], tuple[Array, Array]], general: Callable[[], Array], model: Array
) -> Array:
    """Return `general()`, but spare it if `quick()`, which flags where it holds, does throughout.

    No element depends on the others. Only arrays like a NumPy `model` can branch at no cost.
    """
    if not isinstance(model, np.ndarray):
        return general()
    values, holds = quick()
    return values if holds.all() else np.where(holds, values, general())


def for_each_variant(function: Callable[..., Any], variants: Array, args: tuple) -> Any:
    """Stack `function(variant, *args)` for each `(batch, p)` item of `variants`.

    On small data a call costs more than its arithmetic, so the variants go in as further rows.
    """
    xp, backend, (count, batch, p) = namespace(variants), backend_of(variants), variants.shape
    width = max((a.shape[1] for a in tree_leaves(args) if a.ndim > 1), default=_FULL_CALL)
    if backend.compiles or batch * width >= _FULL_CALL:
        return backend.scan(lambda _, variant: (None, function(variant, *args)), None, variants)[1]

    def together(rows: Array, sources: Array) -> Any:
        found = function(rows, *take_rows(args, sources))
        return tree_map(lambda a: xp.broadcast_to(a, (rows.shape[0], *a.shape[1:])), found)

    sources = indices_like(np.arange(count * batch) % batch, variants)
    found = backend.map(together, (xp.reshape(variants, (count * batch, p)), sources), 2 * width)
    return tree_map(lambda a: xp.reshape(a, (count, batch, *a.shape[1:])), found)


def mean_over_rows(function: Callable[..., Any], arrays: tuple[Array, ...], width: int) -> Any:
    """Evaluate a mean over the rows of `(batch, n, d)` arrays, in slices of little memory.

    `function` returns the mean over the rows that it gets, and makes `width` numbers for each.
    """
    xp, n = namespace(arrays[0]), arrays[0].shape[1]
    size = max(256, min(2**16, 2**22 // width))
    count = n // size
    if n < 2 * size:
        return function(*arrays)

    def sliced(array: Array) -> Array:
        batch, _, d = array.shape
        return xp.moveaxis(xp.reshape(array[:, : count * size, :], (batch, count, size, d)), 1, 0)

    scan = backend_of(arrays[0]).scan
    _, means = scan(lambda _, part: (None, function(*part)), None, tree_map(sliced, arrays))
    total = tree_map(lambda a: xp.sum(a, axis=0) * (size / n), means)
    if left := n - count * size:
        rest = function(*(array[:, count * size :, :] for array in arrays))
        total = tree_map(lambda a, b: a + b * (left / n), total, rest)
    return total
