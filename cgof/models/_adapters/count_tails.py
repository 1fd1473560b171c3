"""Formulas for the tails of the usual families of counts in PyTorch and NumPyro.

The libraries have none, or none with derivatives, and a sum over the counts is slow to compile.
"""

from collections.abc import Callable
from typing import Any

from cgof._arrays import Array, namespace
from cgof.models._tails import Tails, beta_tails, gamma_tails

_GAMMA_POISSON = (
    "GammaPoisson",
    "NegativeBinomial2",
    "NegativeBinomialProbs",
    "NegativeBinomialLogits",
)
_ZERO_INFLATED = ("ZeroInflatedProbs", "ZeroInflatedLogits", "ZeroInflatedPoisson")


def has_count_tails(member: Any) -> bool:
    kind = type(member)
    if not kind.__module__.startswith(("torch.", "numpyro.")) or kind.__name__ not in _FORMULAS:
        return False
    return kind.__name__ not in _ZERO_INFLATED or has_count_tails(member.base_dist)


def count_tails(member: Any, x: Array) -> Tails:
    """Return the tails at counts `x`, for a distribution that has a formula here."""
    return _FORMULAS[type(member).__name__](member, x)


def _poisson(member: Any, x: Array) -> Tails:
    more, at_most = gamma_tails(x + 1, member.rate + 0 * x)
    return Tails(at_most, more)


def _negative_binomial(member: Any, x: Array) -> Tails:
    return _mixed_poisson(member.total_count, namespace(x).exp(-member.logits), x)


def _gamma_poisson(member: Any, x: Array) -> Tails:
    return _mixed_poisson(member.concentration, member.rate, x)


def _mixed_poisson(size: Array, rate: Array, x: Array) -> Tails:
    return beta_tails(size + 0 * x, x + 1, rate / (1 + rate) + 0 * x, 1 / (1 + rate) + 0 * x)


def _zero_inflated(member: Any, x: Array) -> Tails:
    xp, base = namespace(x), count_tails(member.base_dist, x)
    rest = xp.log1p(-member.gate + 0 * x)
    return Tails(xp.logaddexp(xp.log(member.gate + 0 * x), rest + base.lower), rest + base.upper)


_FORMULAS: dict[str, Callable[[Any, Array], Tails]] = {
    "Poisson": _poisson,
    "NegativeBinomial": _negative_binomial,
    **dict.fromkeys(_GAMMA_POISSON, _gamma_poisson),
    **dict.fromkeys(_ZERO_INFLATED, _zero_inflated),
}
