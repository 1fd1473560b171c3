"""A result as values that are valid JSON."""

import dataclasses
import math
from typing import Any

import array_api_compat

from cgof._arrays import Params
from cgof._arrays.backend import to_host
from cgof.models._tree import is_flat, leaves_of

_LARGE_TREE = 1000
_SMALL_LEAF = 10


def record(instance: Any) -> dict[str, Any]:
    """Convert the public fields of a result or a component."""
    names = [field.name for field in dataclasses.fields(instance) if field.name[0] != "_"]
    return {name: _field(name, getattr(instance, name)) for name in names}


def _field(name: str, value: Any) -> Any:
    if name == "components":
        return [record(component) for component in value]
    if name == "kernel" and value is not None:
        return [repr(kernel) for kernel in value] if isinstance(value, tuple) else repr(value)
    if name == "params" and not is_flat(value):
        return values(_summarised({path: to_host(leaf) for path, leaf in leaves_of(value).items()}))
    return values(value)


def _summarised(leaves: Params) -> Params:
    if sum(leaf.size for leaf in leaves.values()) <= _LARGE_TREE:
        return leaves
    return {
        path: leaf
        if leaf.size <= _SMALL_LEAF
        else {"shape": leaf.shape, "mean": leaf.mean(), "sd": leaf.std()}
        for path, leaf in leaves.items()
    }


def values(value: Any) -> Any:
    if array_api_compat.is_array_api_obj(value):
        value = to_host(value).tolist()
    if isinstance(value, dict):
        return {str(key): values(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [values(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
