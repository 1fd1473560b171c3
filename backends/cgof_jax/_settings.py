"""The settings of JAX that change results, and that a worker does not inherit."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from typing import Any

import jax

from cgof_numpy._scopes import SharedScope

# Each of these has a context manager, which acts on one thread.
_BY_THREAD = [
    "enable_x64",
    "default_matmul_precision",
    "default_prng_impl",
    "threefry_partitionable",
    "enable_custom_prng",
    "legacy_prng_key",
    "numpy_dtype_promotion",
    "numpy_rank_promotion",
    "disable_jit",
]
_BY_PROCESS = ["random_seed_offset", "high_dynamic_range_gumbel", "softmax_custom_jvp"]
_in_process = SharedScope()


@contextmanager
def full_precision(widen: bool) -> Iterator[None]:
    double = widen or jax.config.jax_enable_x64
    with jax.default_matmul_precision("highest"), jax.enable_x64(double):
        yield


def current_settings() -> Callable[[], AbstractContextManager[Any]]:
    names = [name for name in _BY_THREAD + _BY_PROCESS if hasattr(jax.config, f"jax_{name}")]
    device = jax.config.jax_default_device
    if isinstance(device, jax.Device):  # which cannot be pickled
        device = (device.platform, jax.local_devices(backend=device.platform).index(device))
    return partial(_applied, {name: _value(name) for name in names}, device)


def _value(name: str) -> Any:
    return getattr(jax.config, f"jax_{name}")


@contextmanager
def _applied(values: dict[str, Any], device: Any) -> Iterator[None]:
    if isinstance(device, tuple):
        device = jax.local_devices(backend=device[0])[device[1]]
    by_thread = [name for name in values if name in _BY_THREAD and hasattr(jax, name)]
    others = {name: value for name, value in values.items() if name not in by_thread}
    with _in_process(_updated(others)), jax.default_device(device), ExitStack() as stack:
        for name in by_thread:
            stack.enter_context(getattr(jax, name)(values[name]))
        yield


@contextmanager
def _updated(values: dict[str, Any]) -> Iterator[None]:
    with ExitStack() as undo:
        for name, value in values.items():
            if value != _value(name):
                undo.callback(jax.config.update, f"jax_{name}", _value(name))
                jax.config.update(f"jax_{name}", value)
        yield
