"""Requests that are refused before they exhaust the memory or the float type."""

import numpy as np

from cgof._arrays import HostArray

ARRAY_BYTES = 2**31


def check_memory(elements: int, what: str, remedy: str) -> None:
    if 8 * elements > ARRAY_BYTES:
        raise ValueError(
            f"This needs {8 * elements / 2**30:.3g} GiB of memory for {what}, and the limit for "
            f"one array is {ARRAY_BYTES // 2**30} GiB. {remedy}"
        )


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
