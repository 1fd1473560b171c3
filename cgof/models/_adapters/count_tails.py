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


def count_tails(member: Any, x: Array) -> Tails | None:
    """Return the tails at counts `x`, or None for a distribution that has no formula here."""
    xp, kind = namespace(x), type(member).__name__
    if not type(member).__module__.startswith(("torch.", "numpyro.")):
        return None
    if kind == "Poisson":
        more, at_most = gamma_tails(x + 1, member.rate + 0 * x)
        return Tails(at_most, more)
    if kind == "NegativeBinomial":
        return _negative_binomial(member.total_count, xp.exp(-member.logits), x)
    if kind in _GAMMA_POISSON:
        return _negative_binomial(member.concentration, member.rate, x)
    if kind in _ZERO_INFLATED and (base := count_tails(member.base_dist, x)) is not None:
        rest = xp.log1p(-member.gate + 0 * x)
        return Tails(
            xp.logaddexp(xp.log(member.gate + 0 * x), rest + base.lower), rest + base.upper
        )
    return None


def _negative_binomial(size: Array, rate: Array, x: Array) -> Tails:
    return beta_tails(size + 0 * x, x + 1, rate / (1 + rate) + 0 * x, 1 / (1 + rate) + 0 * x)
