"""The Gaussian kernel, which is the default, and so has short cuts of its own."""

from typing import Any

from cgof._arrays import Array, epsilon, join, laid_out, namespace
from cgof._arrays.backend import backend_of
from cgof._arrays.loops import surely_within
from cgof.kernels._base import Kernel
from cgof.kernels._distances import squared_distances
from cgof.kernels._grid import Grid
from cgof.kernels._grid_choice import on_grid_or_pairs
from cgof.kernels._profiles import Scaled
from cgof.kernels._radial import BEND, SLOPE, VALUE, Matrix, Requests, dotted, for_dotting, multiply

_NEAR = 200.0
"""Within this many lengthscales, expanding the square loses at most 1e-11 to cancellation."""


class _PairwiseGaussian(Scaled):
    """The Gaussian kernel, summed over all pairs of points."""

    def _profile(self, squared: Array, order: int) -> list[Array]:
        value = backend_of(squared).exp_in_place(-0.5 * squared)
        return [value, -value, value] if order else [value]

    def _matrices(self, x: Array, y: Array, wanted: list[Matrix]) -> list[Array]:
        squared = squared_distances(x, y)
        value = self._profile(squared, 0)[0]
        return [squared * value if name is BEND else value for name in wanted]

    def _smoothed(self, x: Array, vectors: Array) -> tuple[Array, Any]:
        if x.shape[-2] <= 2:  # A grid may serve.
            return super()._smoothed(x, vectors)
        # Since f′ = −f, one product gives both.
        x, _ = self._standard(x, x)
        at, vectors = x[..., None, :, :], laid_out(vectors)
        sums = self._products(x, x, {"both": (VALUE, for_dotting(vectors, at))})["both"]
        return sums[..., :-1, :], -dotted(sums, at) / self._unit

    def _products(self, x: Array, y: Array, requests: Requests) -> dict[str, Array]:
        # f = −f′ = f″, so one matrix serves all three.
        merged = {
            key: (BEND if name is BEND else VALUE, -array if name is SLOPE else array)
            for key, (name, array) in requests.items()
        }
        if epsilon(y) <= 1e-10 and surely_within(y, _NEAR) and (x is y or surely_within(x, _NEAR)):
            return _by_expanding_the_square(x, y, merged)
        return multiply(self._matrices, x, y, merged)


class Gaussian(_PairwiseGaussian):
    """The Gaussian kernel, exp(−r² / 2l²), where r = ‖x − y‖.

    Parameters
    ----------
    lengthscale : float, optional
        The lengthscale l. The default is the median heuristic of the data.
    """

    @property
    def _grid_lengthscale(self) -> Any:
        return self.lengthscale

    def _without_grid(self) -> Kernel:
        return _PairwiseGaussian()._with_lengthscale(self.lengthscale)

    def _expand(
        self, x: Array, y: Array, weights: Array, directions: Array | None, gradient: bool
    ) -> Any:
        def on_grid(grid: Grid, x: Array, *terms: Array) -> Any:
            coordinates = grid.expand(*terms)
            values = grid.values(coordinates, x)
            return values, grid.gradients(coordinates, x, values) if gradient else None

        def on_pairs(kernel: Any, at: Array, points: Array, *terms: Array) -> Any:
            return kernel._expand(points if x is y else at, points, *terms, gradient)

        return on_grid_or_pairs(self, on_grid, on_pairs, (x, y), (weights, directions))

    def _field(
        self,
        x: Array,
        y: Array,
        vectors: Array,
        weights: Array,
        tangents: Array | None,
        divergence: bool,
    ) -> Any:
        xp, (c, d) = namespace(x), vectors.shape[-3:-1]

        def on_grid(grid: Grid, x: Array, *terms: Array) -> Any:
            coordinates = grid.field(*terms)
            axes = [coordinates[..., a, :] for a in range(d)]
            fields = xp.stack([grid.values(axis, x) for axis in axes], axis=-2)
            if not divergence:
                return fields, None
            slopes = (grid.gradients(axes[a][:, :c, :], x, fields[:, :c, a, :]) for a in range(d))
            return fields, sum(slope[..., a, :] for a, slope in enumerate(slopes))

        def on_pairs(kernel: Any, at: Array, points: Array, *terms: Array) -> Any:
            return kernel._field(points if x is y else at, points, *terms, divergence)

        return on_grid_or_pairs(self, on_grid, on_pairs, (x, y), (vectors, weights, tangents))


def _by_expanding_the_square(x: Array, y: Array, requests: Requests) -> dict[str, Array]:
    """Use −r²/2 = x·y − ‖x‖²/2 − ‖y‖²/2, a matrix product, so that only `exp` is elementwise."""
    xp, size = namespace(x), x.shape[-2] + 2

    def lifted(points: Array) -> Array:
        half = -0.5 * xp.sum(points * points, axis=-2, keepdims=True)
        ones = xp.ones_like(half)
        return join([points, ones, half, points, half, ones], -2)

    def values(a: Array, b: Array, wanted: list[Matrix]) -> list[Array]:
        return [backend_of(a).exp_in_place(b[..., size:, :].mT @ a[..., :size, :])]

    lifted_y = lifted(y)
    lifted_x = lifted_y if x is y else lifted(x)
    thin = {
        key: (VALUE, array[..., None, :] * lifted_y[..., None, size:, :] if name is BEND else array)
        for key, (name, array) in requests.items()
    }
    sums = multiply(values, lifted_x, lifted_y, thin)
    for key, (name, _) in requests.items():
        if name is BEND:
            sums[key] = -2 * xp.sum(sums[key] * lifted_x[..., None, :size, :], axis=-2)
    return sums
