"""Derivatives from plain autograd: `torch.func` takes seconds to load, and is slower after.

Forward derivatives come from two backward passes. The first gives Jᵀu for a placeholder u, and
that is linear in u, so the second gives the columns of J.

A result stays on the graph only if `x` is on one, or if another derivative is being taken of it.
The weights of a user's module therefore keep no graph alive.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from cgof._arrays import Array
from cgof._arrays.trees import tree_leaves, tree_map

_nested = ContextVar("nested", default=False)


def gradient(function: Callable[[Array], Array], x: Array) -> Array:
    if _is_transformed():
        return torch.func.grad(lambda points: function(points).sum())(x)

    def differentiate(point: Array, keep: bool) -> Array:
        return _or_zeros(_backward(function(point).sum(), [point], keep)[0], point)

    return _with_autograd(differentiate, x)


def jacobian(function: Callable[[Array], Any], x: Array) -> tuple[Any, Any]:
    if _is_transformed():
        return _transformed_jacobian(function, x)

    def differentiate(point: Array, keep: bool) -> tuple[Any, Any]:
        tree = function(point)
        values = [value for value in tree_leaves(tree) if value.requires_grad]
        holders = [torch.ones_like(value, requires_grad=True) for value in values]
        # A scalar, since `grad_outputs` would load SymPy.
        total = sum((value * holder).sum() for value, holder in zip(values, holders, strict=True))
        pulled = _backward(total, [point], True)[0] if values else None
        columns = []
        if pulled is not None:
            sums = pulled.reshape(-1, x.shape[-1]).sum(0).unbind()
            columns = [_backward(each, holders, keep) for each in sums]
            if all(part is None for part in columns[0]) and pulled.any():
                raise NotImplementedError(
                    "The function uses a torch.autograd.Function whose backward pass cannot be "
                    "differentiated. Write that pass in Torch operations, without detaching."
                )
        found = iter(zip(*columns, strict=True))

        def slopes(value: Array) -> Array:
            if not (value.requires_grad and columns):
                return x.new_zeros((x.shape[-1], *value.shape))
            return torch.stack([_or_zeros(part, value) for part in next(found)]).to(x.dtype)

        return tree if keep else tree_map(torch.Tensor.detach, tree), tree_map(slopes, tree)

    values, derivatives = _with_autograd(differentiate, x)
    return values, derivatives


def _with_autograd(differentiate: Callable[[Array, bool], Any], x: Array) -> Any:
    keep = torch.is_grad_enabled() and (x.requires_grad or _nested.get())
    token = _nested.set(True)
    try:
        with torch.inference_mode(False), torch.enable_grad():
            point = x.clone() if keep and x.requires_grad else x.detach().clone().requires_grad_()
            try:
                return differentiate(point, keep)
            except RuntimeError as error:
                if "inference tensor" not in str(error).lower():
                    raise
            with _CopyingInferenceTensors():
                return differentiate(point, keep)
    finally:
        _nested.reset(token)


def _backward(total: Array, inputs: list[Array], keep: bool) -> Any:
    if not total.requires_grad:
        return [None] * len(inputs)
    return torch.autograd.grad(
        total, inputs, retain_graph=True, create_graph=keep, allow_unused=True
    )


def _or_zeros(derivative: Array | None, model: Array) -> Array:
    return torch.zeros_like(model) if derivative is None else derivative


class _CopyingInferenceTensors(TorchFunctionMode):
    """Autograd cannot keep a tensor that was made in inference mode, but can keep a copy."""

    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        named = {name: _copied(value) for name, value in (kwargs or {}).items()}
        return function(*map(_copied, args), **named)


def _copied(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(_copied, value))
    return value.clone() if isinstance(value, torch.Tensor) and value.is_inference() else value


def _is_transformed() -> bool:
    """Tell whether this runs under `torch.vmap` or `torch.func`, which forbid plain autograd."""
    try:
        torch.empty(0).requires_grad_()
    except RuntimeError:
        return True
    return False


def _transformed_jacobian(function: Callable[[Array], Any], x: Array) -> tuple[Any, Any]:
    values, pull = torch.func.vjp(function, x)
    _, push = torch.func.vjp(pull, tree_map(torch.ones_like, values))
    axes = torch.eye(x.shape[-1], dtype=x.dtype, device=x.device)
    derivatives = torch.vmap(lambda axis: push((axis.expand(x.shape),))[0])(axes)
    return values, tree_map(lambda slopes: slopes.to(x.dtype), derivatives)
