"""The kernel Stein discrepancy."""

from dataclasses import dataclass
from typing import Any

from cgof._arrays import Array, as_points, at_least_zero, join, merge_last, namespace, share_batch
from cgof._arrays.backend import at_full_precision, backend_of, in_one_library
from cgof._arrays.geometry import Geometry, coordinate_geometry
from cgof._discrepancies.residual import PairwiseResidual, without_diagonal
from cgof.kernels._base import Kernel
from cgof.kernels._blocks import blocked
from cgof.kernels._function import as_kernel
from cgof.kernels._grid import Grid
from cgof.kernels._grid_choice import on_grid_or_pairs
from cgof.kernels._median import median_heuristic, needs_data, with_default_scale


def ksd_squared(x: Array, scores: Array, kernel: Any, *, unbiased: bool = False) -> Array:
    """Return the squared kernel Stein discrepancy.

    That is the mean over all pairs of the Stein kernel
    h(x, y) = s(x)·s(y) k + s(x)·∇_y k + s(y)·∇_x k + ∇_x·∇_y k.
    It works under ``jit``, ``torch.compile``, ``grad`` and ``vmap``, so it can serve as a loss.

    Parameters
    ----------
    x : array, shape (n,) or (..., n, d)
        The sample.
    scores : array, shaped like `x`
        The model's score s = ∇ log p at each point.
    kernel : kernel or callable
        A kernel with no lengthscale takes the median heuristic of `x`.
    unbiased : bool, default False
        Leave out each point's pair with itself, which gives the U-statistic. It can be negative.
        Use it as a loss on minibatches, where the V-statistic's bias widens the fitted model.

    Returns
    -------
    array, shape (...)
        In the library and float type of `x`, or of `scores` if `x` alone is NumPy.
    """
    x, scores = in_one_library(as_points(x), as_points(scores), beside=kernel)
    scores = as_points(scores, x)
    if scores.shape[-2:] != x.shape[-2:]:
        raise ValueError(
            f"scores must have the shape of x, {tuple(x.shape)}, not {tuple(scores.shape)}."
        )
    x, scores = share_batch((x, 2), (scores, 2))
    kernel = as_kernel(kernel)
    if needs_data(kernel) and x.ndim > 2:
        return backend_of(x).vmap(lambda x, s: ksd_squared(x, s, kernel, unbiased=unbiased))(
            x, scores
        )
    if needs_data(kernel):
        kernel = with_default_scale(kernel, median_heuristic(x))
    ones = namespace(x).ones_like(x[..., :1].mT)
    mean = SteinResidual(x, scores, kernel).multiplied(ones, False)[0][..., 0]
    if not unbiased:
        return at_least_zero(mean)
    return without_diagonal(mean, kernel._stein_matrix, x, scores)


def check_stein_kernel(kernel: Kernel) -> None:
    if not kernel._differentiable:
        raise ValueError(
            f"The KSD needs a kernel with derivatives at zero distance, which {kernel!r} lacks. "
            "Use kernels.Gaussian, kernels.IMQ or kernels.Matern with nu >= 1.5, or use the MMD."
        )


@dataclass(frozen=True)
class SteinResidual(PairwiseResidual):
    """The residual of the KSD: r = mean_i ξ(x_i), where ξ(x) = s(x)·k(x, ·) + ∇_x k(x, ·).

    Parameters
    ----------
    x, scores : arrays, shape (..., n, d)
        The sample, and the model's scores there.
    kernel : kernel or callable
        With its lengthscale set.
    tangents : array, shape (..., p, n, d), optional
        The derivatives of the scores in each parameter.
    """

    x: Array
    scores: Array
    kernel: Any
    tangents: Array | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_stein_kernel(self.kernel)

    def _transposed(self, points: Array | None = None) -> list[Array]:
        arrays = share_batch((self.x, 2), (self.scores, 2), (self.tangents, 3), (points, 2))
        return [None if array is None else array.mT for array in arrays]

    @at_full_precision
    def at(self, points: Array) -> Array:
        """Evaluate r, then each tangent, at `(..., k, d)` points: shape `(..., 1 + p, k, d)`."""
        self, points = self._matched(points)
        x, scores, tangents, at = self._transposed(points)
        fields, _ = self.kernel._field(at, x, *_terms(scores), tangents, False)
        return fields.mT / self.n

    @at_full_precision
    def geometry(self) -> Geometry:
        """Return the inner products of the residual and its tangents."""
        x, scores, tangents, _ = self._transposed()
        ways = (_geometry_on_grid, _geometry_on_pairs)
        geometry: Geometry = on_grid_or_pairs(self.kernel, *ways, (x,), (scores, tangents))
        return geometry

    @at_full_precision
    def multiplied(self, signs: Array, centred: bool) -> tuple[Array, Array]:
        """Return ‖r_W‖² and ⟨r_W, t⟩ for each row W of `signs`, shape `(..., resamples, n)`.

        The terms ξ have mean zero under the model, so `centred` changes nothing.
        """
        self, signs = self._matched(signs)
        weights, x, scores, tangents = share_batch(
            (signs / self.n, 2), *zip(self._transposed(), (2, 2, 3), strict=False)
        )
        ways = (_norms_on_grid, _norms_on_pairs)
        norms = on_grid_or_pairs(self.kernel, *ways, (x,), (scores, weights))
        if tangents is None:
            return norms, weights[..., :0]
        xp = namespace(x)
        fields, divergences = self.kernel._smoothed(x, tangents / self.n)
        overlaps = xp.sum(scores[..., None, :, :] * fields, axis=-2) + divergences
        return norms, weights @ overlaps.mT


def _terms(scores: Array) -> tuple[Array, Array]:
    """Return the vectors and weights of the field Σ_i ξ(x_i)."""
    return scores[..., None, :, :], namespace(scores).ones_like(scores[..., :1, :])


def _geometry_on_grid(grid: Grid, x: Array, scores: Array, tangents: Array) -> Geometry:
    return coordinate_geometry(merge_last(grid.field(x, *_terms(scores), tangents)) / x.shape[-1])


def _geometry_on_pairs(kernel: Kernel, x: Array, scores: Array, tangents: Array | None) -> Geometry:
    divergences: Array
    fields, divergences = kernel._field(x, x, *_terms(scores), tangents, True)
    # For a field f, ⟨ξ(x), f⟩ = s(x)·f(x) + div f(x), and ⟨t_a, f⟩ = mean ∂_a s·f.
    vectors = [scores[..., None, :, :]] + ([] if tangents is None else [tangents])
    products = merge_last(join(vectors, -3)) @ merge_last(fields).mT / x.shape[-1] ** 2
    divergence = namespace(x).mean(divergences[..., 0, :], axis=-1) / x.shape[-1]
    distance = at_least_zero(products[..., 0, 0] + divergence)
    return Geometry(distance, products[..., 1:, 0], products[..., 1:, 1:])


def _norms_on_grid(grid: Grid, x: Array, scores: Array, weights: Array) -> Array:
    fields = grid.field(x, weights[..., None, :] * scores[..., None, :, :], weights, None)
    return namespace(x).sum(fields * fields, axis=(-2, -1))


def _norms_on_pairs(kernel: Kernel, x: Array, scores: Array, weights: Array) -> Array:
    d, both = x.shape[-2], join([x, scores], -2)

    def block(a: Array, b: Array, weights: Array) -> Array:
        halves = (a[..., :d, :], b[..., :d, :], a[..., d:, :], b[..., d:, :])
        return weights @ kernel._stein_matrix(*halves)

    return namespace(x).sum(blocked(block, both, both, weights) * weights, axis=-1)
