"""The maximum mean discrepancy."""

from dataclasses import dataclass
from typing import Any

from cgof._arrays import (
    Array,
    as_points,
    at_least_zero,
    join,
    like,
    merge_last,
    namespace,
    share_batch,
)
from cgof._arrays.backend import at_full_precision, backend_of, in_one_library
from cgof._arrays.geometry import Geometry, coordinate_geometry
from cgof._discrepancies.residual import PairwiseResidual, without_diagonal
from cgof.kernels._base import Kernel
from cgof.kernels._function import as_kernel
from cgof.kernels._grid import Grid
from cgof.kernels._grid_choice import on_grid_or_pairs
from cgof.kernels._median import median_heuristic, needs_data, with_default_scale


def mmd_squared(x: Array, y: Array, kernel: Any, *, unbiased: bool = False) -> Array:
    """Return the squared maximum mean discrepancy between two samples.

    That is mean k(x, x′) − 2·mean k(x, y) + mean k(y, y′).
    It works under ``jit``, ``torch.compile``, ``grad`` and ``vmap``, so it can serve as a loss.

    Parameters
    ----------
    x, y : arrays, shapes (n,) and (m,), or (..., n, d) and (..., m, d)
        The samples.
    kernel : kernel or callable
        A kernel with no lengthscale takes the median heuristic of both samples together.
    unbiased : bool, default False
        Leave out each point's pair with itself, which gives the U-statistic. It can be negative.
        Use it as a loss on minibatches, where the V-statistic's bias narrows the fitted model.

    Returns
    -------
    array, shape (...)
        In the library and float type of `x`, or of `y` if `x` alone is NumPy.
    """
    x, y = in_one_library(as_points(x), as_points(y), beside=kernel)
    y = as_points(y, x)
    if x.shape[-1] != y.shape[-1]:
        raise ValueError(
            f"x and y must have the same number of columns, not {x.shape[-1]} and {y.shape[-1]}."
        )
    x, y = share_batch((x, 2), (y, 2))
    kernel = as_kernel(kernel)
    if needs_data(kernel) and x.ndim > 2:
        return backend_of(x).vmap(lambda x, y: mmd_squared(x, y, kernel, unbiased=unbiased))(x, y)
    if needs_data(kernel):
        kernel = with_default_scale(kernel, median_heuristic(join([x, y], -2)))
    return _u_statistic(kernel, x, y) if unbiased else MmdResidual(x, y, kernel).geometry().distance


@at_full_precision
def _u_statistic(kernel: Kernel, x: Array, y: Array) -> Array:
    on_x, on_y = (without_diagonal(mean_kernel(kernel, z), kernel._matrix, z) for z in (x, y))
    between = namespace(x).mean(embedding(kernel, y, x)[..., 0, :], axis=-1)
    return (on_x - between) + (on_y - between)


def embedding(kernel: Kernel, sample: Array, points: Array, tangents: Array | None = None) -> Array:
    """Evaluate mean_j k(y_j, ·), then its tangents, at `(..., k, d)` points: `(..., 1 + p, k)`."""
    sample, points, tangents = share_batch((sample, 2), (points, 2), (tangents, 3))
    ones = namespace(sample).ones_like(sample[..., :1].mT)
    directions = None if tangents is None else tangents.mT
    return kernel._expand(points.mT, sample.mT, ones, directions, False)[0] / sample.shape[-2]


def mean_kernel(kernel: Kernel, x: Array) -> Array:
    """Return the mean of k over all pairs, which is the squared norm of the embedding."""
    return weighted_norms(kernel, x, _uniform(x.mT))[..., 0]


def _uniform(points: Array) -> Array:
    """Return the one row of weights that averages over `(..., d, n)` points."""
    return namespace(points).ones_like(points[..., :1, :]) / points.shape[-1]


def weighted_norms(kernel: Kernel, points: Array, weights: Array) -> Array:
    """Return ‖Σ_i w_i k(x_i, ·)‖² for each row of weights."""
    points, weights = share_batch((points.mT, 2), (weights, 2))
    xp = namespace(points)

    def on_grid(grid: Grid, points: Array, weights: Array) -> Array:
        return xp.sum(grid.embed(points, weights) ** 2, axis=-1)

    def on_pairs(kernel: Kernel, points: Array, weights: Array) -> Array:
        return xp.sum(kernel._expand(points, points, weights, None, False)[0] * weights, axis=-1)

    return on_grid_or_pairs(kernel, on_grid, on_pairs, (points,), (weights,))


def mean_weights(signs: Array, centred: bool) -> Array:
    """Turn signs into the weights of mean_i W_i φ_i, or of mean_i W_i (φ_i − mean φ)."""
    if centred:
        signs = signs - namespace(signs).mean(signs, axis=-1, keepdims=True)
    return signs / signs.shape[-1]


