"""The default lengthscale."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cgof._arrays import Array, HostArray, as_points, indices_like, namespace
from cgof._arrays.backend import at_full_precision, backend_of
from cgof.kernels._base import Kernel
from cgof.kernels._distances import centre_of, squared_distances
from cgof.kernels._function import FunctionKernel, has_function

_MOST_POINTS = 2000
_SOME_PAIRS = 5000


@at_full_precision
def median_heuristic(x: Array) -> Array:
    """Return the lengthscale sqrt(median(‖x_i − x_j‖²) / 2), over distinct pairs.

    Where ties make that zero, the median is over the distances that are not zero; where all
    points are the same, the result is 1. Above 2,000 points it uses 2,000 of them, evenly
    spread along the first coordinate.

    Parameters
    ----------
    x : array, shape (n,) or (..., n, d)
        At least two points.

    Returns
    -------
    array, shape (...)
    """
    x = as_points(x)
    xp = namespace(x)
    if x.ndim > 2:
        return backend_of(x).vmap(median_heuristic)(x)
    n = x.shape[0]
    if n < 2:
        raise ValueError(f"The median heuristic needs at least 2 points, not {n}.")
    if n > _MOST_POINTS:
        ranks = indices_like(np.linspace(0, n - 1, _MOST_POINTS).astype(int), x)
        x, n = xp.take(x, xp.take(xp.argsort(x[:, 0]), ranks), axis=0), _MOST_POINTS
    points = x.mT - centre_of(x.mT)
    # Each pair appears twice, which leaves the median as it is.
    squared = xp.sort(xp.reshape(squared_distances(points, points), (-1,)), stable=False)[n:]
    return _from_sorted(squared)


def medians_of_some_pairs(x: HostArray) -> HostArray:
    """Return the heuristic of each of `(batch, n, d)` sets whose rows are in random order.

    It is exact up to 100 rows. Beyond that, more pairs would cost more than a replicate does.
    It runs on the host, since JAX and PyTorch take ten times as long to sort on a CPU.
    """
    x, n = x[:, :_SOME_PAIRS].mT, min(x.shape[1], _SOME_PAIRS)
    pairs = min(n * (n - 1) // 2, _SOME_PAIRS)
    wrapped = np.concatenate([x[..., 1:], x[..., : -(-pairs // n)]], axis=-1)
    gaps = sliding_window_view(wrapped, n, axis=-1) - x[:, :, None, :]
    squared = np.einsum("bdln,bdln->bln", gaps, gaps).reshape(len(x), -1)[:, :pairs]
    squared.sort()
    return _from_sorted(squared)  # type: ignore[no-any-return]


def _from_sorted(squared: Array) -> Array:
    xp, total = namespace(squared), squared.shape[-1]
    zeros = xp.sum(xp.astype(squared == 0, xp.int32), axis=-1, keepdims=True)
    skipped = xp.where((2 * zeros > total) & (zeros < total), zeros, xp.zeros_like(zeros))
    ranks = xp.concat([(total + skipped - 1) // 2, (total + skipped) // 2], axis=-1)
    middle = xp.mean(
        xp.take_along_axis(squared, xp.astype(ranks, xp.asarray(0).dtype), axis=-1), axis=-1
    )
    lengthscale = xp.sqrt(xp.where(middle == 0, xp.ones_like(middle), middle / 2))
    return lengthscale + 0 * squared[..., -1]  # NaN, which sorts last, must show


def needs_data(kernel: Kernel) -> bool:
    """Tell whether `with_default_scale` has anything to do."""
    return has_function(kernel) or any(value is None for value in kernel._lengthscales())


def with_default_scale(kernel: Kernel, scale: Any) -> Kernel:
    """Give `scale` to each part of a kernel that has no lengthscale."""

    def fill(leaf: Any) -> Any:
        if isinstance(leaf, FunctionKernel):
            return FunctionKernel(leaf.function, scale, leaf.fingerprint)
        if getattr(leaf, "lengthscale", 1.0) is None:
            return leaf._with_lengthscale(scale)
        return leaf

    return kernel._map(fill)
