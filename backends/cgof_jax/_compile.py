"""`jax.jit` for functions whose arguments include the core's frozen dataclasses.

The core cannot import JAX, so its classes are not pytrees. Here they are taken apart into
arrays and floats, which are traced, and a hashable outline, which keys the compiled code. A new
lengthscale or new data therefore compiles nothing.
"""

import dataclasses
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np


def _outline(value: Any, leaves: list[Any]) -> tuple[Any, ...]:
    if isinstance(value, jax.Array | np.ndarray | float):
        leaves.append(value)
        return ("leaf", None, ())
    if isinstance(value, dict):
        return ("dict", tuple(value), tuple(_outline(v, leaves) for v in value.values()))
    if isinstance(value, tuple):
        return ("tuple", type(value), tuple(_outline(v, leaves) for v in value))
    if dataclasses.is_dataclass(value):
        fields = (getattr(value, field.name) for field in dataclasses.fields(value))
        return ("dataclass", type(value), tuple(_outline(v, leaves) for v in fields))
    return ("static", value, ())


def _rebuild(outline: Any, leaves: Iterator[Any]) -> Any:
    kind, label, children = outline
    items = [_rebuild(child, leaves) for child in children]
    if kind == "leaf":
        return next(leaves)
    if kind == "dict":
        return dict(zip(label, items, strict=True))
    if kind == "tuple":
        return tuple(items) if label is tuple else label(*items)
    if kind == "dataclass":
        instance = object.__new__(label)  # its checks have run, and cannot run on tracers
        for field, item in zip(dataclasses.fields(label), items, strict=True):
            object.__setattr__(instance, field.name, item)
        return instance
    return label


@partial(jax.jit, static_argnums=(0, 1))
def _call(function: Callable[..., Any], outline: Hashable, leaves: list[Any]) -> Any:
    return function(*_rebuild(outline, iter(leaves)))


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        leaves: list[Any] = []
        return _call(function, _outline(arguments, leaves), leaves)

    return call
