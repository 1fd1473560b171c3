"""The one place where arrays go to the data's device, and where functions are compiled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, epsilon, like, tree_concat, tree_map
from cgof._backend import backend_of

_SLICE_PAIRS = 2**21
_SLICE_ROWS = 50


@dataclass(frozen=True)
class Device:
    like: Array
    """An empty array with the library, device and float type to compute in."""

    @property
    def precision(self) -> float:
        return epsilon(self.like)

    def call(self, function: Callable[..., Any], static: Any, *arrays: Any) -> Any:
        """Return `function(static, *arrays)`, computed on the device, as host doubles."""
        backend = backend_of(self.like)
        moved = tree_map(lambda array: like(array, self.like), arrays)
        results = backend.jit(function)(static, *moved)
        return tree_map(lambda array: np.array(backend.to_numpy(array), dtype=float), results)

    def batched(self, function: Callable[..., Any], static: Any, *arrays: HostArray | None) -> Any:
        """Do as `call` does, for arrays whose first axis is the batch, or 1."""
        given = [array for array in arrays if array is not None]
        total = max(len(array) for array in given)
        if total == 1 or not backend_of(self.like).compiles:
            return self.call(function, static, *arrays)
        # Slices of one size share one compiled function, however the batch shrinks.
        pairs = given[0].shape[-2] * given[1].shape[-2]
        size = min(_SLICE_ROWS, max(1, _SLICE_PAIRS // pairs))

        def one_slice(start: int) -> Any:
            rows = np.arange(start, start + size)
            part = tree_map(lambda array: array.take(rows, axis=0, mode="clip"), arrays)
            return self.call(function, static, *part)

        slices = [one_slice(start) for start in range(0, total, size)]
        return tree_map(lambda array: array[:total], tree_concat(slices))
