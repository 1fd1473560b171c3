"""The paper in one file: its formulas, in its order and its symbols.

The paper is Key, Gretton, Briol and Fernandez, "Composite Goodness-of-fit Tests with Kernels",
JMLR 26 (2025). This module is for reading, and for checking the rest of cgof against. It builds
every kernel matrix whole, checks no input, and needs only `array_api_compat`, so it can be
copied out of the package. To analyse data, use `cgof.ksd_test` or `cgof.mmd_test`.

Data has shape (n, d). The arrays of one call share a library, a device and a float type. Nothing
here draws a random number, so every function compiles under `jax.jit`. A model is plain
functions of one data set, in which `theta` is whatever `estimate` returns:

- ``estimate(x)`` is the estimate θ̂ₙ. The paper's minimises the test's own discrepancy.
- ``score(theta, x)`` is ∇ₓ log p_θ at each row, of shape (n, d).
- ``simulate(theta, noise)`` is the generator G_θ(u), which turns noise into rows from P_θ.

The lengthscale, the V-statistics and the statistic Δ = n·D are the paper's. Three things are not:

- A test returns a p-value, where the paper compares Δ with a quantile of the replicates.
- The data is the first argument, where the paper writes D(P, Qₙ).
- The kernel is always the Gaussian, and its lengthscale is always given.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from array_api_compat import array_namespace

__all__ = [
    "closed_form",
    "gaussian_kernel",
    "ksd_squared",
    "mmd_squared",
    "parametric_test",
    "pvalue",
    "stein_kernel",
    "wild_ksd_test",
    "wild_mmd_test",
]

_Array: TypeAlias = Any


def gaussian_kernel(x: _Array, y: _Array, lengthscale: float) -> _Array:
    """Return the (n, m) matrix of K(xᵢ, yⱼ) = exp(−‖xᵢ − yⱼ‖² / 2l²).

    `x` has shape (n, d), `y` has shape (m, d), and l is the `lengthscale`.
    """
    xp = array_namespace(x, y)
    squared_distances = xp.sum((x[:, None, :] - y[None, :, :]) ** 2, axis=-1)
    return xp.exp(-squared_distances / (2 * lengthscale**2))


def mmd_squared(x: _Array, y: _Array, lengthscale: float) -> _Array:
    """Return the V-statistic MMD²(Pₘ, Qₙ), between the data and draws from a model.

    The data `x` has shape (n, d). The draws `y`, which are the paper's x̃, have shape (m, d).
    """
    xp = array_namespace(x, y)
    return (
        xp.mean(gaussian_kernel(y, y, lengthscale))
        - 2 * xp.mean(gaussian_kernel(y, x, lengthscale))
        + xp.mean(gaussian_kernel(x, x, lengthscale))
    )


def stein_kernel(x: _Array, scores: _Array, lengthscale: float) -> _Array:
    """Return the (n, n) matrix of h_KSD(xᵢ, xⱼ).

    With the score s = ∇ log p, which `scores` holds at each row of `x`, in shape (n, d)::

        h_KSD(x, x′) = K s(x)·s(x′) + s(x)·∇ₓ′K + s(x′)·∇ₓK + ∇ₓ·∇ₓ′K
    """
    xp = array_namespace(x, scores)
    K = gaussian_kernel(x, x, lengthscale)
    # For the Gaussian kernel, ∇ₓ′K = K r and ∇ₓK = −K r.
    r = (x[:, None, :] - x[None, :, :]) / lengthscale**2
    s, s_prime = scores[:, None, :], scores[None, :, :]
    return (
        K * xp.sum(s * s_prime, axis=-1)
        + K * xp.sum(s * r, axis=-1)
        - K * xp.sum(s_prime * r, axis=-1)
        + K * (x.shape[1] / lengthscale**2 - xp.sum(r * r, axis=-1))
    )


def ksd_squared(x: _Array, scores: _Array, lengthscale: float) -> _Array:
    """Return the V-statistic KSD²(P, Qₙ): the mean of `stein_kernel` over all pairs of rows."""
    xp = array_namespace(x, scores)
    return xp.mean(stein_kernel(x, scores, lengthscale))


def closed_form(x: _Array, grad_t: _Array, grad_b: _Array, lengthscale: float) -> _Array:
    """Return the natural parameters η that minimise the KSD of an exponential family.

    The density is exp(η·t(x) − a + b(x)), so the score η·∇t + ∇b is linear in η. That makes
    KSD² = ηᵀΛₙη + νₙ·η + a constant, which is least at η = −Λₙ⁻¹νₙ / 2.

    Parameters
    ----------
    x : array, shape (n, d)
        The data.
    grad_t : array, shape (k, n, d)
        The gradient of each sufficient statistic at each row. The k gradients must be linearly
        independent, or Λₙ has no inverse.
    grad_b : array, shape (n, d)
        The gradient of b at each row.
    lengthscale : float
        Of the Gaussian kernel.

    Returns
    -------
    array, shape (k,)
        η. The paper's θ̂ₙ is the θ that has these natural parameters.

    Examples
    --------
    A normal of variance 1 has t(x) = x and b(x) = −x²/2, and η is its mean.

    >>> import numpy as np
    >>> x = np.array([[1.0], [2.0], [3.0]])
    >>> closed_form(x, np.ones((1, 3, 1)), -x, 1.0).round(6)
    array([2.])
    """
    xp = array_namespace(x, grad_t, grad_b)
    n = x.shape[0]
    K = gaussian_kernel(x, x, lengthscale)
    grad_K = K[:, :, None] * (x[:, None, :] - x[None, :, :]) / lengthscale**2  # In x′.
    Lambda = xp.tensordot(grad_t, K @ grad_t, axes=((1, 2), (1, 2))) / n**2
    # Swapping x and x′ turns two of the paper's four terms of ν into the other two.
    nu = 2 * xp.sum(grad_t * (K @ grad_b + xp.sum(grad_K, axis=1)), axis=(1, 2)) / n**2
    return -xp.linalg.solve(Lambda, nu) / 2


def pvalue(statistic: _Array, replicates: _Array) -> _Array:
    """Return (1 + the number of replicates that reach the statistic) / (1 + b).

    `replicates` has shape (b,). Reject where the p-value is at most α. The paper rejects where
    the statistic exceeds the replicates' 1 − α quantile, and the two rules agree as b grows.
    Counting the data as one more replicate keeps a small b from raising the level.
    """
    xp = array_namespace(replicates)
    count = xp.sum(xp.astype(replicates >= statistic, replicates.dtype))
    p = (1 + count) / (1 + replicates.shape[0])
    # NaN compares as false, so a fit that failed would pass for evidence against the model.
    failed = xp.any(xp.isnan(replicates - statistic))
    return xp.where(failed, xp.full_like(p, xp.nan), p)


def wild_mmd_test(
    x: _Array,
    noise: _Array,
    signs: _Array,
    *,
    estimate: Callable[[_Array], Any],
    simulate: Callable[[Any, _Array], _Array],
    lengthscale: float,
) -> tuple[_Array, _Array]:
    """Test by the MMD with the wild bootstrap: Algorithm 1.

    Parameters
    ----------
    x : array, shape (n, d)
        The data.
    noise : array, shape (n, ...)
        For one simulation for each observation. It must not be noise that `estimate` uses.
    signs : array, shape (b, n)
        Independent draws of ±1: the Rademacher weights w.
    estimate, simulate : callable
        ``estimate(x)`` returns θ, and ``simulate(theta, noise)`` returns shape (n, d).
    lengthscale : float
        Of the Gaussian kernel.

    Returns
    -------
    statistic, pvalue : array, shape ()
        Δ = n·MMD², and its p-value.
    """
    y = simulate(estimate(x), noise)
    h = (
        gaussian_kernel(y, y, lengthscale)
        + gaussian_kernel(x, x, lengthscale)
        - gaussian_kernel(y, x, lengthscale)
        - gaussian_kernel(x, y, lengthscale)
    )
    return _wild_bootstrap(h, signs)


def wild_ksd_test(
    x: _Array,
    signs: _Array,
    *,
    estimate: Callable[[_Array], Any],
    score: Callable[[Any, _Array], _Array],
    lengthscale: float,
) -> tuple[_Array, _Array]:
    """Test by the KSD with the wild bootstrap: Algorithm 2.

    Parameters
    ----------
    x : array, shape (n, d)
        The data.
    signs : array, shape (b, n)
        Independent draws of ±1: the Rademacher weights w.
    estimate, score : callable
        ``estimate(x)`` returns θ, and ``score(theta, x)`` returns shape (n, d).
    lengthscale : float
        Of the Gaussian kernel.

    Returns
    -------
    statistic, pvalue : array, shape ()
        Δ = n·KSD², and its p-value.
    """
    h = stein_kernel(x, score(estimate(x), x), lengthscale)
    return _wild_bootstrap(h, signs)


def _wild_bootstrap(h: _Array, signs: _Array) -> tuple[_Array, _Array]:
    """Compare Δ = Σᵢⱼ hᵢⱼ / n with Δ⁽ᵏ⁾ = Σᵢⱼ wᵢ wⱼ hᵢⱼ / n, for each row w of `signs`."""
    xp = array_namespace(h, signs)
    n, w = h.shape[0], xp.astype(signs, h.dtype)
    statistic = xp.sum(h) / n
    replicates = xp.sum((w @ h) * w, axis=1) / n
    return statistic, pvalue(statistic, replicates)


def parametric_test(
    x: _Array,
    noise: _Array,
    *,
    estimate: Callable[[_Array], Any],
    simulate: Callable[[Any, _Array], _Array],
    discrepancy: Callable[[Any, _Array], _Array],
) -> tuple[_Array, _Array]:
    """Test by any discrepancy with the parametric bootstrap: Algorithm 3.

    `jax.jit` unrolls the loop over replicates, so the time to compile grows with b.

    Parameters
    ----------
    x : array, shape (n, d)
        The data.
    noise : array, shape (b, n, ...)
        For each replicate, the noise of n simulations.
    estimate, simulate : callable
        ``estimate(x)`` returns θ, and ``simulate(theta, noise[k])`` returns shape (n, d).
    discrepancy : callable
        ``discrepancy(theta, x)`` returns D(P_θ, Qₙ), by `ksd_squared` or `mmd_squared`.

    Returns
    -------
    statistic, pvalue : array, shape ()
        Δ = n·D, and its p-value.
    """
    xp = array_namespace(x)
    n, b = x.shape[0], noise.shape[0]
    theta = estimate(x)
    statistic = n * discrepancy(theta, x)
    replicates = []
    for k in range(b):
        x_k = simulate(theta, noise[k, ...])
        theta_k = estimate(x_k)
        replicates.append(n * discrepancy(theta_k, x_k))
    return statistic, pvalue(statistic, xp.stack(replicates))
