"""A backend made of loops and central differences."""

import contextlib
import uuid
from collections.abc import Callable
from typing import Any

import array_api_compat
import numpy as np
import scipy.special

from cgof._arrays import Array, HostArray, identity, indices_like, like, namespace
from cgof._arrays.backend import Branches
from cgof._arrays.trees import tree_concat, tree_leaves, tree_map, tree_stack
from cgof_numpy._optimizers import scipy_minimiser

_NEGLIGIBLE_EXPONENT = -500.0
_DLPACK_CPU = 1


class StandardBackend:
    """The `cgof.Backend` protocol, using only the array API standard and SciPy."""

    compiles = False
    differentiates = False
    tile_size = 2**16
    """Elements in one temporary array; a few of these fit a core's own cache."""

    accelerator_tile_size = 2**24
    """The same on an accelerator, which has no small cache to fit and pays for every launch."""

    def to_numpy(self, array: Array) -> HostArray:
        if isinstance(array, np.ndarray | np.generic):
            return np.asarray(array)
        if array_api_compat.is_array_api_strict_namespace(xp := namespace(array)):
            return np.from_dlpack(array.to_device(xp.Device("CPU_DEVICE")))
        return np.from_dlpack(array, device="cpu")

    def from_numpy(self, array: HostArray) -> Array:
        return array

    def put(self, array: HostArray, model: Array) -> Array:
        return (
            like(array, model) if array.dtype.kind == "f" else indices_like(np.array(array), model)
        )

    def on_accelerator(self, array: Array) -> bool:
        return hasattr(array, "__dlpack_device__") and array.__dlpack_device__()[0] != _DLPACK_CPU

    def jacobian(self, function: Callable[[Array], Any], x: Array, steps: Array) -> tuple[Any, Any]:
        return function(x), self._differences(function, x, steps)

    def gradient(self, function: Callable[[Array], Array], x: Array, steps: Array) -> Array:
        return namespace(x).moveaxis(self._differences(function, x, steps), 0, -1)

    def _differences(self, function: Callable[[Array], Any], x: Array, steps: Array) -> Any:
        xp = namespace(x)
        axes = identity(x.shape[-1], x)

        def along(axis: int) -> Any:
            step = steps * axes[axis, :]
            ahead, behind = x + step, x - step
            width = (ahead - behind)[..., axis]  # as rounded, which matters far from zero

            def quotient(a: Array, b: Array) -> Array:
                padding = (1,) * (a.ndim - width.ndim)
                return (a - b) / xp.reshape(width, (*width.shape, *padding))

            return tree_map(quotient, function(ahead), function(behind))

        return tree_stack([along(axis) for axis in range(x.shape[-1])])

    def vmap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def looped(*arguments: Any) -> Any:
            return tree_stack([function(*item) for item in _unstack(arguments)])

        return looped

    def map(self, function: Callable[..., Any], arguments: tuple[Any, ...], cost: int) -> Any:
        first = tree_leaves(arguments)[0]
        total, size = first.shape[0], self._items_in_tile(first, cost)
        if total <= size:
            return function(*arguments)

        def tile(start: int) -> Any:
            rows = slice(start, min(start + size, total))
            return function(*tree_map(lambda array: array[rows, ...], arguments))

        return tree_concat([tile(start) for start in range(0, total, size)])

    def _items_in_tile(self, array: Array, cost: int) -> int:
        elements = self.accelerator_tile_size if self.on_accelerator(array) else self.tile_size
        return max(1, elements // max(1, cost))

    def scan(
        self, step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, inputs: Any
    ) -> tuple[Any, Any]:
        outputs = []
        for item in _unstack(inputs):
            carry, output = step(carry, item)
            outputs.append(output)
        return carry, tree_stack(outputs)

    def while_loop(
        self, going: Callable[[Any], Array], step: Callable[[Any], Any], state: Any
    ) -> Any:
        while going(state):
            state = step(state)
        return state

    def with_size(
        self, needed: Array, most: int, sized: Callable[[int], Any], otherwise: Callable[[], Any]
    ) -> Any:
        try:
            fits = bool(needed <= most)
        except (RuntimeError, TypeError):  # it is being traced or mapped, and has no one value
            fits = False
        if not fits:
            return otherwise()
        xp = namespace(needed)
        return sized(int(xp.astype(xp.ceil(needed), xp.int32)))

    def jit(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return function

    def bincount(self, indices: Array, weights: Array, length: int) -> Array:
        batch = indices.shape[0]
        flat = self.to_numpy(indices).astype(np.intp)
        flat += length * np.arange(batch)[:, None]
        sums = np.bincount(flat.ravel(), self.to_numpy(weights).ravel(), batch * length)
        return like(sums.reshape(batch, length), weights)

    def sort(self, array: Array) -> Array:
        return namespace(array).sort(array, axis=-1, stable=False)

    def exp_in_place(self, array: Array) -> Array:
        if not isinstance(array, np.ndarray):
            return namespace(array).exp(array)
        # The C library is four times slower near underflow, where a kernel is zero to all intents.
        if array.size > 1000 and array.ravel(order="K")[::101].min() < _NEGLIGIBLE_EXPONENT:
            np.maximum(array, _NEGLIGIBLE_EXPONENT, out=array)
        return np.exp(array, out=array)

    def special(self, name: str, array: Array) -> Array:
        return self.special_function(name, array)

    def special_function(self, name: str, *arrays: Array) -> Array:
        values = [a if isinstance(a, int | float) else self.to_numpy(a) for a in arrays]
        return like(getattr(scipy.special, name)(*values), arrays[0])

    def fingerprint(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
        return uuid.uuid4().bytes

    def is_domain_error(self, error: Exception) -> bool:
        return isinstance(error, ValueError | ArithmeticError)

    def full_precision(self, *, widen: bool) -> contextlib.AbstractContextManager[Any]:
        return contextlib.nullcontext()

    def first_calls(self) -> contextlib.AbstractContextManager[Any]:
        return contextlib.nullcontext()

    def branches(self, container: Any) -> Branches | None:
        return None

    def can_fork(self) -> bool:
        return True

    def minimiser(self, optimizer: Any) -> Callable[..., Array] | None:
        return scipy_minimiser(optimizer) if isinstance(optimizer, str) else None

    def settings(self) -> Callable[[], contextlib.AbstractContextManager[Any]]:
        return contextlib.nullcontext


def _unstack(tree: Any) -> list[Any]:
    """Split a tree along its first axis."""
    if isinstance(tree, dict):
        columns = [_unstack(value) for value in tree.values()]
        return [dict(zip(tree, row, strict=True)) for row in zip(*columns, strict=True)]
    if isinstance(tree, tuple):
        return list(zip(*(_unstack(item) for item in tree), strict=True))
    return list(tree) if isinstance(tree, np.ndarray) else list(namespace(tree).unstack(tree))
