"""The links of statsmodels, as cgof's."""

from dataclasses import dataclass, replace
from typing import Any

from cgof._arrays import like
from cgof._arrays.backend import to_host
from cgof.models._adapters.statsmodels.refusals import refusal
from cgof.models._regression.links import NAMES, Link, named_link

_LINKS = {name: name for name in NAMES}
_LINKS |= {"cauchy": "cauchit", "inversepower": "inverse", "inversesquared": "inverse_squared"}
_OF_DISTRIBUTION = {"norm": "probit", "cauchy": "cauchit", "logistic": "logit"}


@dataclass(frozen=True, kw_only=True)
class CdfLink(Link):
    """A probability is the CDF of any of SciPy's distributions at the predictor."""

    distribution: Any

    @property
    def saturates(self) -> bool:
        return True

    @property
    def formulas(self) -> tuple[Any, Any]:
        return (
            lambda xp, eta: like(self.distribution.cdf(to_host(eta)), eta),
            lambda xp, p: like(self.distribution.ppf(to_host(p)), p),
        )


def standard_name(distribution: Any) -> str | None:
    """Return SciPy's name for one of its own distributions, unless that is frozen."""
    is_scipys = type(distribution).__module__.startswith("scipy.")
    return getattr(distribution, "name", None) if is_scipys else None


def read_link(result: Any, link: Any, low: float, high: float) -> Link:
    """Read the link of a parameter that lies between `low` and `high`."""
    name = type(link).__name__.lower().replace("_", "")
    if type(link).__module__.startswith("statsmodels."):
        if hasattr(link, "dbn"):  # Probit takes one too, and then is no probit.
            known = _OF_DISTRIBUTION.get(standard_name(link.dbn) or "")
            return Link(known) if known else CdfLink("cdf", distribution=link.dbn)
        if name in _LINKS:
            return named_link(_LINKS[name], low, high)
        if name == "power" and link.power:
            return replace(named_link("identity", 0.0, high), power=1 / link.power)
        if name in ("negativebinomial", "nbinom"):
            return Link("nbinom", (0.0, 1 / link.alpha), ends_at_zero=True)
    raise refusal(
        result,
        f"its link, {type(link).__name__}, is not one that cgof knows. Write the mean as a "
        "function, in models.Regression",
    )
