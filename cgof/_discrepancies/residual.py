"""What the residuals of the KSD and of the MMD share."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, Protocol

from cgof._arrays import Array, like, namespace
from cgof._arrays.backend import at_full_precision, in_one_library
from cgof._arrays.geometry import Geometry
from cgof.kernels._base import Kernel
from cgof.kernels._function import as_kernel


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


@at_full_precision
def without_diagonal(mean: Array, matrix: Callable[..., Array], *arrays: Array) -> Array:
    """Turn a matrix's mean over all pairs into that over distinct pairs.

    `matrix` takes each of the `(..., n, d)` arrays twice, as a kernel's own methods do.
    """
    if (n := arrays[0].shape[-2]) < 2:
        raise ValueError(f"unbiased=True needs at least 2 points in a sample, not {n}.")
    alone = [array[..., None] for array in arrays for _ in range(2)]  # n batches of one point
    return (n * mean - namespace(mean).mean(matrix(*alone)[..., 0, 0], axis=-1)) / (n - 1)


def checked_for_residual(kernel: Any) -> Kernel:
    checked = as_kernel(kernel)
    if any(value is None for value in checked._lengthscales()):
        raise ValueError(
            f"A residual needs a kernel with a lengthscale, and {checked!r} has none. "
            "Give one, such as kernels.median_heuristic(x)."
        )
    return checked
