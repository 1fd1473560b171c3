"""What an objective tells the solver: a value, a gradient and a curvature."""

from typing import NamedTuple

from cgof._arrays import Array, at_least_zero, namespace


class Geometry(NamedTuple):
    """The inner products of a residual r and its tangents t_a = ∂r/∂θ_a."""

    distance: Array
    """The squared discrepancy D = ‖r‖², shape `(...)`."""

    gradient: Array
    """g_a = ⟨r, t_a⟩, which is half the gradient of D, shape `(..., p)`."""

    gram: Array
    """Γ_ab = ⟨t_a, t_b⟩, shape `(..., p, p)`."""

    def decrease(self, change: Array) -> Array:
        """Return the fall in D after a change in θ, if r were linear in θ."""
        xp = namespace(change)
        slope = 2 * self.gradient + xp.sum(self.gram * change[..., None, :], axis=-1)
        return -xp.sum(slope * change, axis=-1)

    def after(self, change: Array) -> Array:
        """Return D after a change in θ, if r were linear in θ."""
        return at_least_zero(self.distance - self.decrease(change))


def coordinate_geometry(coordinates: Array) -> Geometry:
    """Return the geometry of `(..., 1 + p, k)`: the residual, then its tangents, in a basis."""
    products = coordinates @ coordinates.mT
    return Geometry(products[..., 0, 0], products[..., 1:, 0], products[..., 1:, 1:])
