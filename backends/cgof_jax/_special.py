"""Special functions: JAX's own where they are accurate and fast, and else SciPy's on the host.

`jax.pure_callback` does not fit. It wraps its arguments in JAX arrays on one of XLA's threads,
which can deadlock, and rounds them to float32 there if x64 is on only within a scope.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from cgof._arrays import Array, HostArray
from cgof_numpy._special import on_host


def _log_ndtr(x: Array) -> Array:
    # JAX's own loses the digits of a value next to zero.
    above = x > 0
    lower = jax.scipy.special.log_ndtr(jnp.where(above, -x, x), series_order=5)
    return jnp.where(above, jnp.log1p(-jnp.exp(lower)), lower)


_SAME_NAME = ["gammaln", "digamma", "ndtr", "ndtri", "erf", "erfc", "erfinv", "expit", "logit"]
_OWN = {
    **{name: getattr(jax.scipy.special, name) for name in [*_SAME_NAME, "i0e", "i1e", "xlogy"]},
    "psi": jax.scipy.special.digamma,
    "xlog1py": jax.scipy.special.xlog1py,
    "log_expit": jax.nn.log_sigmoid,
    "log_ndtr": _log_ndtr,
}


def special_function(name: str, *arrays: Array) -> Array:
    dtype = jnp.result_type(*arrays, float)
    arrays = tuple(jnp.asarray(array, dtype) for array in arrays)
    return _OWN[name](*arrays) if name in _OWN else _from_scipy(name, (), *arrays)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _from_scipy(name: str, along: tuple[int, ...], *arrays: Array) -> Array:
    stacked = jnp.stack(jnp.broadcast_arrays(*arrays))
    words = on_host_p.bind(stacked, name=name, along=along)
    if stacked.dtype.itemsize == 8:
        return jax.lax.bitcast_convert_type(words, stacked.dtype)
    return jax.lax.bitcast_convert_type(words[..., 0], jnp.float32).astype(stacked.dtype)


@partial(_from_scipy.defjvp, symbolic_zeros=True)
def _from_scipy_jvp(name: str, along: tuple[int, ...], arrays: Any, tangents: Any) -> Any:
    value = _from_scipy(name, along, *arrays)
    changes = [
        _from_scipy(name, (*along, index), *arrays) * tangent
        for index, tangent in enumerate(tangents)
        if not isinstance(tangent, SymbolicZero)
    ]
    return value, sum(changes, jnp.zeros_like(value))


on_host_p = Primitive("scipy_special")
"""Maps stacked arguments to the result's 32-bit words, which no thread's setting can round."""


def _words(stacked: HostArray, *, name: str, along: tuple[int, ...]) -> HostArray:
    values = on_host(name, along, *stacked)[..., None]
    with np.errstate(over="ignore", under="ignore"):
        wanted = np.float64 if stacked.dtype.itemsize == 8 else np.float32
        return np.ascontiguousarray(values, wanted).view(np.uint32)


def _eager(stacked: Array, **which: Any) -> Array:
    return jnp.asarray(_words(np.asarray(stacked), **which))


def _shape(stacked: Any, **which: Any) -> Any:
    return jax.core.ShapedArray((*stacked.shape[1:], -(-stacked.dtype.itemsize // 4)), np.uint32)


def _batched(arguments: Any, axes: Any, **which: Any) -> Any:
    return on_host_p.bind(jnp.moveaxis(arguments[0], axes[0], 1), **which), 0


def _lowered(context: Any, stacked: Any, **which: Any) -> Any:
    def callback(stacked: HostArray) -> tuple[HostArray]:
        return (_words(stacked, **which),)

    shapes = (context.avals_in, context.avals_out)
    return mlir.emit_python_callback(
        context, callback, None, [stacked], *shapes, has_side_effect=False, returns_token=False
    )[0]


on_host_p.def_impl(_eager)
on_host_p.def_abstract_eval(_shape)
batching.primitive_batchers[on_host_p] = _batched
mlir.register_lowering(on_host_p, _lowered, cacheable=False)
