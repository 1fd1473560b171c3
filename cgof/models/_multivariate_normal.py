"""The normal family in any dimension."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof.models._batches import (
    average,
    cholesky,
    invert_lower,
    median,
    multiply,
    quietly,
    robust_spread,
    scatter_root,
    whole_rows,
)
from cgof.models._built_in import BuiltIn, BuiltInFamily
from cgof.models._family import KernelMean, Requirements
from cgof.models._frame import Frame, normal_log_density
from cgof.models._gaussians import Bell, Gaussians, gaussian_kernel_mean

_OUTLYING = 4.0
"""The robust standard deviations, in any column, beyond which a start discounts a row."""


@dataclass
class _NaturalForm:
    """The score Wᵀ(h − Λu) in whitened u = W(z − centre); `eta` is h, then Λ's lower triangle."""

    frame: Frame
    check_memory: Callable[[int], None]
    regularise: bool = False

    @cached_property
    def _axes(self) -> tuple[HostArray, HostArray]:
        """Return a rotation of the frame's whitener, and the W that it gives."""
        # With the narrowest column first, no other row of W holds that column's large weights.
        # Otherwise they would make all rows, and so the slopes, nearly parallel.
        order = np.argsort(-np.linalg.norm(self.frame.whitener, axis=0), kind="stable")
        rotation, triangle = np.linalg.qr(self.frame.whitener[:, order])
        return rotation, triangle[:, np.argsort(order)]

    def basis(self, z: HostArray) -> tuple[HostArray, HostArray]:
        self.check_memory(z[0].size)
        frame, whitener = self.frame, self._axes[1]
        u = multiply(whitener, (z - frame.centre).mT)[..., None]
        slopes = np.empty((len(z), len(frame.capped), *z.shape[1:]))
        slopes[:, : frame.n_shifts] = whitener[: frame.n_shifts, None]
        if not frame.rows.size:
            return -multiply(u[..., 0].mT, whitener), slopes
        rows, columns, quadratic = frame.rows, frame.columns, slopes[:, frame.n_shifts :]
        np.multiply(u[:, columns], -whitener[rows, None], out=quadratic)
        quadratic -= u[:, rows] * (whitener[columns] * ~frame.on_diagonal[:, None])[:, None]
        return np.zeros_like(z), slopes

    @quietly
    def to_theta(self, eta: HostArray) -> HostArray:
        frame, rotation, first = self.frame, self._axes[0], self.frame.n_shifts
        precision = np.tile(np.eye(len(rotation)), (len(eta), 1, 1))
        precision[:, frame.rows, frame.columns] = eta[:, first:]
        precision[:, frame.columns, frame.rows] = eta[:, first:]
        factor = multiply(invert_lower(cholesky(precision)), rotation.T)
        cov = multiply(factor.mT, factor)
        shift = multiply(cov, (eta[:, :first] @ rotation.T[:first])[..., None])[..., 0]
        return whole_rows(frame.coordinates(shift, cholesky(cov)))


