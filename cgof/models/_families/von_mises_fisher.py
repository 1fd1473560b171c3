"""The von Mises-Fisher family, for directions."""

import math
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, clip, dot, like, namespace
from cgof._arrays.summaries import log_sum_exp
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._likelihood import solve
from cgof.models._parts import formula, from_data

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_REACH = 12.0
"""The half-width of the quadrature over the angle, in widths of its density."""


class VonMisesFisher(BuiltIn):
    """The densities proportional to ``exp(kappa * mu @ x)``, for rows of length 1.

    Parameters
    ----------
    mu : array of shape (d,), optional
        The mean direction, of length 1. A parameter given a value is held fixed.
    kappa : float, optional
        The concentration.

    Examples
    --------
    >>> import cgof
    >>> model = cgof.models.VonMisesFisher()
    >>> directions = model.sample({"mu": [0, 0.6, 0.8], "kappa": 5}, rng=0, n=200)
    >>> cgof.composite_test(directions, model, n_resamples=99, rng=0).reject
    False
    """

    def __init__(self, mu: Any = None, kappa: Any = None) -> None:
        bounds = {"mu": "sphere", "kappa": POSITIVE}
        super().__init__({"mu": mu, "kappa": kappa}, bounds, support="sphere")

    @formula
    def log_density(self, params: Params, x: Array) -> Array:
        xp, d, kappa = namespace(x), x.shape[-1], params["kappa"][..., None]
        area_of_equator = math.log(2) + (d - 1) / 2 * math.log(math.pi) - math.lgamma((d - 1) / 2)
        # On the sphere this is 1 − mu·x, with all its digits.
        fall = xp.sum((x - params["mu"][..., None, :]) ** 2, axis=-1) / 2
        return -kappa * fall - log_sum_exp(_by_angle(kappa, d)[0]) - area_of_equator

    @formula
    def score(self, params: Params, x: Array) -> Array:
        return params["kappa"][..., None, None] * params["mu"][..., None, :] + 0 * x

    @from_data
    def init(self, x: Array) -> Params:
        mu, fall = self._direction(x)
        length = 1 - fall
        # Banerjee, Dhillon, Ghosh and Sra's approximation.
        return {
            "mu": mu,
            "kappa": (length * (x.shape[-1] - length**2) / (fall * (2 - fall)))[..., 0],
        }

    @from_data
    def estimate(self, x: Array) -> Params:
        xp, (mu, fall) = namespace(x), self._direction(x)

        def misses(kappa: Array, seen: Array) -> Array:
            logs, falls = _by_angle(kappa, x.shape[-1])
            expected = dot(xp.exp(logs - log_sum_exp(logs)), falls)[..., None]
            return xp.log(expected / (1 - expected)) - xp.log(seen / (1 - seen))

        if "kappa" in self.fixed:
            return {"mu": mu}
        return {"mu": mu, "kappa": solve(misses, self.init(x)["kappa"][..., None], fall)[..., 0]}

    def _direction(self, x: Array) -> tuple[Array, Array]:
        """Return mu, and the mean of 1 − mu·x, which is below 1 for any positive kappa."""
        xp, centre = namespace(x), namespace(x).mean(x, axis=-2)
        mu = self._given("mu", self._support.project(centre + 1e-20))
        fall = xp.mean(xp.sum((x - mu[..., None, :]) ** 2, axis=-1), axis=-1, keepdims=True) / 2
        return mu, clip(fall, 1e-30, 1 - 1e-4)

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        from scipy import stats  # It takes longer to import than all of cgof.

        mu = params["mu"] / np.linalg.norm(params["mu"])
        draws = stats.vonmises_fisher.rvs(mu, float(params["kappa"]), math.prod(shape), rng)
        return np.asarray(draws).reshape(*shape, -1)

    def _units(self, start: Params) -> Params:
        return {"mu": (1 + start["kappa"][..., None]) ** -0.5}

    def _shaped(self, params: Params, label: str) -> Params:
        if "mu" in params and (params["mu"].ndim != 1 or params["mu"].size < 2):
            raise ValueError(
                f"{label} has mu of shape {params['mu'].shape}, but it must be a vector of length "
                "1. VonMisesFisher() takes its dimension from the data."
            )
        return params | super()._shaped({k: v for k, v in params.items() if k != "mu"}, label)

    def _dimension(self, params: Params) -> int | None:
        return len(params["mu"]) if "mu" in params else None


def _by_angle(kappa: Array, d: int) -> tuple[Array, Array]:
    """Return the log masses of angles t from mu, and 1 − cos t there, for `(..., 1)` kappa.

    Quadrature around the peak holds in any dimension, where the Bessel function underflows.
    """
    xp = namespace(kappa)
    root = xp.sqrt((d - 1) ** 2 + 4 * kappa**2)
    peak, width = xp.atan2(xp.sqrt((d - 1) * (d - 1 + root) / 2), kappa), (root / 2) ** -0.5
    low, high = clip(peak - _REACH * width, 0.0), clip(peak + _REACH * width, None, math.pi)
    angles = low + (high - low) * like((_NODES + 1) / 2, kappa)
    falls = 2 * xp.sin(angles / 2) ** 2
    logs = xp.log((high - low) * like(_WEIGHTS / 2, kappa)) + (d - 2) * xp.log(xp.sin(angles))
    return logs - kappa * falls, falls
