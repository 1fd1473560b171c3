"""The shapes in which work is done: small ones for a cache, and few for a compiler."""

from itertools import pairwise

import numpy as np

from cgof._arrays import Array, HostArray, namespace
from cgof._arrays.backend import backend_of


def cache_tiles(length: int, count: int, model: Array) -> list[slice]:
    """Cut an axis into `count` equal tiles, or leave it whole where a loop would cost more."""
    whole = backend_of(model).compiles or backend_of(model).on_accelerator(model)
    count = 1 if whole else max(1, min(count, length))
    return [slice(*ends) for ends in pairwise(length * i // count for i in range(count + 1))]


def tiles_of(array: HostArray, most: int, compiled: int, model: Array) -> list[HostArray]:
    """Cut the last axis into tiles of at most `most`, for work on the device of `model`.

    Where a new shape would be compiled, each has the width `compiled`, and the last is padded.
    """
    if backend_of(model).compiles:
        most, spare = compiled, -array.shape[-1] % compiled
        array = np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, spare)], "edge")
    return [array[..., start : start + most] for start in range(0, array.shape[-1], most)]


def with_fewer_repeats(values: Array) -> Array:
    """Drop the repeats from a vector, unless its shape may not depend on its values."""
    return values if backend_of(values).compiles else namespace(values).unique_values(values)