class _BoundMultivariateNormal(BuiltInFamily):
    def _prepare(self, x: HostArray) -> HostArray:
        mean, root = self._guess(x)
        self.frame = Frame(mean[0], root[0], "mean" in self.free, "cov" in self.free)
        self.natural = _NaturalForm(self.frame, self.check_memory)
        return self.frame.capped

    def _guess(self, x: HostArray) -> tuple[HostArray, HostArray]:
        """Return the medians, and the Cholesky factor of the scatter without outlying rows."""
        centre = self.fixed["mean"][None, None] if "mean" in self.fixed else median(x)
        centre = np.broadcast_to(centre, (len(x), 1, self.dimension))
        if "cov" in self.fixed:
            return centre[:, 0], np.tile(cholesky(self.fixed["cov"]), (len(x), 1, 1))
        spread = robust_spread(x - centre)
        u = (x - centre) / spread
        reach = np.abs(u).max(axis=-1, keepdims=True)
        # Shrinking a row, where dropping it might, cannot lower the rank.
        u *= np.where(reach > _OUTLYING, 1 / reach, 1.0)
        return centre[:, 0], spread.mT * scatter_root(u)

    @quietly
    def params(self, theta: HostArray) -> Params:
        member = self.frame.gaussians(theta[None])
        fixed = {name: value.copy() for name, value in self.fixed.items()}
        return {"mean": member.mean[0], "cov": member.cov[0]} | fixed

    @quietly
    def from_params(self, params: Params) -> HostArray:
        batch, d = max(len(params[name]) for name in self.free), self.dimension
        mean = np.broadcast_to(params.get("mean", self.frame.centre), (batch, d))
        root = cholesky(np.broadcast_to(params.get("cov", np.eye(d)), (batch, d, d)))
        return whole_rows(self.frame.to_theta(mean, root))

    @quietly
    def start(self, x: HostArray) -> HostArray:
        return whole_rows(self.frame.to_theta(*self._guess(x)))

    @quietly
    def estimate(self, x: HostArray, near: HostArray | None = None) -> HostArray:
        u = self.frame.whiten(x)
        shift = average(u) if "mean" in self.free else np.zeros_like(u[:, :1])
        triangle = scatter_root(u - shift) if "cov" in self.free else np.empty((len(x), 0, 0))
        return whole_rows(self.frame.coordinates(shift[:, 0], triangle))

    @quietly
    def scores(self, theta: HostArray, z: HostArray) -> HostArray:
        member = self.frame.gaussians(theta)
        inverse = invert_lower(member.root)
        return multiply(multiply(member.mean[:, None] - z, inverse.mT), inverse)

    @quietly
    def score_tangents(self, theta: HostArray, z: HostArray) -> tuple[HostArray, HostArray]:
        self.check_memory(z[0].size)
        member = self.frame.gaussians(theta, moving=True)
        assert member.moves is not None
        bell = Bell(member.root, z.mT - member.mean[..., None])
        pull = bell.pull
        return -pull.mT, member.moves.score_slopes(bell.precision, pull)

    def noise(self, rng: np.random.Generator, count: int, m: int) -> HostArray:
        return rng.standard_normal((count, m, self.dimension))

    @quietly
    def simulate(self, theta: HostArray, noise: HostArray) -> HostArray:
        member = self.frame.gaussians(theta)
        return member.mean[:, None] + multiply(noise, member.root.mT)

    @quietly
    def simulation_tangents(
        self, theta: HostArray, noise: HostArray
    ) -> tuple[HostArray, HostArray]:
        self.check_memory(noise[0].size)
        moves, first = self.frame.gaussians(theta, moving=True).moves, self.frame.n_shifts
        assert moves is not None
        y = self.simulate(theta, noise)
        tangents = np.empty((len(y), self.size, *y.shape[1:]))
        tangents[:, :first] = moves.shift[:, :first, None]
        used = noise.mT[:, self.frame.columns, :, None]
        np.multiply(used, moves.left[:, first:, None], out=tangents[:, first:])
        return y, tangents

    @quietly
    def sample(self, theta: HostArray, rng: np.random.Generator, count: int, n: int) -> HostArray:
        # Going through the covariance would square the factor's condition number.
        draws = self.simulate(theta[None], self.noise(rng, 1, count * n))
        return draws.reshape(count, n, self.dimension)

    def kernel_mean(self, kernel: Any) -> KernelMean | None:
        return gaussian_kernel_mean(self._components, kernel)

    def _components(self, theta: HostArray, moving: bool) -> list[Gaussians]:
        if moving:
            self.check_memory()
        return [self.frame.gaussians(theta, moving)]


class MultivariateNormal(BuiltIn):
    """The normal distributions in as many dimensions as the data has columns.

    Parameters
    ----------
    mean : array of shape (d,), optional
        The mean. A parameter given a value is held fixed; the others are estimated.
    cov : array of shape (d, d), optional
        The covariance, which is symmetric and positive definite.

    Notes
    -----
    With both parameters free, a test needs more than ``d + 1`` observations.
    """

    _bound = _BoundMultivariateNormal

    def __init__(self, mean: Any = None, cov: Any = None) -> None:
        super().__init__({"mean": mean, "cov": cov}, {"cov": "positive_definite"})

    def _shaped(self, params: Params, label: str) -> Params:
        d = self._dimension(params) or 0
        shapes = {"mean": (d,), "cov": (d, d)}
        for name, value in params.items():
            if not d or (value.shape != shapes[name] and not value.size == 1 == d):
                found = " and ".join(f"{key} of shape {v.shape}" for key, v in params.items())
                raise ValueError(
                    f"{label} has {found}, but mean must have shape (d,) and cov (d, d), for data "
                    "of d columns. For independent columns, use cov=numpy.diag(variances)."
                )
        return {name: value.reshape(shapes[name]) for name, value in params.items()}

    def _dimension(self, params: Params) -> int | None:
        return next((len(np.atleast_1d(value)) for value in params.values()), None)

    def _requirements(self, d: int) -> Requirements:
        free_cov = "cov" not in self.fixed
        dimension = self._dimension(self.fixed)
        rows = (dimension or d) + 2 - ("mean" in self.fixed) if free_cov else 2
        size = d * ("mean" not in self.fixed) + d * (d + 1) // 2 * free_cov
        return Requirements(dimension=dimension, min_rows=rows, full_rank=free_cov, size=size)

    def _log_density(self, params: Params, x: Array) -> Array:
        return normal_log_density(params["mean"], params["cov"], x)

    def _generate(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        noise = rng.standard_normal((n, len(params["mean"])))
        return np.asarray(params["mean"] + noise @ cholesky(params["cov"]).T)
