"""Batches of weighted Gaussians: their densities, kernel means, and the derivatives of both."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cgof import kernels
from cgof._arrays import HostArray
from cgof._backend import to_host
from cgof.models._batches import cholesky, diagonal, invert_lower, multiply, quietly


class Moves(NamedTuple):
    """The derivatives of one Gaussian in each coordinate, as `(batch, p, d)` vectors.

    The mean moves by `shift`, and the covariance by `left rightᵀ + right leftᵀ`: that is what one
    entry of a Cholesky factor does. The log weight moves by `growth`, `(batch, p, 1)`.
    """

    shift: HostArray
    left: HostArray
    right: HostArray
    growth: HostArray | float = 0.0

    def log_slopes(self, precision: HostArray, pull: HostArray) -> HostArray:
        """Differentiate the log of the weighted density, given `pull` = precision (x − mean)."""
        trace = np.sum(multiply(self.left, precision) * self.right, axis=-1, keepdims=True)
        slopes = multiply(self.left, pull) * multiply(self.right, pull)
        slopes += multiply(self.shift, pull)
        slopes += self.growth - trace
        return slopes

    def drift(self, pull: HostArray) -> HostArray:
        """Return ∂mean + ∂cov `pull`, which the precision turns into the change of the score."""
        along_left, along_right = multiply(self.left, pull), multiply(self.right, pull)
        drift = along_right[..., None] * self.left[:, :, None]
        drift += along_left[..., None] * self.right[:, :, None]
        drift += self.shift[:, :, None]
        return np.asarray(drift)

    def score_slopes(self, precision: HostArray, pull: HostArray) -> HostArray:
        """Differentiate the score at each point, `(batch, p, n, d)`."""
        return multiply(self.drift(pull), precision[:, None])


class Gaussians(NamedTuple):
    """One Gaussian for each row of a batch, with its covariance as a Cholesky factor."""

    mean: HostArray
    root: HostArray
    moves: Moves | None = None
    log_weight: HostArray | float = 0.0
    """Has shape `(batch, 1, 1)`."""

    @property
    def cov(self) -> HostArray:
        return multiply(self.root, self.root.mT)


class Bell:
    """exp(−½ δᵀ S⁻¹ δ) / √det S at `(batch, d, n)` offsets δ, given the Cholesky factor of S."""

    def __init__(self, root: HostArray, offsets: HostArray) -> None:
        self._inverse = invert_lower(root)
        self._white = multiply(self._inverse, offsets)

    @property
    def log_height(self) -> HostArray:
        """Has shape `(batch, 1, n)`."""
        squares = self._white**2
        squares = squares if squares.shape[1] == 1 else squares.sum(axis=1, keepdims=True)
        return np.asarray(np.log(diagonal(self._inverse)).sum(axis=-1)[:, None, None] - squares / 2)

    @property
    def precision(self) -> HostArray:
        return multiply(self._inverse.mT, self._inverse)

    @property
    def pull(self) -> HostArray:
        """S⁻¹ δ, which is minus the score."""
        return multiply(self._inverse.mT, self._white)


@dataclass(frozen=True)
class GaussianKernelMean:
    """The embedding of a sum of Gaussians under an average of Gaussian kernels.

    With lengthscale l, N(m, Σ) embeds as lᵈ times the bell of S = Σ + l²I about m. The inner
    product of two embeddings is the same with both covariances in S, at the offset of the means.
    """

    knows_gram: ClassVar[bool] = True

    components: Callable[[HostArray, bool], list[Gaussians]]
    """Maps `theta` to the Gaussians, with their moves if asked."""

    shares: list[tuple[float, float]]
    """The weight and the lengthscale of each kernel."""

    @quietly
    def at(self, theta: HostArray, x: HostArray, tangents: bool) -> HostArray:
        embed = _embed_on_line if x.shape[-1] == 1 else _embed
        pairs = product(self.components(theta, tangents), self.shares)
        return np.asarray(reduce(operator.iadd, (embed(part, x, *share) for part, share in pairs)))

    @quietly
    def squared_norm(self, theta: HostArray) -> HostArray:
        parts = self.components(theta, False)
        heights = [_overlap(*pair)[1] for pair in product(parts, parts, self.shares)]
        return np.asarray(np.sum(heights, axis=0)[:, 0, 0])

    @quietly
    def products(self, theta: HostArray) -> tuple[HostArray, HostArray, HostArray]:
        parts, (batch, p) = self.components(theta, True), theta.shape
        norm, slopes, gram = np.zeros(batch), np.zeros((batch, p)), np.zeros((batch, p, p))
        for first, second, share in product(parts, parts, self.shares):
            assert first.moves is not None and second.moves is not None
            bell, height = _overlap(first, second, share)
            precision, pull = bell.precision, bell.pull
            # Each Gaussian sees the other's mean as its point x, so their pulls are opposite.
            own = first.moves.log_slopes(precision, pull)
            other = second.moves.log_slopes(precision, -pull)
            curvature = _cross_curvature(first.moves, second.moves, precision, pull)
            norm += height[:, 0, 0]
            slopes += (height * own)[..., 0]
            gram += height * (own * other.mT + curvature)
        return norm, slopes, gram


def gaussian_kernel_mean(
    components: Callable[[HostArray, bool], list[Gaussians]], kernel: Any
) -> GaussianKernelMean | None:
    shares = _shares(kernel)
    return None if shares is None else GaussianKernelMean(components, shares)


def _shares(kernel: Any) -> list[tuple[float, float]] | None:
    if isinstance(kernel, kernels.Gaussian) and kernel.lengthscale is not None:
        return [(1.0, float(to_host(kernel.lengthscale)))]
    if not isinstance(kernel, kernels.Average):
        return None
    shares = []
    for member in kernel.kernels:
        if (inner := _shares(member)) is None:
            return None
        shares += [(weight / len(kernel.kernels), lengthscale) for weight, lengthscale in inner]
    return shares


def _blur(
    cov: HostArray, offsets: HostArray, log_weight: Any, weight: float, lengthscale: float
) -> tuple[Bell, HostArray]:
    d = cov.shape[-1]
    bell = Bell(cholesky(cov + lengthscale**2 * np.eye(d)), offsets)
    constant = log_weight + math.log(weight) + d * math.log(lengthscale)
    return bell, np.exp(bell.log_height + constant)


def _embed(part: Gaussians, x: HostArray, weight: float, lengthscale: float) -> HostArray:
    """Return the embedding of one Gaussian at `x`, followed by its tangents if it has moves."""
    offsets = x.mT - part.mean[..., None]
    bell, height = _blur(part.cov, offsets, part.log_weight, weight, lengthscale)
    if part.moves is None:
        return height
    return np.concat([height, height * part.moves.log_slopes(bell.precision, bell.pull)], axis=1)


def _embed_on_line(part: Gaussians, x: HostArray, weight: float, lengthscale: float) -> HostArray:
    """Do the same faster in one dimension, where a tangent is the height times a quadratic."""
    precision = 1 / (part.cov + lengthscale**2)
    peak = weight * lengthscale * np.exp(part.log_weight) * np.sqrt(precision)
    offsets = x.mT - part.mean[..., None]
    bell = offsets * offsets
    bell *= -precision / 2
    np.exp(bell, out=bell)
    if part.moves is None:
        return np.asarray(peak * bell)
    powers = np.empty((3, *bell.shape))
    powers[0] = bell
    np.multiply(bell, offsets, out=powers[1])
    np.multiply(powers[1], offsets, out=powers[2])
    shift, left, right, growth = part.moves
    stretch = left * right * precision
    factors = np.zeros((len(peak), 1 + shift.shape[1], 3))
    factors[:, 0, 0] = 1
    factors[:, 1:] = np.concat([growth - stretch, shift * precision, stretch * precision], axis=-1)
    return np.asarray((peak * factors) @ powers[:, :, 0].swapaxes(0, 1))


def _overlap(
    first: Gaussians, second: Gaussians, share: tuple[float, float]
) -> tuple[Bell, HostArray]:
    offsets = (second.mean - first.mean)[..., None]
    return _blur(first.cov + second.cov, offsets, first.log_weight + second.log_weight, *share)


def _cross_curvature(a: Moves, b: Moves, precision: HostArray, pull: HostArray) -> HostArray:
    """Return the mixed second derivatives of the log overlap, one in each Gaussian."""

    def inner(first: HostArray, second: HostArray) -> HostArray:
        return multiply(multiply(first, precision), second.mT)

    curvature = inner(a.drift(pull)[:, :, 0], b.drift(-pull)[:, :, 0])
    curvature += inner(a.left, b.left) * inner(a.right, b.right)
    curvature += inner(a.left, b.right) * inner(a.right, b.left)
    return curvature
