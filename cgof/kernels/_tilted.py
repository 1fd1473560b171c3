"""A kernel that fades far from the origin."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from cgof._arrays import Array, join, namespace
from cgof.kernels._base import Kernel
from cgof.kernels._function import as_kernel
from cgof.kernels._profiles import Energy


@dataclass(frozen=True, repr=False)
class Tilted(Kernel):
    """The kernel w(x)·k(x, y)·w(y), with w(x) = (1 + a²‖x‖²)^(−b).

    The weight bounds what a far point can add to the KSD, which makes the test robust to
    outliers. It is centred on the origin, so centre and scale the data first.

    Parameters
    ----------
    kernel : kernel or callable
        The kernel k.
    a : float, default 1.0
        The inverse of the distance at which the weight starts to fall.
    b : float, default 0.5
        How fast it falls. 0.5 cancels a score that grows linearly.
    """

    kernel: Any
    a: float = 1.0
    b: float = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernel", as_kernel(self.kernel))
        if any(isinstance(leaf, Energy) for leaf in self._leaves()):
            raise ValueError(
                "A tilted Energy kernel gives no distance. Tilt a Gaussian, IMQ or Matern kernel."
            )
        for name in ("a", "b"):
            value = getattr(self, name)
            if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
                raise ValueError(
                    f"{name} must be a number, zero or more, not {value!r}. For example: "
                    "Tilted(kernels.Gaussian(), a=1.0, b=0.5)."
                )
            object.__setattr__(self, name, float(value))

    def __repr__(self) -> str:
        return f"Tilted({self.kernel!r}, a={self.a:g}, b={self.b:g})"

    @property
    def _differentiable(self) -> bool:
        return bool(self.kernel._differentiable)

    def _leaves(self) -> tuple[Kernel, ...]:
        return tuple(self.kernel._leaves())

    def _map(self, change: Callable[[Any], Any]) -> Self:
        return type(self)(self.kernel._map(change), self.a, self.b)

    def _tilt(self, points: Array) -> tuple[Array, Array]:
        """Return w as `(..., 1, n)` and ∇ log w as `(..., d, n)`."""
        base = 1 + self.a**2 * namespace(points).sum(points * points, axis=-2, keepdims=True)
        return base**-self.b, -2 * self.a**2 * self.b * points / base

    def _matrix(self, x: Array, y: Array) -> Array:
        return self._tilt(x)[0] * self.kernel._matrix(x, y) * self._tilt(y)[0].mT

    def _stein_matrix(self, x: Array, y: Array, x_scores: Array, y_scores: Array) -> Array:
        (x_weight, x_pull), (y_weight, y_pull) = self._tilt(x), self._tilt(y)
        inner = self.kernel._stein_matrix(x, y, x_scores + x_pull, y_scores + y_pull)
        return x_weight * inner * y_weight.mT

    def _expand(
        self, x: Array, y: Array, weights: Array, directions: Array | None, gradient: bool
    ) -> tuple[Array, Array | None]:
        (x_weight, x_pull), (y_weight, y_pull) = self._tilt(x), self._tilt(y)
        c, p = weights.shape[-2], 0
        weights = weights * y_weight
        if directions is not None:
            # By the product rule a direction is also a weight; the two are added up below.
            p = directions.shape[-3]
            directions = directions * y_weight[..., None, :]
            along_pull = namespace(y).sum(directions * y_pull[..., None, :, :], axis=-2)
            weights = join([weights, along_pull], -2)
        values, gradients = self.kernel._expand(x, y, weights, directions, gradient)

        def add_up(parts: Array) -> Array:
            if not p:
                return parts
            paired = parts[..., c : c + p, :, :] + parts[..., c + p :, :, :]
            return join([parts[..., :c, :, :], paired], -3)

        values = add_up(values[..., None, :])
        if gradient:
            gradients = add_up(gradients) + values * x_pull[..., None, :, :]
            gradients = gradients * x_weight[..., None, :]
        return values[..., 0, :] * x_weight, gradients

    def _field(
        self,
        x: Array,
        y: Array,
        vectors: Array,
        weights: Array,
        tangents: Array | None,
        divergence: bool,
    ) -> tuple[Array, Array | None]:
        (x_weight, x_pull), (y_weight, y_pull) = self._tilt(x), self._tilt(y)
        vectors = vectors + weights[..., None, :] * y_pull[..., None, :, :]
        fields, divergences = self.kernel._field(
            x,
            y,
            vectors * y_weight[..., None, :],
            weights * y_weight,
            None if tangents is None else tangents * y_weight[..., None, :],
            divergence,
        )
        if divergence:
            pulled = fields[..., : weights.shape[-2], :, :] * x_pull[..., None, :, :]
            divergences = (divergences + namespace(x).sum(pulled, axis=-2)) * x_weight
        return fields * x_weight[..., None, :], divergences
