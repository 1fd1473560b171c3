"""What the residuals of the KSD and of the MMD share."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, Protocol, Self

from cgof._arrays import Array, like, namespace
from cgof._arrays.backend import at_full_precision, in_one_library
from cgof._arrays.geometry import Geometry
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


class PairwiseResidual:
    """What the exact residuals do with their fields. Each is a frozen dataclass."""

    x: Array
    kernel: Any
    tangents: Array | None

    def __post_init__(self) -> None:
        """Let NumPy arrays be mixed with those of another library."""
        kernel = as_kernel(self.kernel)
        if any(value is None for value in kernel._lengthscales()):
            raise ValueError(
                f"A residual needs a kernel with a lengthscale, and {kernel!r} has none. "
                "Give one, such as kernels.median_heuristic(x)."
            )
        names = [field.name for field in fields(self) if field.name != "kernel"]  # type: ignore[arg-type]
        arrays = in_one_library(*(getattr(self, name) for name in names), beside=kernel)
        for name, value in (*zip(names, arrays, strict=True), ("kernel", kernel)):
            object.__setattr__(self, name, value)
        if self.tangents is not None and self.tangents.shape[-3] == 0:
            object.__setattr__(self, "tangents", None)

    @property
    def n(self) -> int:
        """The number of observations."""
        return int(self.x.shape[-2])

    def _matched(self, array: Array) -> tuple[Self, Array]:
        """Return this residual and an array of numbers in one library and float type."""
        x, array = in_one_library(self.x, array)
        return self if x is self.x else replace(self, x=x), like(array, x)  # type: ignore[type-var]


@at_full_precision
def without_diagonal(mean: Array, matrix: Callable[..., Array], *arrays: Array) -> Array:
    """Turn a matrix's mean over all pairs into that over distinct pairs.

    `matrix` takes each of the `(..., n, d)` arrays twice, as a kernel's own methods do.
    """
    if (n := arrays[0].shape[-2]) < 2:
        raise ValueError(f"unbiased=True needs at least 2 points in a sample, not {n}.")
    alone = [array[..., None] for array in arrays for _ in range(2)]  # n batches of one point
    return (n * mean - namespace(mean).mean(matrix(*alone)[..., 0, 0], axis=-1)) / (n - 1)
