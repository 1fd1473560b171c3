"""Minimum-distance estimation, as pure functions of arrays.

Both discrepancies are a squared norm, D(θ) = ‖r(θ)‖². Describe r by a `SteinResidual` or an
`MmdResidual`; its `Geometry` is all that an estimator needs. Everything here takes leading batch
axes and works under ``jit`` and ``vmap``.
"""

from collections.abc import Callable
from typing import Any

from cgof._arrays import Array, like, namespace, tree_map
from cgof._backend import backend_of
from cgof._discrepancies.mmd import MmdResidual
from cgof._discrepancies.residual import Geometry, Residual
from cgof._discrepancies.stein import SteinResidual
from cgof._gauss_newton import FIRST_DAMPING, next_damping, penalised, propose
from cgof._linear import solve_gram

__all__ = ["Geometry", "MmdResidual", "SteinResidual", "closed_form", "gauss_newton"]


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


def gauss_newton(
    residual: Callable[[Array], Residual], start: Array, *, steps: int = 30, ridge: float = 0.0
) -> tuple[Array, Array]:
    """Minimise D(θ) + ridge·‖θ‖² by damped Gauss-Newton steps, θ ← θ − Γ⁻¹g.

    A step that does not help is undone and tried again shorter (Levenberg-Marquardt).

    Parameters
    ----------
    residual : callable
        Maps θ to a residual with tangents.
    start : array, shape (..., p)
        In unconstrained coordinates.
    steps : int, default 30
        The number of steps. It is fixed, so that the loop can be compiled.
    ridge : float, default 0
        The penalty.

    Returns
    -------
    theta : array, shape (..., p)
    distance : array, shape (...)
        D(θ), without the penalty.
    """
    xp = namespace(start)

    def step(state: Any, _: Array) -> tuple[Any, None]:
        theta, geometry, damping = state
        here = penalised(geometry, theta, ridge)
        change = propose(here, damping)
        trial = residual(theta + change).geometry()
        gain = here.distance - penalised(trial, theta + change, ridge).distance

        def if_better(new: Array, old: Array) -> Array:
            padding = (1,) * (new.ndim - gain.ndim)
            return xp.where(xp.reshape(gain > 0, (*gain.shape, *padding)), new, old)

        theta, geometry = tree_map(if_better, (theta + change, trial), (theta, geometry))
        return (theta, geometry, next_damping(damping, gain, here.decrease(change))), None

    geometry = residual(start).geometry()
    state = (start, geometry, FIRST_DAMPING * xp.ones_like(geometry.distance))
    (theta, geometry, _), _ = backend_of(start).scan(step, state, like([0.0] * steps, start))
    return theta, geometry.distance
