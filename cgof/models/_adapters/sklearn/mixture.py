"""scikit-learn's Gaussian mixtures: its own fit, with the formulas of `models.GaussianMixture`.

The `score_samples` of a Bayesian mixture is a variational bound and no density. What is tested is
the mixture that its `sample` draws from.
"""

from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, identity, namespace
from cgof._arrays.backend import to_host
from cgof.models import _arguments as arguments
from cgof.models._adapters.sklearn.clones import convergence_warnings, fitted_clone
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._families.gaussian_mixture import GaussianMixture
from cgof.models._model import Model
from cgof.models._parameters import factor_of, with_factor
from cgof.models._record import Requirements

_NAMES = ("weights", "means", "covariances")


class SklearnMixture(GaussianMixture):
    """The parameters have scikit-learn's names and shapes, which depend on `covariance_type`."""

    _fits_itself = True

    def __init__(self, estimator: Any, frozen: bool) -> None:
        self._estimator, self.n_components = estimator, estimator.n_components
        self._has_matrices = estimator.covariance_type in ("full", "tied")
        vars(self).update(init=self._fit, estimate=self._fit)
        spread = "positive_definite" if self._has_matrices else POSITIVE
        BuiltIn.__init__(
            self,
            _params_of(estimator) if frozen else dict.fromkeys(_NAMES),
            {"weights": "simplex", "covariances": spread},
        )
        self.name, self._stands_for = (
            type(estimator).__name__,
            frozenset([GaussianMixture.__name__]),
        )

    def __repr__(self) -> str:
        return f"FrozenEstimator({self._estimator!r})" if self.fixed else repr(self._estimator)

    def _fit(self, x: Array) -> Params:
        if self.fixed:
            return {}
        return _params_of(fitted_clone(self._estimator, to_host(x).astype(float)))

    def _in_full(self, params: Params) -> Params:
        if "covs" in params:
            return params
        means, spread, kind = (
            params["means"],
            params["covariances"],
            self._estimator.covariance_type,
        )
        xp = namespace(means)
        if self._has_matrices:
            factors = factor_of(params, "covariances")
            factors = factors[..., None, :, :] if kind == "tied" else factors
        else:
            variances = spread[..., None] if kind == "spherical" else spread
            factors = xp.sqrt(variances)[..., None] * identity(means.shape[-1], means)
        factors = factors + xp.zeros_like(means)[..., None]
        return {"weights": params["weights"], "means": means} | with_factor("covs", factors)

    def _in_order(self, params: Params) -> Params:
        return BuiltIn._in_order(self, params)

    def _for_data(self, x: HostArray) -> Model:
        ready = super()._for_data(x)
        if not self.fixed:
            fitted = fitted_clone(self._estimator, x)
            ready._ignored = convergence_warnings(fitted) + self._floor_warnings(fitted, len(x))
        return ready

    def _floor_warnings(self, fitted: Any, n: int) -> tuple[str, ...]:
        """Warn if `reg_covar` adds more to a variance than its standard error, √(2/rows) of it."""
        factors = self._in_full(_params_of(fitted))[":covs"]
        shares = np.minimum(fitted.reg_covar / np.linalg.svdvals(factors).min(axis=-1) ** 2, 1)
        # A component with no more rows than columns has only that floor, and is no fault of units.
        rows = n * fitted.weights_ - factors.shape[-1] - 1
        return (
            f"The reg_covar of {self.name}, {fitted.reg_covar:g}, makes up {shares.max():.0%} of a "
            "fitted variance, and that alone may reject the model. Lower reg_covar, or rescale "
            "the data to a spread near 1.",
        ) * bool(np.any(shares**2 * rows > 2))

    def _shaped(self, params: Params, label: str) -> Params:
        if not params:
            return params
        k, d = self.n_components, params["means"].shape[-1]
        spreads = {"full": (k, d, d), "tied": (d, d), "diag": (k, d), "spherical": (k,)}
        shapes = (k,), (k, d), spreads[self._estimator.covariance_type]
        return arguments.matching(params, dict(zip(_NAMES, shapes, strict=True)), label)

    def _requirements(self, d: int) -> Requirements:
        if self.fixed:
            return Requirements(dimension=self._dimension(self.fixed))
        return Requirements(min_rows=self.n_components + 1, full_rank=self._has_matrices)


def _params_of(fitted: Any) -> Params:
    params = {name: to_host(getattr(fitted, f"{name}_")).astype(float) for name in _NAMES}
    return params | {"weights": params["weights"] / params["weights"].sum()}
