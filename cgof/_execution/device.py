"""The one place where arrays go to a device, functions are compiled, and results come back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, epsilon
from cgof._arrays.backend import backend_of, to_host
from cgof._arrays.transfer import convert
from cgof._arrays.trees import tree_concat, tree_map
from cgof._execution.progress import HEARTBEAT

_COMPILED_ROWS = 16


@dataclass(frozen=True)
class Device:
    like: Array
    """An empty array of the library, device and float type in which a model runs."""

    @property
    def compiles(self) -> bool:
        """Whether each new shape costs a compilation."""
        return backend_of(self.like).compiles

    @property
    def precision(self) -> float:
        return epsilon(self.like)

    def without_compiling(self) -> "Device":
        """Return this device, or the host if here each new problem would wait for a compiler."""
        return Device(np.zeros(0)) if self.compiles else self

    def padded_size(self, size: int, step: int | None = None) -> int:
        """Round a size up, to a multiple of `step` or a power of two, if that saves compiling."""
        if not self.compiles:
            return size
        return -(-size // step) * step if step else 1 << (size - 1).bit_length()

    def put(self, tree: Any) -> Any:
        """Move the host arrays of a tree here, and leave all else as it is."""

        def move(leaf: Any) -> Any:
            return convert(leaf, self.like) if isinstance(leaf, np.ndarray | np.generic) else leaf

        return tree_map(move, tree)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Run a pure function or method here, compiled if the library can. Its result stays."""
        HEARTBEAT.get()()
        return backend_of(self.like).jit(function)(*self.put(arguments))

    def fetch(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Do as `call` does, and bring the result to the host."""
        return on_host(self.call(function, *arguments))

    def fetch_each(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], theta: HostArray, most: int
    ) -> Any:
        """Fetch `function(*arguments, theta)` for many rows of `theta`, `most` at a time."""
        total, size = len(theta), max(1, most)
        if self.compiles:
            # Slices of one size share one compiled function.
            size = min(size, _COMPILED_ROWS if total > _COMPILED_ROWS else 1)
            theta = theta.take(np.arange(-(-total // size) * size), axis=0, mode="clip")
        starts = range(0, len(theta), size)
        parts = [self.fetch(function, *arguments, theta[i : i + size]) for i in starts]
        return tree_map(lambda array: array[:total], tree_concat(parts))


def on_host(tree: Any) -> Any:
    """Return a tree's arrays as NumPy's, with floats in double precision."""

    def move(leaf: Array) -> HostArray:
        values = to_host(leaf)
        return np.array(values, dtype=float if values.dtype.kind == "f" else None)

    return tree_map(move, tree)
