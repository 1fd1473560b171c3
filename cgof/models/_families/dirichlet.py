"""Dirichlet's family, for shares that sum to 1."""

from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, clip, namespace
from cgof._arrays.backend import special
from cgof._arrays.summaries import mean
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._likelihood import solve
from cgof.models._parts import formula, from_data
from cgof.models._record import Requirements


class Dirichlet(BuiltIn):
    """The Dirichlet distributions, for rows of positive shares that sum to 1.

    Parameters
    ----------
    alpha : array of shape (d,), optional
        The concentration of each share. A value holds it fixed.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> shares = np.random.default_rng(0).dirichlet([2, 5, 3], size=200)
    >>> cgof.composite_test(shares, cgof.models.Dirichlet(), n_resamples=99, rng=0).reject
    False
    """

    def __init__(self, alpha: Any = None) -> None:
        super().__init__({"alpha": alpha}, {"alpha": POSITIVE}, support="simplex")

    @formula
    def log_density(self, params: Params, x: Array) -> Array:
        xp, alpha = namespace(x), params["alpha"][..., None, :]
        terms = (alpha - 1) * xp.log(x) - special("gammaln", alpha)
        return xp.sum(terms, axis=-1) + special("gammaln", xp.sum(alpha, axis=-1))

    @formula
    def score(self, params: Params, x: Array) -> Array:
        return (params["alpha"][..., None, :] - 1) / x

    @from_data
    def init(self, x: Array) -> Params:
        xp, centre = namespace(x), mean(x, -2)
        total = (
            xp.sum(centre * (1 - centre), axis=-1) / xp.sum(xp.var(x, axis=-2), axis=-1)[..., None]
        )
        return {"alpha": centre[..., 0, :] * clip(total - 1, 1e-2)}

    @from_data
    def estimate(self, x: Array) -> Params:
        xp = namespace(x)

        def misses(alpha: Array, mean_logs: Array) -> Array:
            total = xp.sum(alpha, axis=-1, keepdims=True)
            return special("digamma", alpha) - special("digamma", total) - mean_logs

        if self.fixed:
            return {}
        return {"alpha": solve(misses, self.init(x)["alpha"], xp.mean(xp.log(x), axis=-2))}

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return rng.dirichlet(params["alpha"], shape)

    def _shaped(self, params: Params, label: str) -> Params:
        if "alpha" in params and (params["alpha"].ndim != 1 or params["alpha"].size < 2):
            raise ValueError(
                f"{label} has alpha of shape {params['alpha'].shape}, but it needs one number for "
                "each of two or more shares. Dirichlet() takes their number from the data."
            )
        return params

    def _dimension(self, params: Params) -> int | None:
        return len(params["alpha"]) if "alpha" in params else None

    def _requirements(self, d: int) -> Requirements:
        return replace(super()._requirements(d), min_rows=3)
