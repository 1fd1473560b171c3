"""The normal family in any dimension."""

from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, identity, indices_like, like, namespace
from cgof._arrays.linear import cholesky, invert_lower, multiply, scatter_factor
from cgof._arrays.summaries import mean, median, robust_spread
from cgof.models._families import gaussians
from cgof.models._parameters import factor_of, with_factor
from cgof.models._parts import formula, from_data
from cgof.models._record import Requirements

_OUTLYING = 4.0
"""The robust standard deviations, in any column, beyond which a start discounts a row."""


class MultivariateNormal(gaussians.MultivariateGaussianFamily):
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

    def __init__(self, mean: Any = None, cov: Any = None) -> None:
        super().__init__({"mean": mean, "cov": cov}, {"cov": "positive_definite"})

    @formula
    def log_density(self, params: Params, x: Array) -> Array:
        return gaussians.log_density(params["mean"], factor_of(params, "cov"), x)

    @formula
    def score(self, params: Params, x: Array) -> Array:
        return gaussians.score(params["mean"], factor_of(params, "cov"), x)

    def noise(self, rng: np.random.Generator, n: int, d: int | None = None) -> HostArray:
        """Draw `d` columns of normals, or 16 if d is not known. `simulate` uses the first few."""
        return rng.standard_normal((n, self._noise_width(d)))

    @formula
    def simulate(self, params: Params, noise: Array) -> Array:
        used = gaussians.noise_columns(noise, params["mean"].shape[-1])
        return params["mean"][..., None, :] + multiply(used, factor_of(params, "cov").mT)

    @from_data
    def init(self, x: Array) -> Params:
        xp, centre = namespace(x), self._given("mean", median(x, -2))
        if "cov" in self.fixed:
            return {"mean": centre[..., 0, :]}
        spread = robust_spread(x - centre, -2)
        u = (x - centre) / spread
        reach = xp.max(xp.abs(u), axis=-1, keepdims=True)
        # Shrinking a far row, where dropping it might, cannot lower the rank.
        factor = spread.mT * scatter_factor(xp.where(reach > _OUTLYING, u / reach, u))
        return {"mean": centre[..., 0, :]} | with_factor("cov", factor)

    @from_data
    def estimate(self, x: Array) -> Params:
        centre = self._given("mean", mean(x, -2))
        spread = {} if "cov" in self.fixed else with_factor("cov", scatter_factor(x - centre))
        return {"mean": centre[..., 0, :]} | spread

    def _as_gaussians(self, params: Params) -> gaussians.Gaussians:
        means = params["mean"][..., None, :]
        return gaussians.Gaussians(0 * means[..., 0], means, params["cov"][..., None, :, :])

    def _mapped(self, params: Params, centre: Array, matrix: Array) -> Params:
        return gaussians.mapped(params, ("mean", "cov"), centre, matrix)

    @formula
    def _statistics(self, origin: Params, x: Array) -> Array:
        """Return u and the products −u_i u_j, in coordinates u that make `origin` standard."""
        xp, d = namespace(x), x.shape[-1]
        u = multiply(x - origin["mean"][..., None, :], _whitener(origin).mT)
        if "cov" in self.fixed:
            return u
        rows, columns = (
            xp.take(u, indices_like(i, u), axis=u.ndim - 1) for i in np.tril_indices(d)
        )
        products = rows * columns * like(np.eye(d)[np.tril_indices(d)] / 2 - 1, u)
        return products if "mean" in self.fixed else xp.concat([u, products], axis=-1)

    def _from_natural(self, origin: Params, delta: Array) -> Params:
        xp, d = namespace(delta), origin["mean"].shape[-1]
        first, precision = d * ("mean" not in self.fixed), identity(d, delta)
        if "cov" not in self.fixed:
            places = np.zeros((d, d), dtype=int)
            places[np.tril_indices(d)] = first + np.arange(d * (d + 1) // 2)
            entries = xp.take(
                delta,
                indices_like(np.maximum(places, places.T).ravel(), delta),
                axis=delta.ndim - 1,
            )
            precision = precision + xp.reshape(entries, (*delta.shape[:-1], d, d))
        inverse, colouring = invert_lower(cholesky(precision)), xp.linalg.inv(_whitener(origin))
        root = colouring @ inverse.mT
        shift = (root @ inverse @ delta[..., :d, None])[..., 0] if first else 0.0
        return {"mean": origin["mean"] + shift} | with_factor(
            "cov", scatter_factor(root.mT) * d**0.5
        )

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        noise = rng.standard_normal((*shape, len(params["mean"])))
        return np.asarray(params["mean"] + noise @ factor_of(params, "cov").T)

    def _units(self, start: Params) -> Params:
        return {"mean": namespace(start["cov"]).linalg.diagonal(factor_of(start, "cov"))}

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
        if d > 1 and list(self.fixed) == ["mean"] and dimension == 1:
            raise ValueError(
                f"The first argument of MultivariateNormal is the mean, not the dimension, so "
                f"{self!r} has one column, and the data has {d}. Use MultivariateNormal(), which "
                f"takes its dimension from the data, or give a mean of {d} numbers."
            )
        rows = (dimension or d) + 2 - ("mean" in self.fixed) if free_cov else 2
        size = d * ("mean" not in self.fixed) + d * (d + 1) // 2 * free_cov
        return Requirements(
            dimension=dimension, min_rows=rows, full_rank=free_cov, size=size, work=d * d / 20
        )


def _whitener(member: Params) -> Array:
    """Return a matrix that makes the member standard, and whose rows are far from parallel."""
    plain = invert_lower(factor_of(member, "cov"))
    xp = namespace(plain)
    # With the narrowest column first, no other row of a triangle holds that column's large weights.
    order = xp.argsort(-xp.sum(plain * plain, axis=-2))
    return xp.take(xp.linalg.qr(xp.take(plain, order, axis=1))[1], xp.argsort(order), axis=1)
