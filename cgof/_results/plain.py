"""A result as values that are valid JSON."""

import dataclasses
import math
from typing import Any

import array_api_compat

from cgof._arrays.backend import to_host


def record(instance: Any) -> dict[str, Any]:
    """Convert the public fields of a result or a component."""
    names = [field.name for field in dataclasses.fields(instance) if field.name[0] != "_"]
    return {name: _field(name, getattr(instance, name)) for name in names}


def _field(name: str, value: Any) -> Any:
    if name == "components":
        return [record(component) for component in value]
    if name == "kernel" and value is not None:
        return [repr(kernel) for kernel in value] if isinstance(value, tuple) else repr(value)
    return _plain(value)


def _plain(value: Any) -> Any:
    if array_api_compat.is_array_api_obj(value):
        value = to_host(value).tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
