"""Formulas for the tails of the usual families of counts in PyTorch and NumPyro.

The libraries have none, or none with derivatives, and a sum over the counts is slow to compile.
"""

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
    kind = type(member).__name__
    if not type(member).__module__.startswith(("torch.", "numpyro.")):
        return False
    if kind in _ZERO_INFLATED:
        return has_count_tails(member.base_dist)
    return kind in ("Poisson", "NegativeBinomial", *_GAMMA_POISSON)


def count_tails(member: Any, x: Array) -> Tails:
    """Return the tails at counts `x`, for a distribution that has a formula here."""
    xp, kind = namespace(x), type(member).__name__
    if kind == "Poisson":
        more, at_most = gamma_tails(x + 1, member.rate + 0 * x)
        return Tails(at_most, more)
    if kind == "NegativeBinomial":
        return _negative_binomial(member.total_count, xp.exp(-member.logits), x)
    if kind in _GAMMA_POISSON:
        return _negative_binomial(member.concentration, member.rate, x)
    base, rest = count_tails(member.base_dist, x), xp.log1p(-member.gate + 0 * x)
    return Tails(xp.logaddexp(xp.log(member.gate + 0 * x), rest + base.lower), rest + base.upper)


def _negative_binomial(size: Array, rate: Array, x: Array) -> Tails:
    return beta_tails(size + 0 * x, x + 1, rate / (1 + rate) + 0 * x, 1 / (1 + rate) + 0 * x)
