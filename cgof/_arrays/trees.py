"""Trees: arrays in nested tuples and dicts."""

from collections.abc import Callable, Sequence
from typing import Any

from cgof._arrays import Array, namespace


def tree_map(function: Callable[..., Any], tree: Any, *others: Any) -> Any:
    """Apply `function` to the arrays in nested tuples and dicts."""
    if tree is None:
        return None
    if isinstance(tree, dict):
        return {key: tree_map(function, tree[key], *(o[key] for o in others)) for key in tree}
    if isinstance(tree, tuple):
        items = [tree_map(function, *group) for group in zip(tree, *others, strict=True)]
        return type(tree)(*items) if hasattr(tree, "_fields") else tuple(items)
    return function(tree, *others)


def tree_leaves(tree: Any) -> list[Any]:
    leaves: list[Any] = []
    tree_map(leaves.append, tree)
    return leaves


def tree_concat(trees: Sequence[Any], axis: int = 0) -> Any:
    if len(trees) == 1:
        return trees[0]
    return tree_map(lambda *parts: namespace(parts[0]).concat(parts, axis=axis), *trees)


def tree_stack(trees: Sequence[Any]) -> Any:
    return tree_map(lambda *parts: namespace(parts[0]).stack(parts), *trees)


def select(mask: Array, chosen: Any, others: Any) -> Any:
    """Choose between two trees, row by row. The axes of `mask` lead those of every array."""
    xp = namespace(mask)

    def choose(a: Array, b: Array) -> Array:
        padding = (None,) * (max(a.ndim, b.ndim) - mask.ndim)
        return xp.where(mask[(..., *padding)], a, b)

    return tree_map(choose, chosen, others)


def take_rows(tree: Any, rows: Array) -> Any:
    """Index the first axis of each array. An array of one row is shared by all, and stays."""
    xp = namespace(rows)
    return tree_map(lambda a: a if a.shape[0] == 1 else xp.take(a, rows, axis=0), tree)
