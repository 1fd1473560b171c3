"""The parts of one damped Gauss-Newton step."""

from typing import Any

from cgof._arrays import Array, identity, namespace
from cgof._discrepancies.residual import Geometry
from cgof._linear import solve_gram

FIRST_DAMPING = 1e-3


def penalised(geometry: Geometry, theta: Array, ridge: Any) -> Geometry:
    """Return the geometry of D(θ) + ridge·‖θ‖², where `ridge` broadcasts against `(..., 1)`."""
    if isinstance(ridge, float) and ridge == 0:
        return geometry
    pull = ridge * theta
    ridges = ridge * namespace(theta).ones_like(theta)
    return Geometry(
        geometry.distance + namespace(theta).sum(pull * theta, axis=-1),
        geometry.gradient + pull,
        geometry.gram + ridges[..., None] * identity(theta.shape[-1], theta),
    )


def propose(geometry: Geometry, damping: Array) -> Array:
    """Return the step −(Γ + damping·diag Γ)⁻¹ g."""
    gradient = geometry.gradient[..., None, :]
    return -solve_gram(geometry.gram, gradient, damping=damping[..., None, None])[..., 0, :]


def next_damping(damping: Array, gain: Array, predicted: Array) -> Array:
    """Lengthen steps while they gain what was predicted, and shorten them when they do not."""
    xp = namespace(damping)
    longer = xp.where(gain > 0.5 * predicted, damping / 5, damping)
    shorter = xp.clip(4 * damping, 0.05, 1e12)
    return xp.where(gain > 0.2 * predicted, longer, shorter)
