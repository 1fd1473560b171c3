"""Ordered categories, as a hidden measurement that thresholds cut into classes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cgof._arrays import HostArray, Params
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._parts import elementwise, from_column, on_host
from cgof.models._tails import tail

Function = Callable[[HostArray], HostArray]


class Errors(NamedTuple):
    """The distribution of the hidden measurement about its predictor."""

    cdf: Function
    sf: Function
    pdf: Function
    ppf: Function

    def between(self, low: HostArray, high: HostArray) -> HostArray:
        """Return the probability of an interval, from the tail in which it keeps its digits."""
        return np.where(low > -high, self.sf(low) - self.sf(high), self.cdf(high) - self.cdf(low))


def _pdf(distribution: Any, t: HostArray) -> HostArray:
    return np.where(np.isinf(t), 0.0, distribution.pdf(t))  # Some are NaN at infinity.


def _logistic_sf(t: HostArray) -> HostArray:
    return np.asarray(1 / (1 + np.exp(t)))


def _logistic_pdf(t: HostArray) -> HostArray:
    odds = np.exp(-np.abs(t))
    return np.asarray(odds / (1 + odds) ** 2)


def _normal_sf(t: HostArray) -> HostArray:
    return np.asarray(special.ndtr(-t))


def _normal_pdf(t: HostArray) -> HostArray:
    return np.asarray(np.exp(-t * t / 2) / np.sqrt(2 * np.pi))


# SciPy's distributions check their arguments at a cost several times that of the formula.
_QUICK = {
    "logistic": (
        "Ordered logit",
        Errors(special.expit, _logistic_sf, _logistic_pdf, special.logit),
    ),
    "norm": ("Ordered probit", Errors(special.ndtr, _normal_sf, _normal_pdf, special.ndtri)),
}


class Ordinal(BuiltIn):
    """The categories 0, 1, ..., with P(X ≤ k) = F(threshold k − loc).

    The first threshold is zero, and the gap from each to the next is a parameter.
    """

    def __init__(self, n_categories: int, distribution: Any, known_as: str | None) -> None:
        """`distribution` is one of SciPy's, and `known_as` its name if it is not frozen."""
        gaps = {f"gap {k}": POSITIVE for k in range(1, n_categories - 1)}
        self.gaps, given = tuple(gaps), dict.fromkeys(("loc", *gaps))
        super().__init__(given, gaps, support=(0.0, n_categories - 1.0), discrete=True)
        own = Errors(
            distribution.cdf, distribution.sf, partial(_pdf, distribution), distribution.ppf
        )
        self.name, self.errors = _QUICK.get(known_as or "", ("Ordinal", own))

    @on_host
    @elementwise
    def log_density(self, params: Params, x: HostArray) -> HostArray:
        return np.log(self.errors.between(self._top(params, x - 1), self._top(params, x)))

    @on_host
    @tail
    def log_cdf(self, params: Params, x: HostArray) -> HostArray:
        return np.log(self.errors.cdf(self._top(params, x)))

    @on_host
    @tail
    def log_sf(self, params: Params, x: HostArray) -> HostArray:
        return np.log(self.errors.sf(self._top(params, x)))

    @on_host
    @from_column
    def init(self, x: HostArray) -> Params:
        n, size = x.shape[-1], len(self.gaps) + 1
        below = [np.sum(x <= k, axis=-1, keepdims=True) + (k + 1) / size for k in range(size)]
        thresholds = self.errors.ppf(np.array(below) / (n + 2))
        gaps = np.diff(thresholds, axis=0)
        return {"loc": -thresholds[0]} | dict(zip(self.gaps, gaps, strict=True))

    def _top(self, params: Params, x: HostArray) -> HostArray:
        """Return the error at which each category ends."""
        top = sum(params[name] * (x >= k) for k, name in enumerate(self.gaps, 1))
        top = np.where(x > len(self.gaps), np.inf, top - params["loc"])
        return np.where(x < 0, -np.inf, top)

    def _units(self, start: Params) -> Params:
        return {}

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        rest = params["loc"] + self.errors.ppf(rng.random(shape))
        category = 1.0 * (rest > 0)
        for name in self.gaps:
            rest = rest - params[name]
            category += rest > 0
        return np.asarray(category)
