"""Derivatives, batching and loops from JAX's transformations."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cgof._arrays import Array, HostArray
from cgof._arrays.backend import Branches
from cgof_jax._compile import compiled, fingerprint
from cgof_jax._optimizers import optax_minimiser
from cgof_jax._pytrees import pytree_branches
from cgof_jax._settings import current_settings, full_precision
from cgof_jax._special import special_function
from cgof_numpy import StandardBackend


class JaxBackend(StandardBackend):
    compiles = True
    differentiates = True
    tile_size = 2**18

    def to_numpy(self, array: Array) -> HostArray:
        return np.asarray(array.astype(jnp.float32) if array.dtype == jnp.bfloat16 else array)

    def from_numpy(self, array: HostArray) -> Array:
        return jnp.asarray(array)

    def put(self, array: HostArray, model: Array) -> Array:
        if isinstance(model, jax.core.Tracer):
            return super().put(array, model)
        # `asarray` would compile a conversion for each new shape, and JAX would keep them all.
        with np.errstate(over="ignore", under="ignore"):
            copy = np.array(array, dtype=model.dtype if array.dtype.kind == "f" else None)
        return jax.device_put(copy, model.device)

    def on_accelerator(self, array: Array) -> bool:
        if isinstance(array, jax.Array) and not isinstance(array, jax.core.Tracer):
            return any(device.platform != "cpu" for device in array.devices())
        return bool(jax.default_backend() != "cpu")

    def jacobian(self, function: Callable[[Array], Any], x: Array, steps: Array) -> tuple[Any, Any]:
        def along(axis: Array) -> Any:
            return jax.jvp(function, (x,), (jnp.broadcast_to(axis, x.shape),))

        values, derivatives = jax.vmap(along, out_axes=(None, 0))(
            jnp.eye(x.shape[-1], dtype=x.dtype)
        )
        return values, derivatives

    def gradient(self, function: Callable[[Array], Array], x: Array, steps: Array) -> Array:
        return jax.grad(lambda points: function(points).sum())(x)

    def vmap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        mapped: Callable[..., Any] = jax.vmap(function)
        return mapped

    def map(self, function: Callable[..., Any], arguments: tuple[Any, ...], cost: int) -> Any:
        first = jax.tree.leaves(arguments)[0]
        total = len(first)
        n_tiles = -(-total // self._items_in_tile(first, cost))
        if n_tiles <= 1:
            return function(*arguments)
        size = -(-total // n_tiles)

        def split(array: Array) -> Array:
            padding = [(0, n_tiles * size - total)] + [(0, 0)] * (array.ndim - 1)
            return jnp.pad(array, padding, mode="edge").reshape(n_tiles, size, *array.shape[1:])

        def merge(array: Array) -> Array:
            return array.reshape(n_tiles * size, *array.shape[2:])[:total]

        tiles = jax.lax.map(lambda tile: function(*tile), jax.tree.map(split, arguments))
        return jax.tree.map(merge, tiles)

    def scan(
        self, step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, inputs: Any
    ) -> tuple[Any, Any]:
        carry, outputs = jax.lax.scan(step, carry, inputs)
        return carry, outputs

    def while_loop(
        self, going: Callable[[Any], Array], step: Callable[[Any], Any], state: Any
    ) -> Any:
        return jax.lax.while_loop(going, step, state)

    def with_size(
        self, needed: Array, most: int, sized: Callable[[int], Any], otherwise: Callable[[], Any]
    ) -> Any:
        # One size for all values, since each shape is compiled.
        fits = needed <= most
        if isinstance(fits, jax.core.Tracer):
            return jax.lax.cond(fits, lambda: sized(most), otherwise)
        return sized(most) if fits else otherwise()

    def full_precision(self, *, widen: bool) -> contextlib.AbstractContextManager[Any]:
        return full_precision(widen)

    def jit(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return compiled(function)

    def bincount(self, indices: Array, weights: Array, length: int) -> Array:
        return jax.vmap(lambda i, w: jnp.bincount(i, w, length=length))(indices, weights)

    def sort(self, array: Array) -> Array:
        if isinstance(array, jax.core.Tracer) or self.on_accelerator(array):
            return super().sort(array)
        # On a CPU NumPy reads the same memory, and sorts ten times as fast.
        return jax.device_put(np.sort(np.asarray(array)), array.device)

    def exp_in_place(self, array: Array) -> Array:
        return jnp.exp(array)

    def special_function(self, name: str, *arrays: Array) -> Array:
        return special_function(name, *arrays)

    def fingerprint(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
        return fingerprint(function, arguments)

    def branches(self, container: Any) -> Branches | None:
        return pytree_branches(container)

    def can_fork(self) -> bool:
        # Every public way to ask whether JAX has started its threads would start them.
        try:
            from jax._src.xla_bridge import backends_are_initialized
        except ImportError:
            return False
        return not backends_are_initialized()

    def minimiser(self, optimizer: Any) -> Callable[..., Array] | None:
        return optax_minimiser(optimizer)

    def settings(self) -> Callable[[], contextlib.AbstractContextManager[Any]]:
        return current_settings()
