"""Linear algebra for batches, in which a matrix that fails spares the others."""

from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, epsilon, identity, namespace, or_else


def solve_gram(gram: Array, vectors: Array, ridge: Any = 0.0, damping: Any = 0.0) -> Array:
    """Solve (Γ + ridge·I + damping·diag Γ) x = v, for vectors `(..., k, p)`.

    `ridge` and `damping` broadcast against `(..., 1, 1)`. Scaling Γ to a unit diagonal makes
    the answer independent of the parameters' units, and a floor on the damping keeps one
    singular matrix from failing the whole batch.
    """
    xp = namespace(gram)
    size = gram.shape[-1]
    if size == 0:
        return vectors
    eye = identity(size, gram)
    gram = gram + ridge * eye
    diagonal = xp.linalg.diagonal(gram)[..., None, :]
    scale = xp.sqrt(xp.where(diagonal > 0, diagonal, xp.ones_like(diagonal)))
    balanced = gram / scale / scale.mT + (damping + 4 * size * epsilon(gram)) * eye
    return xp.linalg.solve(balanced, (vectors / scale).mT).mT / scale


def multiply(a: Array, b: Array) -> Array:
    """Return `a @ b`, which broadcasting does faster when the inner axis has one element."""
    return a * b if a.shape[-1] == 1 else a @ b


def cholesky(matrices: Array) -> Array:
    """Return lower Cholesky factors, with NaN in that of a matrix not positive definite."""
    xp, size = namespace(matrices), matrices.shape[-1]
    if size == 1:
        return xp.sqrt(or_else(matrices > 0, matrices, xp.nan))
    try:
        return xp.linalg.cholesky(matrices)
    except (ValueError, RuntimeError):
        pass  # One bad matrix makes NumPy and PyTorch refuse them all.
    lower, columns = xp.tril(xp.ones_like(identity(size, matrices))), []
    for j in range(size):
        pivot = matrices[..., j : j + 1, j]
        column = lower[:, j] * matrices[..., j] / xp.sqrt(or_else(pivot > 0, pivot, xp.nan))
        matrices = matrices - column[..., :, None] * column[..., None, :]
        columns.append(column)
    return xp.stack(columns, axis=-1)


def invert_lower(factors: Array) -> Array:
    """Invert lower triangular matrices. A singular one gives NaN."""
    xp, size = namespace(factors), factors.shape[-1]
    if size == 1:
        return 1 / factors
    usable = xp.all(xp.isfinite(factors), axis=(-2, -1))
    usable = (usable & xp.all(xp.linalg.diagonal(factors) != 0, axis=-1))[..., None, None]
    # An upper triangle needs no pivoting, so columns of any scale keep their precision.
    inverse = xp.linalg.inv(xp.where(usable, factors.mT, identity(size, factors))).mT
    return or_else(usable, inverse, xp.nan)


def log_volume(factors: Array) -> Array:
    """Return log |det| of triangular matrices."""
    xp = namespace(factors)
    return xp.sum(xp.log(xp.abs(xp.linalg.diagonal(factors))), axis=-1)


def scatter_factor(deviations: Array) -> Array:
    """Return the Cholesky factors of the second moments of `(..., n, d)` deviations, n ≥ d."""
    xp, (n, d) = namespace(deviations), deviations.shape[-2:]
    if d == 1:
        return xp.sqrt(xp.mean(deviations * deviations, axis=-2, keepdims=True))
    # A far outlier or a near dependence cancels in the products, but not in a QR factorisation.
    upper = xp.linalg.qr(deviations)[1] / n**0.5
    signs = xp.copysign(xp.ones_like(upper[..., 0, :]), xp.linalg.diagonal(upper))
    return upper.mT * signs[..., None, :]


def unexplained(values: HostArray, design: HostArray) -> HostArray:
    """Return what least squares on the columns of a tall `design`, in any units, leaves."""
    design = design / (np.abs(design).max(axis=0) + 1e-300)
    return np.asarray(values - design @ np.linalg.lstsq(design.T @ design, design.T @ values)[0])