@dataclass(frozen=True)
class MmdResidual(PairwiseResidual):
    """The residual of the MMD: r = mean_j k(y_j, ·) − mean_i k(x_i, ·).

    Parameters
    ----------
    x : array, shape (..., n, d)
        The data.
    y : array, shape (..., m, d)
        The model's simulations.
    kernel : kernel or callable
        With its lengthscale set.
    tangents : array, shape (..., p, m, d), optional
        The derivatives of the simulations in each parameter, with their noise held fixed.
    data_norm : array, shape (...), optional
        The mean of k(x, x′), if it is known already. It stays the same throughout a fit.
    """

    x: Array
    y: Array
    kernel: Any
    tangents: Array | None = None
    data_norm: Array | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tangents is not None and not self.kernel._differentiable:
            raise ValueError(
                f"Tangents need a differentiable kernel, which {self.kernel!r} is not. "
                "Use a smoother one, or fit by cgof.fit or cgof.mmd_test."
            )

    @at_full_precision
    def at(self, points: Array) -> Array:
        """Evaluate r, then each tangent, at `(..., k, d)` points: shape `(..., 1 + p, k, 1)`."""
        self, points = self._matched(points)
        model = embedding(self.kernel, self.y, points, self.tangents)
        residual = model[..., :1, :] - embedding(self.kernel, self.x, points)
        return join([residual, model[..., 1:, :]], -2)[..., None]

    @at_full_precision
    def geometry(self) -> Geometry:
        """Return the inner products of the residual and its tangents."""
        norm = None if self.data_norm is None else like(self.data_norm, self.x)[..., None]
        x, y, tangents, norm = share_batch((self.x, 2), (self.y, 2), (self.tangents, 3), (norm, 1))
        directions = None if tangents is None else tangents.mT / y.shape[-2]
        ways = (_geometry_on_grid, _geometry_on_pairs)
        geometry: Geometry = on_grid_or_pairs(self.kernel, *ways, (x.mT, y.mT), (directions, norm))
        return geometry

    @at_full_precision
    def multiplied(self, signs: Array, centred: bool) -> tuple[Array, Array]:
        """Return ‖r_W‖² and ⟨r_W, t⟩ for each row W of `signs`.

        With `centred`, a row holds n signs for the data and then m for the simulations. Without,
        it holds n signs, each for one observation and the simulation that is paired with it.
        """
        self, signs = self._matched(signs)
        n, m = self.n, self.y.shape[-2]
        if signs.shape[-1] != (n + m if centred else n) or (not centred and m != n):
            raise ValueError(
                f"With {n} observations and {m} simulations, the corrected bootstrap needs "
                f"{n + m} signs a row, and the wild bootstrap needs {n} signs and {n} "
                f"simulations; there are {signs.shape[-1]} signs."
            )
        data_weights = mean_weights(signs[..., :n], centred)
        model_weights = mean_weights(signs[..., n:], True) if centred else data_weights
        weights = join([-data_weights, model_weights], -1)
        points = join([self.x, self.y], -2)
        norms = weighted_norms(self.kernel, points, weights)
        if self.tangents is None:
            return norms, weights[..., :0]
        overlaps = embedding(self.kernel, self.y, points, self.tangents)[..., 1:, :]
        return norms, weights @ overlaps.mT


def _geometry_on_grid(
    grid: Grid, x: Array, y: Array, directions: Array | None, _: Array | None
) -> Geometry:
    model = grid.expand(y, _uniform(y), directions)
    residual = model[..., :1, :] - grid.embed(x, _uniform(x))
    return coordinate_geometry(join([residual, model[..., 1:, :]], -2))


def _geometry_on_pairs(
    kernel: Kernel, x: Array, y: Array, directions: Array | None, norm: Array | None
) -> Geometry:
    xp, weights = namespace(x), _uniform(y)
    on_data = xp.mean(kernel._expand(x, y, weights, directions, False)[0], axis=-1)
    slopes: Array
    values, slopes = kernel._expand(y, y, weights, directions, directions is not None)
    on_model = xp.mean(values, axis=-1)

    data_norm = mean_kernel(kernel, x.mT) if norm is None else norm[..., 0]
    distance = (on_model[..., 0] - on_data[..., 0]) + (data_norm - on_data[..., 0])
    gradient = on_model[..., 1:] - on_data[..., 1:]
    if directions is None:
        gram = gradient[..., None] * gradient[..., None, :]
    else:
        # For a function f, ⟨t_a, f⟩ = mean_j ∂_a y_j·∇f(y_j).
        gram = merge_last(directions) @ merge_last(slopes[..., 1:, :, :]).mT
    return Geometry(at_least_zero(distance), gradient, gram)
