"""What the array API standard lacks. This file has the small conveniences that all code uses."""

import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import array_api_compat
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
"""An array of any library that follows the standard."""

HostArray: TypeAlias = NDArray[Any]
Params: TypeAlias = dict[str, Any]


NUMPY = (np.ndarray, np.generic)  # a tuple, since `torch.compile` cannot trace their union
# Looking a namespace up costs more than most operations on a small array.
_NAMESPACES: dict[type, Any] = {}


def in_torch_compile() -> bool:
    """Tell whether `torch.compile` is reading this code. It cannot follow a cached look-up."""
    torch = sys.modules.get("torch")
    return torch is not None and torch.compiler.is_dynamo_compiling()


def is_array(value: Any) -> bool:
    if in_torch_compile():
        return isinstance(value, sys.modules["torch"].Tensor)
    # Dask's arrays are lazy, and lack much of the standard, so they are read as lists are.
    return array_api_compat.is_array_api_obj(value) and not array_api_compat.is_dask_array(value)


def namespace(array: Array) -> Any:
    """Return the standard namespace of an array."""
    if in_torch_compile():
        from array_api_compat import torch

        return torch
    if (xp := _NAMESPACES.get(type(array))) is None:
        # NumPy 2 follows the standard itself, and needs no wrapper.
        is_numpy = isinstance(array, NUMPY)
        xp = _NAMESPACES[type(array)] = np if is_numpy else array_api_compat.array_namespace(array)
    return xp


def like(values: Any, model: Array) -> Array:
    """Return `values` in the library, float type and device of `model`."""
    if type(values) is type(model) and values.dtype == model.dtype:
        return values if type(model) is np.ndarray else beside(values, model)
    xp = namespace(model)
    if xp is np and isinstance(values, (float, *NUMPY)):
        return np.asarray(values, dtype=model.dtype)
    if xp is not np and isinstance(values, NUMPY):
        # Some libraries refuse negative strides and read-only memory.
        values = np.require(np.asarray(values), requirements=["C", "W"])
    elif is_array(values) and namespace(values) is xp:
        return beside(xp.astype(values, model.dtype, copy=False), model)
    return xp.asarray(values, dtype=model.dtype, device=device_of(model))


def beside(array: Array, model: Array) -> Array:
    """Move an array to the device of another of its library."""
    here, there = getattr(array, "device", None), getattr(model, "device", None)
    # A traced array has no device, and one that JAX has sharded has several.
    stays = here is None or there is None or here == there or hasattr(there, "device_set")
    return array if stays else array_api_compat.to_device(array, there)


def as_points(values: Any, model: Array | None = None) -> Array:
    """Return `(n,)` or `(..., n, d)` numbers as floats `(..., n, d)`, like `model` if given."""
    if model is not None:
        values = like(values, model)
    elif not is_array(values):
        values = namespace(values).as_tensor(values) if in_torch_compile() else np.asarray(values)
    xp = namespace(values)
    if values.ndim == 0 or values.shape[-2 if values.ndim > 1 else 0] == 0:
        raise ValueError(f"Points need shape (n,) or (n, d), n >= 1, not {tuple(values.shape)}.")
    if xp.isdtype(values.dtype, ("integral", "bool")):
        values = xp.astype(values, xp.asarray(0.0).dtype)
    elif not xp.isdtype(values.dtype, "real floating"):
        raise TypeError(f"Points must be real numbers, not {values.dtype}.")
    elif xp.finfo(values.dtype).bits < 32:
        values = xp.astype(values, xp.float32)
    return values[:, None] if values.ndim == 1 else values


def share_batch(*arrays: tuple[Array | None, int]) -> list[Array]:
    """Broadcast the batch axes of arrays, each given with its number of other axes."""
    batch = np.broadcast_shapes(*(a.shape[:-core] for a, core in arrays if a is not None))
    return [
        a
        if a is None or a.shape[:-core] == batch
        else namespace(a).broadcast_to(a, (*batch, *a.shape[-core:]))
        for a, core in arrays
    ]


def at_least_zero(array: Array) -> Array:
    """Clear the negative values that rounding gives a squared norm, and keep NaN."""
    xp = namespace(array)
    return xp.where(array < 0, xp.zeros_like(array), array)


def device_of(array: Array) -> Any:
    return array.device if in_torch_compile() else array_api_compat.device(array)


def indices_like(indices: HostArray, model: Array) -> Array:
    """Return host indices in the library and on the device of `model`."""
    return namespace(model).asarray(indices, device=device_of(model))


def identity(size: int, model: Array) -> Array:
    xp = namespace(model)
    return xp.eye(size, dtype=model.dtype, device=device_of(model))


def epsilon(array: Array) -> float:
    return float(namespace(array).finfo(array.dtype).eps)


def dot(a: Array, b: Array) -> Array:
    """Sum the product of two arrays over their last axis."""
    product = a * b
    return product[..., 0] if product.shape[-1] == 1 else namespace(a).sum(product, axis=-1)


def laid_out(points: Array) -> Array:
    """Return `(..., d, n)` points with the last axis fastest in memory, as a transpose has not.

    NumPy's loops run along the fastest axis, and a few coordinates make them short and slow.
    """
    if points is None or not 1 < points.shape[-2] <= 16:
        return points
    return namespace(points).reshape(merge_last(points), points.shape)


def merge_last(array: Array) -> Array:
    """Merge the last two axes."""
    *leading, rows, columns = array.shape
    return namespace(array).reshape(array, (*leading, rows * columns))


def join(arrays: Sequence[Array], axis: int) -> Array:
    """Concatenate along a negative axis, broadcasting the axes before it."""
    xp = namespace(arrays[0])
    if len(arrays) == 1:
        return arrays[0]
    if any(array.shape[:axis] != arrays[0].shape[:axis] for array in arrays):
        arrays = share_batch(*((array, -axis) for array in arrays))
    return xp.concat(arrays, axis=axis)


def or_else(condition: Array, array: Array, value: float) -> Array:
    """Keep the elements for which `condition` holds, and put a number in place of the others."""
    return namespace(array).where(condition, array, value)


def clip(array: Array, low: Any = None, high: Any = None) -> Array:
    """Clip to numbers or to arrays that broadcast, and keep NaN."""
    xp = namespace(array)
    array = array if low is None else xp.maximum(array, like(low, array))
    return array if high is None else xp.minimum(array, like(high, array))
