"""Spare temporary arrays the cost of fresh pages."""

import numpy as np

_BYTES = 31 * 2**20
"""glibc takes no notice of a block above 32 MB."""


def keep_freed_memory() -> None:
    """Make the C library reuse the memory of large arrays, as it does for small ones.

    glibc hands a freed block back to the system unless it has seen a larger one freed, and mapping
    it again can cost as much as the arithmetic. This block is never touched, so it takes no memory.
    """
    np.empty(_BYTES, dtype=np.uint8)
