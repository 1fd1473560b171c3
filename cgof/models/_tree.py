"""Parameters as a user nests them. Inside cgof they are a flat dict, with each leaf's path as name.

A path joins keys, indices and attributes with dots, as in "layers.0.weight".
"""

import inspect
import re
from collections import OrderedDict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from cgof._arrays import Array, Params, is_array
from cgof._arrays.backend import Branches, backend_named, imported_libraries, library_of, to_host
from cgof._arrays.transfer import convert, empty_like, float_like


@dataclass(frozen=True, eq=False)
class _Leaf:
    name: str
    like: Array | None
    """The type in which it is reported, unless it came as NumPy or as plain numbers."""


@dataclass(frozen=True, eq=False)
class _Node:
    rebuild: Callable[[list[Any], bool], Any]
    children: list["_Node | _Leaf"]


@dataclass(frozen=True, eq=False)
class Tree:
    """Where each named parameter goes. With no `root`, parameters are a flat dict."""

    root: _Node | _Leaf | None = None
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, example: Any) -> "Tree":
        if is_flat(example) or not (is_array(example) or _branches(example)):
            return cls()
        leaves: Params = {}
        root = _outline(example, "", leaves)
        if not leaves:
            raise TypeError(
                f"init must be a dict or a tree of parameters, but {type(example).__name__} holds "
                "no float array to fit. In a module, plain numbers and frozen weights are held. "
                "For a model with nothing to fit, pass init={}."
            )
        return cls(root, tuple(leaves))

    def taking(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Make a function whose first argument is a tree take the flat dict."""
        return function if self.root is None else partial(_call_on_tree, self, function)

    def named(self, params: Any) -> Any:
        """Return a user's parameters, which are nested like this, by their paths."""
        if self.root is not None:
            _outline(params, "", params := {})
        return params

    def reported(self, params: Params, like: Array) -> Any:
        """Return a tree for the user to keep. A leaf with no type of its own is like `like`."""
        if self.root is None:
            return {name: convert(value, like) for name, value in params.items()}
        return self._filled(params, like)

    def _filled(self, params: Params, like: Array | None = None) -> Any:
        def fill(node: Any) -> Any:
            if isinstance(node, _Node):
                return node.rebuild([fill(child) for child in node.children], like is not None)
            value = params[node.name]
            if like is None:
                return value
            return convert(value, like if node.like is None else node.like)

        tree = fill(self.root)
        if others := {name: value for name, value in params.items() if name not in self.names}:
            # A wrapper's own parameters can join a dict, but have no place in anything else.
            own, flat = (tree, others) if isinstance(tree, dict) else ({}, params)
            return own | (flat if like is None else Tree().reported(flat, like))
        return tree


def _call_on_tree(tree: Tree, function: Callable[..., Any], params: Params, *others: Any) -> Any:
    return function(tree._filled(params), *others)


def is_function(init: Any) -> bool:
    """Tell a function of the data from a module, which can be called too."""
    if inspect.isroutine(init) or isinstance(init, partial):
        return True
    return callable(init) and not ((branches := _branches(init)) and branches.children)


def is_flat(params: Any) -> bool:
    """Tell whether this is a dict by name in which each value reads as one array."""

    def is_nested(value: Any) -> bool:
        return _shape(value) is None and _branches(value) is not None and value is not None

    return (
        isinstance(params, Mapping)
        and all(isinstance(name, str) for name in params)
        and not any(map(is_nested, params.values()))
    )


def leaves_of(tree: Any) -> Params:
    """Return the parameters of a tree by their paths."""
    if is_flat(tree):
        return dict(tree)
    leaves: Params = {}
    _outline(tree, "", leaves)
    return leaves


def addressed(options: Any, names: Collection[str]) -> Params:
    """Give an option, such as a bound, to each of `names` that lies at or below its path.

    `options` may be nested as the tree is. A path that leads nowhere is kept, to be refused.
    """
    found: Params = {}
    for path, option in _by_path(options, ""):
        steps = _steps(path)
        below = [name for name in names if steps and _steps(name)[: len(steps)] == steps]
        found |= dict.fromkeys(below or [path], option)
    return found


def with_held(start: Any, fixed: Any) -> Any:
    """Add to a dict the fixed entries that it lacks, which need no starting value."""
    if not (isinstance(start, dict) and isinstance(fixed, Mapping)):
        return start
    return start | {k: v for k, v in fixed.items() if str(k).isidentifier() and k not in start}


def held_leaves(fixed: Any, leaves: Params) -> Params:
    """Return fixed values by the paths of `leaves`. One may be a whole branch, or fill a leaf."""
    found: Params = {}
    by_steps = {tuple(_steps(name)): name for name in leaves}
    for path, value in _by_path(fixed, ""):
        given = {path: value}
        if tuple(_steps(path)) not in by_steps:
            _outline(value, path, given := {})
        for where, array in given.items():
            if (name := by_steps.get(tuple(_steps(where)))) is None:
                raise ValueError(
                    f"fixed names {where!r}, which is no leaf of init. Give a value for one of "
                    f"{list(leaves)!s:.400}, or a like branch for the start of a path."
                )
            if _shape(array) not in ((), shape := _shape(leaves[name])):
                raise ValueError(f"fixed needs a number or shape {shape} for {name!r}.")
            found[name] = array if _shape(array) else np.full(shape or (), to_host(array))
    return found


def _by_path(options: Any, path: str) -> list[tuple[str, Any]]:
    if not isinstance(options, Mapping):
        return [(path, options)]
    return [pair for key in options for pair in _by_path(options[key], _joined(path, key))]


def _steps(path: str) -> list[str]:
    """Read "layers.0.bias", "layers[0].bias", "layers/0/bias" and JAX's "['layers'][0]" alike."""
    return re.findall(r"""[^./\[\]'"]+""", path)


def _joined(path: str, key: Any) -> str:
    return ".".join(filter(None, [path, *map(str, key if isinstance(key, tuple) else [key])]))


def _shape(value: Any) -> tuple[int, ...] | None:
    """Return the shape of the one array as which a value reads, if it does."""
    if isinstance(value, list | tuple):
        if any(getattr(item, "requires_grad", False) for item in value):
            return None  # NumPy cannot stack them.
        shapes = {_shape(item) for item in value} or {()}
        inner = shapes.pop()
        return None if shapes or inner is None else (len(value), *inner)
    if is_array(value) or hasattr(value, "__array__"):
        return tuple(np.shape(value))
    return () if isinstance(value, Real) else None


def _is_list_of_numbers(value: Any) -> bool:
    def is_numbers(item: Any) -> bool:
        return isinstance(item, Real) or _is_list_of_numbers(item)

    return isinstance(value, list) and all(map(is_numbers, value)) and bool(value and _shape(value))


def _outline(value: Any, path: str, leaves: Params) -> _Node | _Leaf:
    """Describe the part of a tree that lies at `path`, and add its parameters to `leaves`."""
    if not (path and _is_list_of_numbers(value)) and (branches := _branches(value)) is not None:
        children = [_outline(v, _joined(path, key), leaves) for key, v in branches.children.items()]
        return _Node(branches.rebuild, children)
    if (name := path or "params") in leaves:
        raise ValueError(f"Two parameters have the path {name!r}. Rename one of them.")
    if callable(value):  # such as an activation among a list of layers
        return _Node(lambda _, __: value, [])
    leaves[name] = value
    foreign = is_array(value) and library_of(value) != "numpy"
    return _Leaf(name, empty_like(float_like(value)) if foreign else None)


def _branches(value: Any) -> Branches | None:
    kind = type(value)
    if value is None:
        return Branches({}, lambda _, __: None)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return Branches(value._asdict(), lambda items, _: kind(*items))  # type: ignore[attr-defined]
    if kind in (list, tuple):
        return Branches(dict(enumerate(value)), lambda items, _: kind(items))
    if is_array(value) or isinstance(value, Real | np.bool_ | str):
        return None
    if kind not in (dict, OrderedDict):
        for library in imported_libraries():
            if (branches := backend_named(library).branches(value)) is not None:
                return branches
        if not isinstance(value, Mapping):
            return None
        kind = dict
    keys = list(value)
    return Branches(dict(value), lambda items, _: kind(zip(keys, items, strict=True)))
