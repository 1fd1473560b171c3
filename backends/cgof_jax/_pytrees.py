"""Any pytree, such as an Equinox or a Flax module, as a tree of parameters."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cgof._arrays.backend import Branches


def pytree_branches(tree: Any) -> Branches | None:
    if jax.tree_util.all_leaves([tree]):
        return None
    pairs, structure = jax.tree_util.tree_flatten_with_path(tree)
    # A float in a module is a setting, such as a rate of dropout. In a mapping it is a parameter.
    floats = (float,) if isinstance(tree, Mapping) else ()
    # Flax's NNX keeps each array in a variable, whose class says whether it is to be trained.
    nodes = jax.tree_util.tree_leaves_with_path(tree, is_leaf=_is_variable)
    variables = {path: node for path, node in nodes if _is_variable(node)}
    # One variable under several names is one weight.
    first: dict[int, int] = {}
    sources = [
        first.setdefault(id(node), i) if _is_variable(node) else i
        for i, (_, node) in enumerate(nodes)
    ]
    repeats = {path for i, (path, _) in enumerate(nodes) if sources[i] != i}
    free = {}
    for index, (path, leaf) in enumerate(pairs):
        if path[:-1] in repeats:
            continue
        if path[:-1] in variables and not _is_nnx(variables[path := path[:-1]], "Param"):
            continue
        if _is_float_array(leaf) or isinstance(leaf, floats):
            free[index] = tuple(jax.tree_util.keystr([key], simple=True) for key in path), leaf
    places = list(free)
    held = [None if index in free else leaf for index, (_, leaf) in enumerate(pairs)]

    def rebuild(items: list[Any], to_keep: bool) -> Any:
        given = dict(zip(places, items, strict=True))
        whole = structure.unflatten([given.get(index, leaf) for index, leaf in enumerate(held)])
        if not repeats:
            return whole
        parts, outline = jax.tree_util.tree_flatten(whole, is_leaf=_is_variable)
        return outline.unflatten([parts[source] for source in sources])

    return Branches(dict(free.values()), rebuild)


def _is_float_array(leaf: Any) -> bool:
    is_array = isinstance(leaf, jax.Array | np.ndarray | np.generic)
    return is_array and jnp.issubdtype(leaf.dtype, jnp.floating)


def _is_variable(node: Any) -> bool:
    return _is_nnx(node, "Variable")


def _is_nnx(node: Any, name: str) -> bool:
    return any(c.__name__ == name and c.__module__.startswith("flax") for c in type(node).__mro__)
