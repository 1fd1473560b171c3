"""The default lengthscale."""

from typing import Any

import numpy as np

from cgof._arrays import Array, as_points, indices_like, merge_last, namespace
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
    return from_sorted(squared)


def some_pairs(x: Array) -> Array:
    """Return squared distances within each of `(batch, n, d)` sets, whose rows are in random order.

    Up to 100 rows they are those of all pairs. Beyond that, more would cost more than a replicate.
    """
    xp, n, d = namespace(x), min(x.shape[1], _SOME_PAIRS), x.shape[2]
    pairs = min(n * (n - 1) // 2, _SOME_PAIRS)
    lags = -(-pairs // n)

    def squared(points: Array) -> Array:
        # Repeated, and cut into lines of n + 1, each line starts one point later than the last.
        repeated = xp.tile(points, (1, 1, lags + 2))[..., 1 : 1 + lags * (n + 1)]
        gaps = xp.reshape(repeated, (-1, d, lags, n + 1))[..., :n] - points[:, :, None, :]
        gaps *= gaps
        return merge_last(gaps[:, 0, ...] if d == 1 else xp.sum(gaps, axis=1))[:, :pairs]

    return backend_of(x).map(squared, (x[:, :n, :].mT,), d * pairs // 2)


def from_sorted(squared: Array) -> Array:
    """Return the heuristic, given squared distances that are sorted along the last axis."""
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
