"""Links: each maps a parameter to the scale on which its predictor is linear."""

import math
from dataclasses import dataclass
from typing import Any

from cgof._arrays import Array, epsilon, namespace
from cgof._arrays.backend import special

# Each is a pair of formulas: from the predictor to the parameter, and back.
_FORMULAS: dict[str, tuple[Any, Any]] = {
    "identity": (lambda xp, eta: eta, lambda xp, mu: mu),
    "log": (lambda xp, eta: xp.exp(eta), lambda xp, mu: xp.log(mu)),
    "logit": (
        lambda xp, eta: 1 / (1 + xp.exp(-eta)),
        lambda xp, p: xp.log(p / (1 - p)),
    ),
    "probit": (lambda xp, eta: special("ndtr", eta), lambda xp, p: special("ndtri", p)),
    "cloglog": (
        lambda xp, eta: -xp.expm1(-xp.exp(eta)),
        lambda xp, p: xp.log(-xp.log1p(-p)),
    ),
    "loglog": (
        lambda xp, eta: xp.exp(-xp.exp(-eta)),
        lambda xp, p: -xp.log(-xp.log(p)),
    ),
    "cauchit": (
        lambda xp, eta: 0.5 + xp.atan(eta) / math.pi,
        lambda xp, p: xp.tan(math.pi * (p - 0.5)),
    ),
    "logc": (lambda xp, eta: -xp.expm1(eta), lambda xp, p: xp.log1p(-p)),
    "inverse": (lambda xp, eta: 1 / eta, lambda xp, mu: 1 / mu),
    "sqrt": (lambda xp, eta: eta * eta, lambda xp, mu: xp.sqrt(mu)),
    "inverse_squared": (lambda xp, eta: eta**-0.5, lambda xp, mu: mu**-2),
    "nbinom": (lambda xp, eta: 1 / xp.expm1(-eta), lambda xp, mu: -xp.log1p(1 / mu)),
}
NAMES = tuple(name for name in _FORMULAS if name != "nbinom")  # That one needs a width.
_FOR_PROBABILITIES = ("logit", "probit", "cloglog", "loglog", "cauchit")


@dataclass(frozen=True)
class Link:
    """The parameter is `origin + width · g⁻¹(predictor)^power`, for the link g named `name`."""

    name: str
    origin_and_width: tuple[float, float] | None = None
    power: float | None = None
    ends_at_zero: bool = False
    """Whether the predictor must keep to one side of zero, as for a positive mean itself."""

    @property
    def saturates(self) -> bool:
        """Whether the parameter reaches each of its ends only at an infinite predictor."""
        return self.name in _FOR_PROBABILITIES

    @property
    def formulas(self) -> tuple[Any, Any]:
        return _FORMULAS[self.name]

    def parameter(self, predictor: Array) -> Array:
        value = self.formulas[0](namespace(predictor), predictor)
        if self.saturates:
            value = _off_the_ends(value)
        if self.power is not None:
            value = value**self.power
        if self.origin_and_width is not None:
            value = self.origin_and_width[0] + self.origin_and_width[1] * value
        return value

    def predictor(self, value: Array) -> Array:
        if self.origin_and_width is not None:
            value = (value - self.origin_and_width[0]) / self.origin_and_width[1]
        if self.power is not None:
            value = value ** (1 / self.power)
        xp = namespace(value)
        if self.saturates:
            value = xp.where((value == 0) | (value == 1), _off_the_ends(value), value)
        return self.formulas[1](xp, value)


def _off_the_ends(probability: Array) -> Array:
    """A probability that has rounded to 0 or 1 would have no finite predictor, nor slope."""
    return probability * (1 - epsilon(probability)) + epsilon(probability) ** 4


def link_for(low: float, high: float) -> Link:
    """Return the link that follows from a parameter's bounds."""
    if math.isinf(low):
        return Link("identity") if math.isinf(high) else Link("log", (high, -1.0))
    if math.isinf(high):
        return Link("log", (low, 1.0) if low else None)
    return Link("logit", None if (low, high) == (0, 1) else (low, high - low))


def named_link(name: str, low: float, high: float) -> Link:
    """Return a link by its name, for a parameter between `low` and `high`."""
    if name in _FOR_PROBABILITIES or name == "log":
        return Link(name, ends_at_zero=name == "log" and high == 1)
    return Link(name, ends_at_zero=name != "identity" or low == 0)
