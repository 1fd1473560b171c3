"""The minimum of a discrepancy that is quadratic in θ."""

from typing import Any

from cgof._arrays import Array
from cgof._arrays.geometry import Geometry
from cgof._arrays.linear import solve_gram


def closed_form(geometry: Geometry, *, ridge: Any = 0.0) -> tuple[Array, Array]:
    """Minimise D(θ) + ridge·‖θ‖² for a residual that is linear in θ.

    That is the KSD of an exponential family, in its natural parameters. The minimum is at
    θ = −(Γ + ridge·I)⁻¹ g, where Γ is the paper's Λ_n.

    Parameters
    ----------
    geometry : Geometry
        Of the residual at θ = 0: the base density's scores, with the gradients of the
        sufficient statistics as tangents.
    ridge : float, default 0
        The penalty.

    Returns
    -------
    theta : array, shape (..., p)
    distance : array, shape (...)
        D(θ), without the penalty.
    """
    theta = -solve_gram(geometry.gram, geometry.gradient[..., None, :], ridge)[..., 0, :]
    return theta, geometry.after(theta)
