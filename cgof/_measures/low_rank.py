"""What the low-rank path needs on the host: landmarks, their basis, and groups of rows."""

from collections.abc import Iterator

import numpy as np

from cgof._arrays import Array, HostArray
from cgof._discrepancies.features import nystrom_basis
from cgof._measures.device import Device
from cgof.kernels._base import Kernel

GROUPS = 2048
"""The most signs in one replicate. Above that, observations share a sign in groups."""

CHUNK_ROWS = 2**16
_CANDIDATES = 1024


def default_rank(d: int, p: int) -> int:
    return max(64 if d == 1 else 128 if d == 2 else 256, 2 * p)


def choose_landmarks(points: HostArray, rank: int) -> HostArray:
    """Pick rows of each shuffled data set: half as they come, and half to fill the gaps.

    A replicate uses its own rows, as the data does. Shared landmarks would favour the data set
    that they came from, and cost the test its level.
    """
    if rank >= points.shape[1]:
        return points
    candidates = np.moveaxis(points[:, : max(_CANDIDATES, 2 * rank)], 2, 0).copy()
    batch = np.arange(len(points))
    gaps = np.full(candidates.shape[1:], np.inf)
    chosen = np.empty((len(points), rank), dtype=int)
    for index in range(rank):
        chosen[:, index] = index if index <= rank // 2 else gaps.argmax(axis=1)
        offsets = candidates - candidates[:, batch, chosen[:, index], None]
        np.minimum(gaps, np.einsum("dbn,dbn->bn", offsets, offsets), out=gaps)
    return points[batch[:, None], chosen]


def _matrix(kernel: Kernel, x: Array, y: Array) -> Array:
    return kernel._matrix(x.mT, y.mT)


def landmark_matrix(kernel: Kernel, landmarks: HostArray, device: Device) -> HostArray:
    return np.asarray(device.batched(_matrix, kernel, landmarks, landmarks))


def landmark_basis(
    kernel: Kernel, landmarks: HostArray, device: Device, contrasts: bool
) -> HostArray:
    try:
        matrix = landmark_matrix(kernel, landmarks, device)
        return np.asarray(nystrom_basis(matrix, device.precision, contrasts))
    except np.linalg.LinAlgError:
        raise ValueError(
            f"The kernel {kernel!r} is not positive definite on this data, within its float "
            "type. Use a positive definite kernel with a lengthscale near the data's spread, "
            "and float64 data."
        ) from None


def chunks(n: int, width: int) -> Iterator[slice]:
    """Cut n rows into slices that take little memory, where a row has `width` numbers."""
    size = max(256, min(CHUNK_ROWS, 2**22 // width))
    return (slice(start, min(start + size, n)) for start in range(0, n, size))


def groups(n: int, count: int) -> Iterator[tuple[slice, int]]:
    """Split n rows into `count` groups; yield slices of rows, and the size of their groups."""
    size, larger = divmod(n, count)
    start = 0
    for rows, length in ((larger * (size + 1), size + 1), ((count - larger) * size, size)):
        end = start + rows
        while start < end:
            stop = min(end, start + length * max(1, CHUNK_ROWS // length))
            yield slice(start, stop), length
            start = stop


def group_shares(n: int, count: int) -> HostArray:
    """Return the fraction of the rows that is in each group, as a column."""
    size, larger = divmod(n, count)
    return (size + (np.arange(count) < larger))[:, None] / n
