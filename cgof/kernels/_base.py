"""What a discrepancy asks of a kernel: sums over points, never an (n, n, d) array.

Inside this package the points lie along the last axis, which is the fast one. With `...` for
batch axes that all arguments share:

- points `x` are `(..., d, n)` and `y` are `(..., d, m)`;
- `c` sets of weights on `y` are `(..., c, m)`, and of vectors `(..., c, d, m)`.
"""

from collections.abc import Callable
from typing import Any, Self

from cgof._arrays import Array, as_points, namespace, share_batch
from cgof._arrays.backend import at_full_precision, in_one_library


class Kernel:
    """The base of all kernels. Subclasses are frozen dataclasses."""

    _fades = False
    """Whether this plain kernel is known to be bounded, and to fall to zero with distance."""

    @at_full_precision
    def __call__(self, x: Array, y: Array) -> Array:
        """Return the `(n, m)` matrix of k(x_i, y_j), for points `(n, d)` and `(m, d)`."""
        x, y = in_one_library(as_points(x), as_points(y), beside=self)
        x, y = share_batch((x, 2), (as_points(y, x), 2))
        if any(value is None for value in self._lengthscales()):
            raise ValueError(
                f"{self!r} has no lengthscale yet. Give one, such as kernels.median_heuristic(x)."
            )
        return self._matrix(y.mT, x.mT)

    @property
    def _stationary(self) -> bool:
        """Whether moving both points together changes nothing."""
        return False

    @property
    def _definite(self) -> bool:
        """Whether its matrices are known to be positive definite, and not only in contrasts."""
        return all(leaf._fades for leaf in self._leaves())

    @property
    def _differentiable(self) -> bool:
        """Whether the mixed second derivative exists, as the KSD needs."""
        return True

    @property
    def _grid_lengthscale(self) -> Any:
        """The lengthscale if this is the Gaussian kernel, which has a `Grid`, and else None."""
        return None

    def _without_grid(self) -> "Kernel":
        """Return the same kernel, for sums that must go over pairs."""
        return self

    def _leaves(self) -> tuple["Kernel", ...]:
        """List the plain kernels that this one is made of."""
        return (self,)

    def _map(self, change: Callable[[Any], Any]) -> Self:
        """Rebuild this kernel with each plain kernel changed."""
        changed: Self = change(self)
        return changed

    def _lengthscales(self) -> list[Any]:
        return [leaf.lengthscale for leaf in self._leaves() if hasattr(leaf, "lengthscale")]

    def _matrix(self, x: Array, y: Array) -> Array:
        """Return k(x_i, y_j) as `(..., m, n)`."""
        raise NotImplementedError

    def _stein_matrix(self, x: Array, y: Array, x_scores: Array, y_scores: Array) -> Array:
        """Return the Stein kernel ⟨ξ(x_i), ξ(y_j)⟩ as `(..., m, n)`."""
        raise NotImplementedError

    def _expand(
        self, x: Array, y: Array, weights: Array, directions: Array | None, gradient: bool
    ) -> tuple[Array, Array | None]:
        """Evaluate the functions Σ_j w_j k(·, y_j), then Σ_j v_j·∇_y k(·, y_j), at `x`.

        Return their values `(..., c, n)` and, if asked, their gradients `(..., c, d, n)`.
        """
        raise NotImplementedError

    def _field(
        self,
        x: Array,
        y: Array,
        vectors: Array,
        weights: Array,
        tangents: Array | None,
        divergence: bool,
    ) -> tuple[Array, Array | None]:
        """Evaluate the fields Σ_j v_j k(·, y_j) + w_j ∇_y k(·, y_j), then Σ_j t_j k(·, y_j).

        Return their values `(..., c + p, d, n)` and, if asked, the divergences `(..., c, n)` of
        the first kind.
        """
        raise NotImplementedError

    def _smoothed(self, x: Array, vectors: Array) -> tuple[Array, Any]:
        """Evaluate the fields Σ_j v_j k(·, x_j), and their divergences, at `x` itself."""
        no_weights = namespace(x).zeros_like(vectors[..., 0, :])
        return self._field(x, x, vectors, no_weights, None, True)
