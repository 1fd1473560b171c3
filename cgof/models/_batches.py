"""NumPy helpers for batches, in which a row that fails is NaN and spares the others."""

from collections.abc import Sequence

import numpy as np

from cgof._arrays import HostArray

quietly = np.errstate(all="ignore")
"""Decorates a function whose overflows and NaNs are its answer for a row, not a fault."""


def whole_rows(theta: HostArray) -> HostArray:
    """Turn every row with a value that is not finite into NaN."""
    return np.where(np.isfinite(theta).all(axis=-1, keepdims=True), theta, np.nan)


def stack(parts: Sequence[HostArray | float], shape: tuple[int, ...]) -> HostArray:
    """Broadcast any number of parts to `shape`, and stack them after the batch axis."""
    stacked = np.empty((shape[0], len(parts), *shape[1:]))
    for index, part in enumerate(parts):
        stacked[:, index] = part
    return stacked


def multiply(a: HostArray, b: HostArray) -> HostArray:
    """Return `a @ b`, which broadcasting does faster when the inner axis has one element."""
    return np.asarray(a * b if a.shape[-1] == 1 else a @ b)


def cholesky(matrices: HostArray) -> HostArray:
    """Return lower Cholesky factors, with NaN in that of a matrix not positive definite."""
    if matrices.shape[-1] == 1:
        return np.sqrt(np.where(matrices > 0, matrices, np.nan))
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        # One bad matrix makes LAPACK's wrapper refuse them all.
        root = np.zeros_like(matrices)
        for j in range(matrices.shape[-1]):
            column = matrices[..., j:, j] - (root[..., j:, :j] @ root[..., j, :j, None])[..., 0]
            pivot = np.where(column[..., :1] > 0, column[..., :1], np.nan)
            root[..., j:, j] = column / np.sqrt(pivot)
        return root


def scatter_root(u: HostArray) -> HostArray:
    """Return the Cholesky factors of the second moments of `(batch, n, d)` deviations."""
    scatter = u.mT @ u / u.shape[1]
    root = cholesky(scatter)
    # A far outlier or a near dependence cancels in the products, but not in a QR factorisation.
    inexact = ~np.all(diagonal(root) ** 2 > 1e-6 * diagonal(scatter), axis=-1)
    if inexact.any() and u.shape[1] >= u.shape[2]:
        upper = np.asarray(np.linalg.qr(u[inexact], mode="r")) / np.sqrt(u.shape[1])
        root[inexact] = upper.mT * np.copysign(1.0, diagonal(upper))[:, None]
    return root


def invert_lower(root: HostArray) -> HostArray:
    """Invert lower triangular matrices."""
    if root.shape[-1] == 1:
        return 1 / root
    usable = np.isfinite(root).all(axis=(-2, -1)) & diagonal(root).all(axis=-1)
    usable = np.expand_dims(usable, (-2, -1))
    # An upper triangle needs no pivoting, so columns of any scale keep their precision.
    inverse = np.linalg.inv(np.where(usable, root.mT, np.eye(root.shape[-1]))).mT
    return np.where(usable, inverse, np.nan)


def diagonal(matrices: HostArray) -> HostArray:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def median(x: HostArray) -> HostArray:
    """Return the medians of `(batch, n, d)` values, as `(batch, 1, d)`."""
    # Sorting beats `np.median` several times over on many short rows.
    ordered, n = np.sort(x, axis=1), x.shape[1]
    return np.asarray(ordered[:, (n - 1) // 2, None] / 2 + ordered[:, n // 2, None] / 2)


def robust_spread(deviations: HostArray) -> HostArray:
    """Estimate a normal standard deviation from `(batch, n, d)` deviations, despite outliers."""
    distances = np.abs(deviations)
    spread = 1.4826 * median(distances)
    if not spread.all():
        # Over half of the values are tied.
        spread = np.where(spread == 0, 1.2533 * average(distances), spread)
    return np.where(spread == 0, 1.0, spread)


def average(x: HostArray) -> HostArray:
    """Return the means of `(batch, n, d)` values, as `(batch, 1, d)`."""
    return np.asarray(x.mean(axis=1, keepdims=True))


def open_uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> HostArray:
    """Draw levels for an inverse CDF, which may be infinite at zero."""
    return np.maximum(rng.random(shape), 2.0**-54)
