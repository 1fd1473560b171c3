"""Arrays on their way between libraries, devices and float types."""

from typing import Any

import array_api_compat
import numpy as np

from cgof._arrays import Array, beside, is_array, like, namespace
from cgof._arrays.backend import backend_of, library_of, to_host


def convert(values: Any, model: Array) -> Array:
    """Return values of any library in that of `model`. Floats take its type; integers stay."""
    if not is_array(values) or namespace(values) is not namespace(model):
        return backend_of(model).put(to_host(values), model)
    if namespace(values).isdtype(values.dtype, "real floating"):
        return like(values, model)
    return beside(values, model)


def empty_like(array: Array, dtype: Any = None) -> Array:
    """Return an empty array that stands for a library, a device and a float type."""
    xp = namespace(array)
    return xp.zeros((0,), dtype=dtype or array.dtype, device=array_api_compat.device(array))


def widest(array: Array) -> Array:
    """Return an empty array of the widest float type that the device of `array` has."""
    xp = namespace(array)
    if xp is np:
        return np.zeros(0)
    floats = xp.__array_namespace_info__().dtypes(
        device=array_api_compat.device(array), kind="real floating"
    )
    return empty_like(array, floats.get("float64", xp.float32))


def narrowest(array: Array) -> Array:
    return empty_like(array, namespace(array).float32)


def on_accelerator(array: Array) -> bool:
    return "cpu" not in str(array_api_compat.device(array)).lower()


def is_traced(array: Array) -> bool:
    """Tell whether an array is a stand-in with no values, as under `jax.jit`."""
    return any(kind.__name__ == "Tracer" for kind in type(array).__mro__)


def float_like(*candidates: Any) -> Array:
    """Return an array with the library and float type in which to answer for some values.

    Another library comes before NumPy, and otherwise the first array decides.
    """
    arrays = sorted(filter(is_array, candidates), key=lambda array: library_of(array) == "numpy")
    if not arrays:
        return np.zeros(0)
    first, xp = arrays[0], namespace(arrays[0])
    if xp.isdtype(first.dtype, "real floating") and xp.finfo(first.dtype).bits >= 32:
        return first
    return xp.asarray(0.0, device=array_api_compat.device(first))


def for_one_use(array: Array) -> Array:
    """Return the array type for work that is done once: the host's, if it would be compiled."""
    return np.zeros(0) if backend_of(array).compiles else widest(array)
