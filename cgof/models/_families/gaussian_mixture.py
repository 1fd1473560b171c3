"""Mixtures of Gaussians, in any dimension."""

from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof._arrays.linear import multiply
from cgof._arrays.summaries import log_sum_exp
from cgof.models import _arguments as arguments
from cgof.models._families import em, gaussians
from cgof.models._families.built_in import positive_integer
from cgof.models._parameters import factor_of, with_factor
from cgof.models._parts import formula, from_data
from cgof.models._record import Requirements


class GaussianMixture(gaussians.MultivariateGaussianFamily):
    """Mixtures of k normal distributions, in as many dimensions d as the data has columns.

    The parameters are ``"weights"`` of shape ``(k,)``, ``"means"`` ``(k, d)`` and ``"covs"``
    ``(k, d, d)``, also when d is 1. Components are in the order of their means' first column.

    Parameters
    ----------
    n_components : int
        The number of components, k.

    Notes
    -----
    The family's own estimator is EM from a few starts that the data determine, with a small
    penalty that keeps a component from collapsing on a few points. Scores say almost nothing of
    the weights of separate modes, so a KSD fit keeps the weights that EM finds.
    """

    _unseen_by_scores = ("weights",)
    _secant_width = 0.25

    def __init__(self, n_components: int) -> None:
        self.n_components = positive_integer(n_components, "n_components")
        super().__init__(
            dict.fromkeys(["weights", "means", "covs"]),
            {"weights": "simplex", "covs": "positive_definite"},
        )

    def __repr__(self) -> str:
        return f"{self.name}(n_components={self.n_components})"

    @formula
    def log_density(self, params: Params, x: Array) -> Array:
        return log_sum_exp(_weighted_logs(self._in_full(params), x), -2)[..., 0, :]

    @formula
    def score(self, params: Params, x: Array) -> Array:
        params = self._in_full(params)
        xp, logs = namespace(x), _weighted_logs(params, x)
        own = gaussians.score(params["means"], factor_of(params, "covs"), x[..., None, :, :])
        return xp.sum(xp.exp(logs - log_sum_exp(logs, -2))[..., None] * own, axis=-3)

    def noise(self, rng: np.random.Generator, n: int, d: int | None = None) -> HostArray:
        """Draw a uniform that picks the component, and `d` normals, or 16 if d is not known."""
        return _noise(rng, (n,), self._noise_width(d))

    @formula
    def simulate(self, params: Params, noise: Array) -> Array:
        xp, means, params = namespace(noise), params["means"], self._in_full(params)
        normals = gaussians.noise_columns(noise[..., 1:], means.shape[-1])
        draws = means[..., None, :] + multiply(
            normals[..., None, :, :], factor_of(params, "covs").mT
        )
        below = xp.cumulative_sum(params["weights"], axis=-1)[..., None, None]
        chosen = draws[..., -1, :, :] + 0 * below[..., -1, :, :]
        for index in reversed(range(self.n_components - 1)):
            chosen = xp.where(
                noise[..., :1] < below[..., index, :, :], draws[..., index, :, :], chosen
            )
        return chosen

    @from_data
    def estimate(self, x: Array) -> Params:
        weights, means, factors = em.fit(x, self.n_components)
        return {"weights": weights, "means": means} | with_factor("covs", factors)

    init = estimate

    def _in_full(self, params: Params) -> Params:
        """Return the parameters with a whole matrix of ``"covs"`` for each component."""
        return params

    def _as_gaussians(self, params: Params) -> gaussians.Gaussians:
        log_weights = namespace(params["weights"]).log(params["weights"])
        return gaussians.Gaussians(log_weights, params["means"], self._in_full(params)["covs"])

    def _mapped(self, params: Params, centre: Array, matrix: Array) -> Params:
        return gaussians.mapped(
            self._in_full(params), ("means", "covs"), centre[:, None, :], matrix[:, None, ...]
        )

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return np.asarray(self.simulate(params, _noise(rng, shape, params["means"].shape[1])))

    def _units(self, start: Params) -> Params:
        factors = factor_of(self._in_full(start), "covs")
        return {"means": namespace(factors).linalg.diagonal(factors)}

    def _in_order(self, params: Params) -> Params:
        xp = namespace(params["means"])
        order = xp.argsort(params["means"][:, 0])
        return {name: xp.take(params[name], order, axis=0) for name in self._names}

    def _shaped(self, params: Params, label: str) -> Params:
        if not params:
            return params
        k = self.n_components
        d = params["means"].shape[-1] if params["means"].ndim > 1 else 1
        # In one dimension, plain lists of means and variances are unambiguous.
        params = params | {
            name: params[name].reshape(shape)
            for name, shape in {"means": (k, 1), "covs": (k, 1, 1)}.items()
            if d == 1 and params[name].shape == (k,)
        }
        return arguments.matching(
            params, {"weights": (k,), "means": (k, d), "covs": (k, d, d)}, label
        )

    def _dimension(self, params: Params) -> int | None:
        return int(params["means"].shape[1]) if params else None

    def _requirements(self, d: int) -> Requirements:
        size = self.n_components * (d + 1) * (d + 2) // 2 - 1
        return Requirements(
            min_rows=self.n_components * (d + 1) + 1,
            full_rank=True,
            size=size,
            work=em.work(self.n_components, d),
        )


def _weighted_logs(params: Params, x: Array) -> Array:
    """Return the log of each component's weight times its density, `(..., k, n)`."""
    logs = gaussians.log_density(params["means"], factor_of(params, "covs"), x[..., None, :, :])
    return logs + namespace(x).log(params["weights"])[..., None]


def _noise(rng: np.random.Generator, shape: tuple[int, ...], d: int) -> HostArray:
    return np.concat([rng.random((*shape, 1)), rng.standard_normal((*shape, d))], axis=-1)
