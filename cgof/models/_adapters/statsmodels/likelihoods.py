"""The distribution that each statsmodels model states for its response."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof.models._adapters.statsmodels.families import (
    GammaByMean,
    InverseGaussian,
    LinearNegativeBinomial,
)
from cgof.models._adapters.statsmodels.refusals import LINEAR, refusal
from cgof.models._families.binomial import Binomial
from cgof.models._families.negative_binomial import NegativeBinomial
from cgof.models._families.normal import Normal
from cgof.models._families.poisson import Poisson
from cgof.models._model import Model
from cgof.models._regression.links import NAMES, Link, named_link
from cgof.models._regression.terms import ends_of

_LINKS = {name: name for name in NAMES}
_LINKS |= {"cauchy": "cauchit", "inversepower": "inverse", "inversesquared": "inverse_squared"}


class ResponseFamily(NamedTuple):
    response: HostArray
    family: Model
    mean: str
    """The parameter that the coefficients predict."""
    link: Any = None
    weighted: tuple[str, HostArray] | None = None
    """The parameter of spread that weights divide, and the offset that they give its log."""
    known_spread: bool = False
    """Whether that offset is all of it."""
    alpha: tuple[str, int] | None = None
    """The parameter, and the power of it, that statsmodels reports as alpha."""


def likelihood_of(result: Any) -> ResponseFamily:
    model, kind = result.model, type(result.model).__name__
    y = np.asarray(model.endog, dtype=float)
    if kind in LINEAR:
        scale = result.cov_kwds.get("scale", 1.0) if "fixed" in result.cov_type else None
        return _continuous(result, "Gaussian", model.weights, scale)
    if kind in ("Logit", "Probit"):
        return _binomial(result, np.ones(len(y)))._replace(link=kind.lower())
    if kind == "GLM":
        found = _glm(result)
        return found._replace(link=_link(result, *ends_of(found.family, found.mean)))
    counts = _counts(result, y)
    if kind.endswith("Poisson"):
        return ResponseFamily(counts, Poisson(), "mu")
    main = getattr(model, "model_main", model)
    form = f"nb{main.parameterization:g}" if kind.endswith("P") else main.loglike_method
    if form == "geometric":
        return ResponseFamily(counts, NegativeBinomial(size=1.0), "mu")
    if form == "nb1":
        return ResponseFamily(counts, LinearNegativeBinomial(), "mu", alpha=("dispersion", 1))
    if form == "nb2":
        return ResponseFamily(counts, NegativeBinomial(), "mu", alpha=("size", -1))
    raise refusal(result, f"its variance has the power {form[2:]}. Fit with p=1 or p=2")


def _glm(result: Any) -> ResponseFamily:
    model, kind = result.model, type(result.model.family).__name__
    weights, y = np.asarray(model.var_weights, dtype=float), np.asarray(model.endog, dtype=float)
    if kind == "Binomial":
        if (weights != 1).any() and ((model.n_trials != 1).any() or np.isin(y, (0, 1)).all()):
            raise refusal(
                result,
                "its var_weights can be read only as the numbers of trials behind proportions, "
                "and the response is not such. If they count equal rows, pass them as freq_weights",
            )
        return _binomial(result, model.n_trials * weights)
    if kind in ("Poisson", "NegativeBinomial"):
        if (weights != 1).any():
            raise refusal(
                result,
                "with var_weights, counts have no distribution to test. For rates, fit the counts "
                "themselves with exposure=; for repeated rows, use freq_weights",
            )
        family = Poisson() if kind == "Poisson" else NegativeBinomial(size=1 / model.family.alpha)
        return ResponseFamily(_counts(result, y), family, "mu")
    # The result does not record whether its scale was given, but an estimate is one of these.
    estimates = np.array([result.pearson_chi2, result.deviance]) / result.df_resid
    estimated = np.isclose(float(result.scale), estimates, rtol=1e-6, atol=0).any()
    return _continuous(result, kind, weights, None if estimated else float(result.scale))


def _continuous(result: Any, kind: str, weights: Any, scale: float | None) -> ResponseFamily:
    """The variance of a row is proportional to scale / weight."""
    y = np.asarray(result.model.endog, dtype=float)
    weights = np.broadcast_to(np.asarray(weights, dtype=float), y.shape)
    if not (weights > 0).all():
        raise refusal(result, "some of its weights are not positive. Drop those rows and fit again")
    families = {"Gaussian": Normal, "Gamma": GammaByMean, "InverseGaussian": InverseGaussian}
    mean, spread, power = ("loc", "scale", 0.5) if kind == "Gaussian" else ("mu", "dispersion", 1)
    if (weights == 1).all():
        return ResponseFamily(y, families[kind](**{spread: scale and scale**power}), mean)
    offset = power * np.log((scale or 1.0) / weights)
    return ResponseFamily(y, families[kind](), mean, None, (spread, offset), scale is not None)


def _binomial(result: Any, trials: HostArray) -> ResponseFamily:
    successes = np.asarray(result.model.endog, dtype=float) * trials
    if not (_is_whole(trials) and _is_whole(successes) and trials.min() >= 1):
        raise refusal(
            result,
            "its response is fractional, and not a whole number of successes in one or more "
            "trials, so the binomial is only a quasi-likelihood. Fit a binomial GLM to two "
            "columns, successes and failures. For true fractions, use a models.Beta regression",
        )
    n = np.round(trials) if np.ptp(trials) else round(trials[0])
    return ResponseFamily(np.round(successes), Binomial(n), "p")


def _counts(result: Any, y: HostArray) -> HostArray:
    if not _is_whole(y) or y.min() < 0:
        raise refusal(
            result,
            "its response is fractional or negative, and not counts, so the fit is only a "
            "quasi-likelihood. For rates, fit the counts with exposure=; for amounts, a Gamma GLM",
        )
    return np.round(y)


def _is_whole(values: HostArray) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=1e-7, atol=1e-6))


def _link(result: Any, low: float, high: float) -> Link:
    link = result.model.family.link
    name = type(link).__name__.lower().replace("_", "")
    if type(link).__module__.startswith("statsmodels."):
        if name in _LINKS:
            return named_link(_LINKS[name], low, high)
        if name == "power" and link.power:
            return replace(named_link("identity", 0.0, high), power=1 / link.power)
        if name in ("negativebinomial", "nbinom"):
            return Link("nbinom", (0.0, 1 / link.alpha), ends_at_zero=True)
        if name == "cdflink" and link.dbn.name in ("norm", "cauchy", "logistic"):
            return Link({"norm": "probit", "cauchy": "cauchit", "logistic": "logit"}[link.dbn.name])
    raise refusal(
        result,
        f"its link, {type(link).__name__}, is not one that cgof knows. Write the mean as a "
        "function, in models.Regression",
    )
