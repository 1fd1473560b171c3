"""Three ways to find the null distribution, as pure functions of their random draws.

The statistic is n times the squared discrepancy between the data and the fitted model. The
p-value is ``(1 + sum(replicates >= statistic)) / (1 + len(replicates))``.
"""

from collections.abc import Callable
from typing import Any

import array_api_compat
import numpy as np

from cgof._arrays import Array, epsilon, join, like, namespace
from cgof._arrays.backend import at_full_precision, in_one_library
from cgof._arrays.geometry import Geometry
from cgof._arrays.linear import solve_gram
from cgof._discrepancies.residual import Residual

__all__ = ["corrected", "parametric", "wild"]


@at_full_precision
def wild(residual: Residual, signs: Array) -> tuple[Array, Array]:
    """Run the wild bootstrap: the paper's Algorithm 1 (MMD) and Algorithm 2 (KSD).

    The residual is a mean of n terms, r = mean_i ξ_i. A replicate flips their signs at random,
    r_W = mean_i W_i ξ_i. It ignores that the fit has made the statistic smaller, so the test
    is conservative, provided that the fit minimises the discrepancy.

    Parameters
    ----------
    residual : SteinResidual or MmdResidual
        At the estimate. An MMD needs n simulations, drawn after the fit.
    signs : array, shape (n_resamples, n)
        Independent draws of ±1.

    Returns
    -------
    statistic : array, shape (...)
        n‖r‖².
    replicates : array, shape (..., n_resamples)
        n‖r_W‖².
    """
    geometry, signs = _geometry_and_signs(residual, signs)
    norms, _ = residual.multiplied(signs, centred=False)
    return residual.n * geometry.distance, residual.n * norms


@at_full_precision
def corrected(residual: Residual, signs: Array) -> tuple[Array, Array]:
    """Run the wild bootstrap, less what a refit would have absorbed.

    To first order a fit removes the part of the residual that lies along the tangents, whose
    squared norm is gᵀΓ⁺g. Removing that part from the statistic and from each replicate stands
    in for refitting. It needs about 40 observations per parameter.

    Parameters
    ----------
    residual : SteinResidual or MmdResidual
        At the estimate, with tangents.
    signs : array, shape (n_resamples, n), or (n_resamples, n + m) for an MMD
        Independent draws of ±1: one for each observation, then one for each simulation.

    Returns
    -------
    statistic : array, shape (...)
        n(‖r‖² − gᵀΓ⁺g).
    replicates : array, shape (..., n_resamples)
        n(‖r_W‖² − g_WᵀΓ⁺g_W), where g_W = ⟨r_W, t⟩.
    """
    (distance, gradient, gram), signs = _geometry_and_signs(residual, signs)
    xp = namespace(signs)
    norms, gradients = residual.multiplied(signs, centred=True)
    norms = join([distance[..., None], norms], -1)
    gradients = join([gradient[..., None, :], gradients], -2)
    # The damping is the cut-off of the pseudo-inverse.
    rounding = epsilon(signs) ** 0.7
    left = norms - xp.sum(gradients * solve_gram(gram, gradients, damping=rounding), axis=-1)
    # Where the tangents span everything, only rounding is left, and it must not decide a test.
    floor = 10 * rounding * xp.mean(norms[..., 1:], axis=-1, keepdims=True)
    left = residual.n * xp.where(left < floor, xp.zeros_like(left), left)
    return left[..., 0], left[..., 1:]


@at_full_precision
def parametric(
    theta: Any,
    draws: Any,
    *,
    sample: Callable[[Any, Any], Array],
    estimate: Callable[[Array], Any],
    discrepancy: Callable[[Array, Any], Array],
) -> Array:
    """Run the parametric bootstrap: the paper's Algorithm 3.

    Each replicate repeats the whole test on data drawn from the fitted model. All replicates
    pass through each step together, as one batch.

    Parameters
    ----------
    theta : any
        The estimate from the data.
    draws : any
        The randomness for all replicates, in the form that `sample` takes.
    sample : callable
        ``sample(theta, draws)`` returns data sets of shape (n_resamples, n, d).
    estimate : callable
        ``estimate(samples)`` fits each data set, as the data was fitted.
    discrepancy : callable
        ``discrepancy(samples, estimates)`` returns each squared discrepancy. If the data sets are
        not one array, it returns the statistics themselves.

    Returns
    -------
    array, shape (n_resamples,)
        The replicates of the statistic.
    """
    samples = sample(theta, draws)
    estimates = estimate(samples)
    values = discrepancy(samples, estimates)
    return samples.shape[-2] * values if hasattr(samples, "shape") else values


def _geometry_and_signs(residual: Residual, signs: Array) -> tuple[Geometry, Array]:
    """Return both in one library and float type, whatever type of number the signs are."""
    if not array_api_compat.is_array_api_obj(signs):
        signs = np.asarray(signs)
    if namespace(signs).isdtype(signs.dtype, ("bool", "unsigned integer")):
        raise TypeError(
            f"signs must be -1 or 1, which {signs.dtype} cannot hold. From zeros and ones, make "
            "them with where(draws, 1.0, -1.0)."
        )
    distance, gradient, gram, signs = in_one_library(*residual.geometry(), signs)
    return Geometry(distance, gradient, gram), like(signs, distance)
