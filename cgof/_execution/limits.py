"""Requests that are refused before they exhaust the memory or the float type."""

import os
import sys
from decimal import Decimal

import numpy as np

from cgof._arrays import HostArray

ARRAY_BYTES = 2**31
_COPIES = 8
"""How many arrays of the largest size a computation may hold at once."""

FEWER_PARAMETERS = "Hold some parameters fixed, or use a model with fewer."


def check_memory(elements: int, what: str, remedy: str) -> None:
    limit = min(ARRAY_BYTES, _usable_bytes() // _COPIES)
    if 8 * elements > limit:
        reason = "" if limit == ARRAY_BYTES else ", an eighth of what this process may use"
        raise ValueError(
            f"This needs {Decimal(8 * int(elements)) / 2**30:.3g} GiB of memory for {what}, and "
            f"the limit for one array is {limit / 2**30:.3g} GiB{reason}. {remedy}"
        )


def check_gram_memory(size: int) -> None:
    check_memory(size**2, f"the Gram matrix of {size:,} parameters", FEWER_PARAMETERS)


def _usable_bytes() -> int:
    """Return the machine's memory, or the cap on this process if that is lower."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min((size for size in (cap, installed) if size > 0), default=sys.maxsize)


def check_magnitude(values: HostArray, precision: float) -> None:
    """Refuse data whose squares, or those of its reciprocal spread, would overflow."""
    largest, remedy = (1e60, "") if precision < 1e-10 else (1e15, ", or use float64")
    size = max(-values.min(), values.max())
    if size > largest:
        raise ValueError(
            f"The data holds a value of size {size:.3g}, and the limit in its float type is "
            f"{largest:.0e}. Rescale the data{remedy}."
        )
    spreads = np.array([np.ptp(column) for column in values.T])
    if (tiny := spreads[(spreads > 0) & (spreads < 1 / largest)]).size:
        raise ValueError(
            f"A column of the data varies by only {tiny[0]:.3g}, and the limit in its float type "
            f"is {1 / largest:.0e}. Rescale the data{remedy}."
        )
