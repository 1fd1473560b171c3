"""The geometry that the KSD and the MMD share."""

from dataclasses import fields, replace
from typing import Any, NamedTuple, Protocol

from cgof._arrays import Array, at_least_zero, like, namespace
from cgof._backend import in_one_library
from cgof.kernels._base import Kernel
from cgof.kernels._function import as_kernel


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


class Residual(Protocol):
    """The model's embedding less the data's, as a mean of one term per observation."""

    @property
    def n(self) -> int:
        """The number of observations."""

    def geometry(self) -> Geometry:
        """Return the inner products of the residual and its tangents."""

    def multiplied(self, signs: Array, centred: bool) -> tuple[Array, Array]:
        """Return ‖r_W‖² and ⟨r_W, t⟩ for each row W of `signs`, which multiply the terms.

        For an MMD, `centred` treats data and model apart, each less its own mean.
        """


def move_to_one_library(residual: Any) -> None:
    """Let a new residual mix NumPy arrays with those of another library."""
    names = [field.name for field in fields(residual) if field.name != "kernel"]
    arrays = in_one_library(*(getattr(residual, name) for name in names), beside=residual.kernel)
    for name, array in zip(names, arrays, strict=True):
        object.__setattr__(residual, name, array)


def matched(residual: Any, array: Array) -> tuple[Any, Array]:
    """Return a residual and an array of numbers in one library and float type."""
    x, array = in_one_library(residual.x, array)
    return residual if x is residual.x else replace(residual, x=x), like(array, x)


def checked_for_residual(kernel: Any) -> Kernel:
    checked = as_kernel(kernel)
    if any(value is None for value in checked._lengthscales()):
        raise ValueError(
            f"A residual needs a kernel with a lengthscale, and {checked!r} has none. "
            "Give one, such as kernels.median_heuristic(x)."
        )
    return checked
