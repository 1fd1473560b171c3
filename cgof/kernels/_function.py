"""A user's kernel, given as a function of two points."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, epsilon, identity, join, namespace
from cgof._arrays.backend import backend_of, to_host
from cgof.kernels._base import Kernel
from cgof.kernels._blocks import blocked


def as_kernel(kernel: Any) -> Kernel:
    """Return a kernel for a kernel or a function, or an error that shows the valid form."""
    if isinstance(kernel, Kernel):
        return kernel
    if isinstance(kernel, type) and issubclass(kernel, Kernel):
        name = kernel.__name__
        raise TypeError(f"kernel is the class {name}. Pass an instance: kernels.{name}(...).")
    if not callable(kernel):
        raise TypeError(
            "kernel must be one from cgof.kernels, such as kernels.Gaussian(1.0), or a function "
            f"of two points, not {kernel!r}."
        )
    return FunctionKernel(kernel)


def has_function(kernel: Kernel) -> bool:
    return any(isinstance(leaf, FunctionKernel) for leaf in kernel._leaves())


@dataclass(frozen=True, repr=False)
class FunctionKernel(Kernel):
    """A function, differentiated by the backend or else by central differences."""

    function: Callable[[Array, Array], Array]
    scale: Any = 1.0
    """A typical distance between points, which sets the width of differences."""

    fingerprint: bytes = b""
    """Some values of the function, so that compiled code is not reused once they change."""

    def __repr__(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    def _paired(self, x: Array, y: Array) -> Array:
        """Evaluate the function on matching rows of two `(..., d)` arrays."""
        xp = namespace(x)
        rows = [xp.reshape(points, (-1, x.shape[-1])) for points in (x, y)]
        if xp is np:
            values = _on_host(self.function, *rows)
        else:
            values = backend_of(x).vmap(self.function)(*rows)
        if math.prod(values.shape) != rows[0].shape[0]:
            raise ValueError(
                f"The kernel {self!r} must return one number for two points, but it returned "
                f"shape {tuple(values.shape[1:])}. Sum over the coordinates."
            )
        return xp.reshape(xp.astype(values, x.dtype), x.shape[:-1])

    def _matrix(self, x: Array, y: Array) -> Array:
        return self._paired(*_all_pairs(x, y))

    def _derivatives(self, x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        """Return k, ∇_x k and ∇_y k, both `(d, ..., m, n)`, and the trace of ∇_x ∇_yᵀ k."""
        xp, backend = namespace(x), backend_of(x)
        x, y = _all_pairs(x, y)
        axes = range(x.shape[-1])
        step = self.scale * epsilon(x) ** 0.25
        if backend.differentiates:
            # Derivatives stay on the graph of `x`, so tie that to the function's own weights.
            x = x + 0 * self._paired(x, y)[..., None]
            (value, by_y), (by_x, mixed) = backend.jacobian(
                lambda a: backend.jacobian(lambda b: self._paired(a, b), y, step), x, step
            )
            return value, by_x, by_y, sum(mixed[a, a, ...] for a in axes)
        shifts = step * identity(len(axes), x)
        both_up, x_up, y_up, both_down = (
            xp.stack([self._paired(x + i * shifts[a, :], y + j * shifts[a, :]) for a in axes])
            for i, j in ((1, 1), (1, -1), (-1, 1), (-1, -1))
        )
        return (
            self._paired(x, y),
            (both_up + x_up - y_up - both_down) / (4 * step),
            (both_up - x_up + y_up - both_down) / (4 * step),
            xp.sum(both_up - x_up - y_up + both_down, axis=0) / (4 * step**2),
        )

    def _stein_matrix(self, x: Array, y: Array, x_scores: Array, y_scores: Array) -> Array:
        value, by_x, by_y, total = self._derivatives(x, y)
        for a in range(x.shape[-2]):
            total = total + by_y[a, ...] * x_scores[..., a : a + 1, :]
            total = total + by_x[a, ...] * y_scores[..., a : a + 1, :].mT
        return total + value * (y_scores.mT @ x_scores)

    def _expand(
        self, x: Array, y: Array, weights: Array, directions: Array | None, gradient: bool
    ) -> tuple[Array, Array | None]:
        if directions is not None or gradient:
            raise TypeError(
                "Tangents of the MMD need a kernel from cgof.kernels. With a function as the "
                "kernel, fit by cgof.fit or cgof.mmd_test."
            )
        return blocked(lambda x, y, w: w @ self._matrix(x, y), x, y, weights), None

    def _field(
        self,
        x: Array,
        y: Array,
        vectors: Array,
        weights: Array,
        tangents: Array | None,
        divergence: bool,
    ) -> tuple[Array, Array | None]:
        xp = namespace(x)
        c, d, _ = vectors.shape[-3:]
        stack = vectors if tangents is None else join([vectors, tangents], -3)

        def block(x: Array, y: Array, rows: tuple[Array, tuple[Array, ...]]) -> Any:
            weights, coordinates = rows
            value, by_x, by_y, trace = self._derivatives(x, y)
            drift = sum(coordinates[a][..., :c, :] @ by_x[a, ...] for a in range(d))
            return (
                tuple(coordinate @ value for coordinate in coordinates),
                tuple(weights @ by_y[a, ...] for a in range(d)),
                drift + weights @ trace,
            )

        rows = (weights, tuple(stack[..., a, :] for a in range(d)))
        values, pushes, divergences = blocked(block, x, y, rows)
        values = xp.stack(values, axis=-2)
        fields = values[..., :c, :, :] + xp.stack(pushes, axis=-2)
        if tangents is not None:
            fields = join([fields, values[..., c:, :, :]], -3)
        return fields, divergences if divergence else None


def _all_pairs(x: Array, y: Array) -> tuple[Array, Array]:
    x, y = namespace(x).broadcast_arrays(x.mT[..., None, :, :], y.mT[..., :, None, :])
    return x, y


def _on_host(function: Callable[[Array, Array], Array], x: HostArray, y: HostArray) -> HostArray:
    """Call a NumPy function once on all pairs if it gives the loop's values, else loop."""

    def looped(rows: Any) -> HostArray:
        values = [function(a, b) for a, b in zip(x[rows], y[rows], strict=True)]
        return np.array(values if isinstance(values[0], float) else list(map(to_host, values)))

    if len(x) > 32:
        probe = np.arange(1, len(x), len(x) // 7)
        expected = looped(probe)
        for a, b in ((x, y), (x.T, y.T)):
            try:
                # A few pairs first: a function that takes x @ y.T would exhaust the memory.
                trial = function(x[:31], y[:31]) if a is x else function(a[:, :31], b[:, :31])
                if np.size(trial) != 31 or x.shape[1] == 31:
                    continue
                values = np.ravel(to_host(function(a, b)))
                if np.allclose(values[probe], expected.ravel(), rtol=1e-12, atol=0):
                    return values
            except (TypeError, ValueError, IndexError):
                continue
    return looped(slice(None))
