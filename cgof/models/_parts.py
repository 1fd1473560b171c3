"""The one way in which a model's functions are called, and decorators that give a formula that way.

A *batched* part takes points `(..., n, d)`, and parameters whose own axes follow the same leading
axes, or none. It returns `(..., n)`, or `(..., n, d)` if it returns points. A formula is batched as
written, and also takes `(n,)`. Any other function is written for one member: see `_prepare`.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cgof._arrays import Array, Params, is_array, like, namespace
from cgof._arrays.backend import at_full_precision, to_host
from cgof._arrays.transfer import float_like, widest
from cgof._arrays.trees import tree_map

Part = Callable[..., Any]
_RETURN_POINTS = ("score", "simulate")


def is_batched(part: Any) -> bool:
    return bool(getattr(part, "batched", False))


def batched(part: Any) -> Any:
    """Mark a function that follows the convention."""
    part.batched = True
    return part


def visible(params: Mapping[str, Any]) -> Params:
    """Leave out the aids that travel with parameters, whose names start with a colon."""
    return {name: value for name, value in params.items() if not name.startswith(":")}


def evaluate(model: object, part: str, params: Params, x: Array) -> Array:
    """Call a part by its name. Unlike the part itself, this can be handed to a `Device`."""
    return getattr(model, part)(params, x)


def formula(method: Part) -> Any:
    """Decorate `method(self, params, x)`, which then gets arrays of one type, and a matrix `x`."""

    @at_full_precision
    @functools.wraps(method)
    def part(self: Any, params: Mapping[str, Any], x: Any, *more: Any) -> Any:
        model = x if _is_float(x) and x.ndim > 2 else float_like(x, *params.values())
        x = like(x, model)
        typed = {name: like(value, model) for name, value in {**self.fixed, **params}.items()}
        output = method(self, typed, namespace(x).reshape(x, (-1, 1)) if x.ndim < 2 else x, *more)
        flat = x.ndim < 2 if method.__name__ == "score" else x.ndim <= 2
        if method.__name__ in _RETURN_POINTS and flat and output.shape[-1] == 1:
            return output[..., 0]
        return output

    return batched(part)


def elementwise(method: Part) -> Any:
    """Decorate a formula of one variable. It gets `x` as `(..., n)`, and numbers as `(..., 1)`."""

    @functools.wraps(method)
    def on_column(self: Any, params: Params, x: Array, *more: Any) -> Any:
        numbers = {name: value[..., None] for name, value in params.items()}
        output = method(self, numbers, _column(self, x), *more)
        return output[..., None] if method.__name__ in _RETURN_POINTS else output

    return formula(on_column)


def from_data(method: Part) -> Any:
    """Decorate `method(self, x)`, which makes parameters of `(..., n, d)` data."""

    @at_full_precision
    @functools.wraps(method)
    @np.errstate(all="ignore")
    def part(self: Any, data: Any) -> Params:
        model = float_like(data)
        x = like(data, widest(model))
        params = method(self, x[:, None] if x.ndim == 1 else x) | self.fixed
        if x.ndim <= 2:
            params = visible(self._in_order(params))
        return {name: like(value, model) for name, value in params.items()}

    return batched(part)


def from_column(method: Part) -> Any:
    """Do as `from_data`, for one variable: from `(..., n)` data to `(..., 1)` numbers."""

    @functools.wraps(method)
    def on_column(self: Any, x: Array) -> Params:
        column = _column(self, x)
        zero = 0 * column[..., :1]
        return {name: (value + zero)[..., 0] for name, value in method(self, column).items()}

    return from_data(on_column)


def on_host(method: Part) -> Any:
    """Decorate a formula that only NumPy can run. It still answers in its caller's library."""

    @functools.wraps(method)
    def part(self: Any, *arguments: Any) -> Any:
        model = float_like(arguments[-1])
        with np.errstate(all="ignore"):
            output = method(
                self, *tree_map(lambda a: to_host(a).astype(float), tuple(map(_plain, arguments)))
            )
        return tree_map(lambda array: like(array, model), output)

    part.on_host = True  # type: ignore[attr-defined]
    return part


def _plain(argument: Any) -> Any:
    return (
        {k: to_host(v) for k, v in argument.items()}
        if isinstance(argument, Mapping)
        else to_host(argument)
    )


def _column(model: Any, x: Array) -> Array:
    if x.shape[-1] != 1:
        raise ValueError(
            f"x has {x.shape[-1]} columns, but {model.name} needs shape (n,) or (n, 1). A batch "
            "has shape (..., n, 1)."
        )
    return x[..., 0]


def _is_float(x: Any) -> bool:
    return is_array(x) and namespace(x).isdtype(x.dtype, "real floating")
