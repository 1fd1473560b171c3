"""`jax.jit` for functions whose arguments include the core's frozen dataclasses and models.

The core cannot import JAX, so its classes are not pytrees. Here they are taken apart into
arrays and floats, which are traced, and a hashable outline, which keys the compiled code. A new
lengthscale or new data therefore compiles nothing. An object with a `_fingerprint` stands in the
outline as those bytes alone, so equal models share their code, and a deleted one is freed.
"""

import dataclasses
import hashlib
import uuid
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache, lru_cache, partial
from types import MethodType
from typing import Any

import jax
import numpy as np

from cgof_jax._special import on_host_p

_MOST_COMPILED = 64

_fingerprinted: ContextVar[dict[bytes, Any]] = ContextVar("fingerprinted")
"""The objects of the call under way, which it needs only if it has to be traced."""


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        leaves: list[Any] = []
        objects: dict[bytes, Any] = {}
        outline = _outline((function, *arguments), leaves, objects)
        settings = (jax.config.jax_enable_x64, jax.config.jax_default_matmul_precision)
        token = _fingerprinted.set(objects)
        try:
            return _jitted(outline, settings, _is_outermost(leaves))(leaves)
        finally:
            _fingerprinted.reset(token)

    return call


@lru_cache(maxsize=_MOST_COMPILED)
def _jitted(outline: Any, settings: Any, outermost: bool) -> Any:
    """Make a function for each shape and setting: JAX frees its code when the function dies."""
    return jax.jit(
        lambda leaves: _call(outline, leaves, _fingerprinted.get()),
        compiler_options=_quick_options() if outermost else None,  # an inner one may have none
    )


def _is_outermost(leaves: list[Any]) -> bool:
    # Under `jit`, even an operation on a constant is traced.
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in (jax.numpy.negative(0), *leaves))


@cache
def _quick_options() -> dict[str, Any] | None:
    """Choose XLA's older code generator for CPUs, if it has it: it compiles in half the time."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return None
    return options


def fingerprint(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
    """Hash the program that a call lowers to, or return new bytes if that does not tell all."""
    leaves: list[Any] = []
    objects: dict[bytes, Any] = {}
    outline = ("tuple", tuple, (("static", function, None), *_outlines(arguments, leaves, objects)))
    traced = jax.jit(lambda leaves: _call(outline, leaves, objects), keep_unused=True).trace(leaves)
    # The lowered text has every constant, but not `stop_gradient`, nor what a callback calls.
    steps = []
    for equation in _equations(traced.jaxpr):
        if "callback" in equation.primitive.name:
            return uuid.uuid4().bytes
        steps.append(equation.params if equation.primitive is on_host_p else equation.primitive)
    if len(traced.jaxpr.in_avals) > len(leaves):
        return uuid.uuid4().bytes  # it closes over a value that an outer function is tracing
    lowered = traced.lower()
    return hashlib.sha256(f"{steps}{lowered.out_tree}{lowered.as_text()}".encode()).digest()


def _equations(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for value in equation.params.values():
            for inner in value if isinstance(value, tuple) else (value,):
                if hasattr(inner, "eqns"):
                    yield from _equations(inner)


def _call(outline: Any, leaves: list[Any], objects: dict[bytes, Any]) -> Any:
    function, *arguments = _rebuild(outline, iter(leaves), objects)
    return function(*arguments)


def _outline(value: Any, leaves: list[Any], objects: dict[bytes, Any]) -> tuple[str, Any, Any]:
    if isinstance(value, jax.Array | np.ndarray | np.floating | float):
        leaves.append(value)
        return ("leaf", getattr(value, "shape", ()), getattr(value, "dtype", None))
    if isinstance(key := getattr(value, "_fingerprint", None), bytes):
        objects[key] = value
        return ("fingerprinted", key, None)
    if isinstance(value, dict):
        return ("dict", tuple(value), _outlines(value.values(), leaves, objects))
    if isinstance(value, tuple | list):
        return ("tuple", type(value), _outlines(value, leaves, objects))
    if isinstance(value, MethodType):
        return ("method", value.__func__, _outlines([value.__self__], leaves, objects))
    if isinstance(value, partial):
        parts = (value.func, value.args, value.keywords)
        return ("partial", None, _outlines(parts, leaves, objects))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return ("dataclass", type(value), _outlines(fields, leaves, objects))
    return ("static", value, type(value))  # the type tells True from 1


def _outlines(values: Any, leaves: list[Any], objects: dict[bytes, Any]) -> tuple[Any, ...]:
    return tuple([_outline(value, leaves, objects) for value in values])


def _rebuild(outline: Any, leaves: Iterator[Any], objects: dict[bytes, Any]) -> Any:
    kind, label, children = outline
    if kind == "static":
        return label
    if kind == "leaf":
        return next(leaves)
    if kind == "fingerprinted":
        return objects[label]
    items = [_rebuild(child, leaves, objects) for child in children]
    if kind == "dict":
        return dict(zip(label, items, strict=True))
    if kind == "tuple":
        return label(*items) if hasattr(label, "_fields") else label(items)
    if kind == "method":
        return MethodType(label, *items)
    if kind == "partial":
        return partial(items[0], *items[1], **items[2])
    instance = object.__new__(label)  # its checks have run, and cannot run on tracers
    for field, item in zip(dataclasses.fields(label), items, strict=True):
        object.__setattr__(instance, field.name, item)
    return instance
