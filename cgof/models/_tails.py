"""Log CDFs and log survival functions: the arithmetic that keeps both tails accurate.

A branch that is not taken gets a harmless argument, since an unused infinity spoils a gradient.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import Array, Params, clip, like, namespace, or_else
from cgof._arrays.backend import special
from cgof.models._parts import Part, elementwise
from cgof.models._record import ModelRecord


class Tails(NamedTuple):
    """The logarithms of P(X ≤ x) and P(X > x)."""

    lower: Array
    upper: Array

    @classmethod
    def of(cls, logs: Array, is_upper: Array) -> "Tails":
        """Complete the logarithm of one tail, which should be the smaller."""
        xp, rest = namespace(logs), log_complement(logs)
        return cls(xp.where(is_upper, rest, logs), xp.where(is_upper, logs, rest))


def tail(method: Part) -> Any:
    """Decorate a family's `log_cdf` or `log_sf`, which then sees only points inside the support."""

    @functools.wraps(method)
    def anywhere(self: Any, params: Params, x: Array) -> Array:
        return beyond_support(self, method.__name__, lambda x: method(self, params, x), x)

    anywhere.takes_any_x = True  # type: ignore[attr-defined]
    return elementwise(anywhere)


def beyond_support(model: ModelRecord, name: str, inside: Part, x: Array) -> Array:
    """Extend the tail `name`, which is the function `inside` within the support, to all numbers."""
    xp, low, high = namespace(x), model._support.low.item(), model._support.high.item()
    middle = model._support.middle.item()
    if model.discrete:
        x, high, middle = xp.floor(x), float(np.floor(high)), float(np.floor(middle))
    below = x < low if math.isfinite(low) and (model.discrete or low in model._atoms) else x <= low
    above = x >= high
    logs = clip(inside(or_else(~(below | above), x, middle)), None, 0.0)
    at_low, at_high = (-math.inf, 0.0) if name == "log_cdf" else (0.0, -math.inf)
    return or_else(~above, or_else(~below, logs, at_low), at_high)


def log_complement(logs: Array) -> Array:
    """Return log(1 − exp(logs))."""
    xp, half = namespace(logs), -math.log(2)
    near_one = xp.log(-xp.expm1(clip(logs, half, -_tiny(logs))))
    return xp.where(logs > half, near_one, xp.log1p(-xp.exp(clip(logs, None, half))))


def log_between(low: Tails, high: Tails) -> Array:
    """Return log P(a < X ≤ b), given the tails at a and at b."""
    xp, in_upper = namespace(low.lower), low.upper < high.lower
    larger = xp.where(in_upper, low.upper, high.lower)
    smaller = xp.where(in_upper, high.upper, low.lower)
    return larger + log_complement(smaller - or_else(xp.isfinite(larger), larger, 0.0))


def gamma_tails(a: Array, x: Array) -> Tails:
    """Return the tails of the gamma distribution of shape `a` and scale one."""
    xp, is_upper = namespace(x), x > a + 1
    # Each function returns at once where the other one is wanted.
    smaller = special("gammainc", a, or_else(~is_upper, x, 0.0))
    smaller = smaller + special("gammaincc", a, or_else(is_upper, x, xp.inf))
    x = clip(x, _tiny(x))
    ratio = xp.where(is_upper, x + 1 - a, a * (1 - x / (a + 2)))
    leading = a * xp.log(x) - x - special("gammaln", a) - xp.log(ratio)
    return Tails.of(_log_or(smaller, leading), is_upper)


def beta_tails(a: Array, b: Array, x: Array, rest: Array) -> Tails:
    """Return the tails of the beta distribution. `rest` is 1 − x, with all its digits."""
    xp, is_upper = namespace(x), x * (b + 1) > rest * (a + 1)
    log_beta = special("gammaln", a) + special("gammaln", b) - special("gammaln", a + b)
    leading = a * xp.log(clip(x, _tiny(x))) + b * xp.log(clip(rest, _tiny(x))) - log_beta
    a, b, x = xp.where(is_upper, b, a), xp.where(is_upper, a, b), xp.where(is_upper, rest, x)
    leading = leading - xp.log(a * clip(1 - x * (a + b) / (a + 1), _tiny(x)))
    return Tails.of(_log_or(special("betainc", a, b, x), leading), is_upper)


def _log_or(probability: Array, leading: Array) -> Array:
    """Take a logarithm. Where floats underflow, a continued fraction's first term stands in."""
    xp, least = namespace(probability), 1e4 * _tiny(probability)
    return xp.where(probability < least, leading, xp.log(clip(probability, like(least, leading))))


def _tiny(array: Array) -> float:
    return float(namespace(array).finfo(array.dtype).smallest_normal)
