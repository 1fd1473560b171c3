"""The one place where arrays go to the data's device, and where functions are compiled."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, epsilon, like, namespace, tree_concat, tree_map
from cgof._backend import backend_of
from cgof._execution.cores import count_cores
from cgof._execution.progress import HEARTBEAT
from cgof.kernels._base import Kernel
from cgof.kernels._function import has_function

_LARGE_BLOCK = 30 * 2**20
_SLICE_PAIRS = 2**21
_SLICE_ROWS = 50
_THREAD_PAIRS = 2**18
"""The least work that is worth a thread."""

_MOST_THREADS = 4


@dataclass(frozen=True)
class Device:
    like: Array
    """An empty array with the library, device and float type to compute in."""

    @property
    def precision(self) -> float:
        return epsilon(self.like)

    def call(self, function: Callable[..., Any], static: Any, *arrays: Any) -> Any:
        """Return `function(static, *arrays)`, computed on the device, as host doubles."""
        HEARTBEAT.get()()
        backend = backend_of(self.like)
        # Once it has freed one large block, glibc keeps freed memory for reuse. Until then it
        # hands back every temporary array, and page faults take a quarter of the time.
        np.empty(_LARGE_BLOCK, dtype=np.uint8)
        moved = tree_map(lambda array: like(array, self.like), arrays)
        results = backend.jit(function)(static, *moved)
        return tree_map(lambda array: np.array(backend.to_numpy(array), dtype=float), results)

    def batched(self, function: Callable[..., Any], kernel: Kernel, *arrays: Any) -> Any:
        """Do as `call` does, for arrays whose first axis is the batch, or 1.

        The first array holds points, and so does the second if there are two sets.
        """
        total = max(len(array) for array in arrays if array is not None)
        pairs = math.prod(array.shape[-2] for array in (*arrays, *arrays)[:2])

        def on_rows(rows: HostArray) -> Any:
            part = tree_map(lambda array: array.take(rows, axis=0, mode="clip"), arrays)
            return self.call(function, kernel, *part)

        if total > 1 and backend_of(self.like).compiles:
            # Slices of one size share one compiled function, however the batch shrinks.
            size = min(_SLICE_ROWS, max(1, _SLICE_PAIRS // pairs))
            slices = [on_rows(np.arange(start, start + size)) for start in range(0, total, size)]
            return tree_map(lambda array: array[:total], tree_concat(slices))
        threads = min(total, total * pairs // _THREAD_PAIRS)
        if threads < 2 or (threads := min(threads, self._spare_threads(kernel))) < 2:
            return self.call(function, kernel, *arrays)
        first, *others = np.array_split(np.arange(total), threads)
        with ThreadPoolExecutor(len(others)) as pool:
            futures = [pool.submit(copy_context().run, on_rows, rows) for rows in others]
            return tree_concat([on_rows(first), *(future.result() for future in futures)])

    def _spare_threads(self, kernel: Kernel) -> int:
        """Count the threads to use. NumPy has none of its own; a user's code may not bear them."""
        if namespace(self.like) is not np or has_function(kernel):
            return 1
        limit = os.environ.get("OMP_NUM_THREADS", "")
        return min(int(limit) if limit.isdigit() else count_cores(), _MOST_THREADS)
