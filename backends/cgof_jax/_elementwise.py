"""A JAX function of numbers as a NumPy function that broadcasts, compiled for two shapes only."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof_jax._compile import compiled, fingerprint

_SHORT, _LONG = 2**10, 2**15


class Elementwise:
    """Calls `function(params, x)` for each value of `x` alone, with that value's own parameters.

    It runs in double precision, since the host takes derivatives by differences.
    """

    def __init__(self, function: Callable[[Params, Array], Array], example: Params) -> None:
        self.function, one = function, np.ones(1)
        with jax.enable_x64(True):
            arguments = {name: value * one for name, value in example.items()}, one
            self._fingerprint = fingerprint(self._each, arguments)

    def __call__(self, params: Params, x: HostArray) -> HostArray:
        arrays = np.broadcast_arrays(x, *params.values())
        total = arrays[0].size
        size = _SHORT if total < _LONG / 4 else _LONG
        table = np.pad(
            np.reshape(arrays, (len(arrays), total)), [(0, 0), (0, -total % size)], "edge"
        )
        with jax.enable_x64(True):
            parts = [
                compiled(self._each)(dict(zip(params, part[1:], strict=True)), part[0])
                for part in np.hsplit(table.astype(float), table.shape[1] // size)
            ]
        return np.concatenate(parts)[:total].reshape(arrays[0].shape)

    def _each(self, params: Params, x: Array) -> Any:
        return jax.vmap(lambda own, value: self.function(own, value[None])[0])(params, x)
