"""The distribution that each statsmodels model states for its response.

A model keeps any keyword that it is given as an attribute, also one that it then ignores. So each
class is asked only for what its own likelihood uses.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof.models._adapters.statsmodels.families import (
    BetaByMean,
    GammaByMean,
    Hurdle,
    InverseGaussian,
    LinearNegativeBinomial,
)
from cgof.models._adapters.statsmodels.links import read_link, standard_name
from cgof.models._adapters.statsmodels.refusals import refusal
from cgof.models._adapters.statsmodels.responses import (
    as_counts,
    as_repeats,
    as_successes,
    counts_behind,
    is_whole,
)
from cgof.models._adapters.statsmodels.stated import LinearPart, SharedPart, Spread, Stated
from cgof.models._families.binomial import Binomial
from cgof.models._families.negative_binomial import NegativeBinomial
from cgof.models._families.normal import Normal
from cgof.models._families.ordinal import Ordinal
from cgof.models._families.poisson import Poisson
from cgof.models._families.truncated import Truncated
from cgof.models._families.zero_inflated import ZeroInflated
from cgof.models._model import Model
from cgof.models._regression.links import Link

_IDENTITY, _LOG = Link("identity"), Link("log")


def stated_by(result: Any) -> Stated:
    return _READERS[type(result.model).__name__](result, _floats(result.params))


def _floats(values: Any) -> HostArray:
    return np.array(values, dtype=float)


def _part(model: Any, link: Link, *applied: str, first: int = 0) -> LinearPart:
    """`applied` names the attributes that this class adds to its predictor."""
    given = [each for name in applied if (each := getattr(model, name, None)) is not None]
    offset = sum(map(_floats, given), np.zeros(len(model.endog))) if given else None
    return LinearPart(_floats(model.exog), link, first, offset)


def _least_squares(result: Any, estimates: HostArray) -> Stated:
    model = result.model
    is_known = "fixed" in result.cov_type
    scale = result.cov_kwds.get("scale", 1.0) if is_known else result.scale
    weights = model.weights if type(model).__name__ == "WLS" else 1.0
    return _continuous(result, "Gaussian", _part(model, _IDENTITY), weights, scale, is_known)


def _continuous(
    result: Any, kind: str, part: LinearPart, weights: Any, scale: float, is_known: bool
) -> Stated:
    """The variance of a row is proportional to scale / weight."""
    y, model = _floats(result.model.endog), result.model
    weights = np.broadcast_to(_floats(weights), y.shape)
    if not (weights > 0).all():
        raise refusal(result, "some of its weights are not positive. Drop those rows and fit again")
    families = {"Gaussian": Normal, "Gamma": GammaByMean, "InverseGaussian": InverseGaussian}
    mean, name, power = ("loc", "scale", 0.5) if kind == "Gaussian" else ("mu", "dispersion", 1)
    factors = None if (weights == 1).all() else -power * np.log(weights)
    spread = Spread(name, float(scale) ** power, is_known, factors)
    family = families[kind](**{name: spread.value} if is_known and factors is None else {})
    return Stated(y, family, {mean: part}, model.predict(_floats(result.params)), spread=spread)


def _binary(result: Any, estimates: HostArray) -> Stated:
    model = result.model
    successes, _ = as_successes(result, np.ones(len(model.endog)))
    part = _part(model, Link(type(model).__name__.lower()), "offset")
    return Stated(successes, Binomial(1), {"p": part}, model.predict(estimates))


def _glm(result: Any, estimates: HostArray) -> Stated:
    model = result.model
    kind, y = type(model.family).__name__, _floats(model.endog)
    ends = {"Gaussian": (-np.inf, np.inf), "Binomial": (0.0, 1.0)}.get(kind, (0.0, np.inf))
    part = _part(model, read_link(result, model.family.link, *ends), "offset", "exposure")
    weights, frequencies = _floats(model.var_weights), _floats(model.freq_weights)
    if kind in ("Binomial", "Poisson") and not is_whole(y * model.n_trials * weights):
        # A share or a rate cannot be repeated, so these weights are its denominator.
        weights, frequencies = weights * frequencies, np.ones(len(y))
    means = model.predict(estimates)
    if kind == "Binomial":
        successes, trials = as_successes(result, weights)
        stated = Stated(successes, Binomial(trials), {"p": part}, means)
    elif kind == "Poisson" and (weights != 1).any():
        counts = counts_behind(result, weights)
        stated = Stated(counts, Poisson(), {"mu": _times(result, part, weights)}, means * weights)
    elif kind in ("Poisson", "NegativeBinomial"):
        family = Poisson() if kind == "Poisson" else NegativeBinomial(size=1 / model.family.alpha)
        stated = Stated(as_counts(result, weights), family, {"mu": part}, means)
    else:
        # The result does not record whether its scale was given, but an estimate is one of these.
        usual = np.array([result.pearson_chi2, result.deviance]) / result.df_resid
        is_known = not np.isclose(float(result.scale), usual, rtol=1e-6, atol=0).any()
        stated = _continuous(result, kind, part, weights, result.scale, is_known)
    return replace(stated, repeats=as_repeats(result, frequencies))


def _times(result: Any, rate: LinearPart, exposure: HostArray) -> LinearPart:
    """Return the predictor of the count, given that of the rate."""
    if rate.link.saturates or rate.link.name in ("logc", "nbinom"):
        raise refusal(result, "rates need a link that is a logarithm or a power. Fit with one")
    linked = rate.link.predictor(exposure)
    if rate.link.name == "log":
        return rate._replace(offset=linked if rate.offset is None else rate.offset + linked)
    offset = None if rate.offset is None else rate.offset * linked
    return rate._replace(design=rate.design * linked[:, None], offset=offset)


def _count_family(result: Any, main: Any, last: int) -> tuple[Model, dict[str, SharedPart]]:
    """Read a plain model of counts, whose alpha, if it has one, is the estimate at `last`."""
    kind = type(main).__name__
    if kind == "Poisson":
        return Poisson(), {}
    form = f"nb{main.parameterization:g}" if kind.endswith("P") else main.loglike_method
    if form == "geometric":
        return NegativeBinomial(size=1.0), {}
    if form == "nb1":
        return LinearNegativeBinomial(), {"dispersion": SharedPart(last, _IDENTITY)}
    if form == "nb2":
        return NegativeBinomial(), {"size": SharedPart(last, Link("inverse"))}
    raise refusal(result, f"its variance has the power {form[2:]}. Fit with p=1 or p=2")


def _counts(result: Any, estimates: HostArray, first: int = 0) -> Stated:
    model = result.model
    main = getattr(model, "model_main", model)
    family, shared = _count_family(result, main, len(estimates) - 1)
    part = _part(model, _LOG, "offset", "exposure", first=first)
    means = model.predict(estimates, **{} if main is model else {"which": "mean-main"})
    return Stated(as_counts(result), family, {"mu": part}, means, shared)


def _zero_inflated(result: Any, estimates: HostArray) -> Stated:
    model = result.model
    stated = _counts(result, estimates, model.exog_infl.shape[1])
    zero = LinearPart(_floats(model.exog_infl), Link(model.inflation))
    return replace(
        stated, family=ZeroInflated(stated.family), linear=stated.linear | {"zero": zero}
    )


def _truncated(result: Any, estimates: HostArray) -> Stated:
    model = result.model
    stated = _counts(result, estimates)
    if model.truncation < 0:
        return stated
    return replace(stated, family=Truncated(stated.family, low=model.truncation + 1))


def _hurdle(result: Any, estimates: HostArray) -> Stated:
    model = result.model
    first = model.exog.shape[1] + model.model1.model_main.k_extra
    zeros, of_zeros = _count_family(result, model.model1.model_main, first - 1)
    counts, shared = _count_family(result, model.model2.model_main, len(estimates) - 1)
    shared |= {f"zero_{name}": part for name, part in of_zeros.items()}
    linear = {"mu": _part(model, _LOG, first=first), "zero_mu": _part(model, _LOG)}
    means = model.predict(estimates, which="mean-main")
    return Stated(as_counts(result), Hurdle(counts, zeros), linear, means, shared)


def _beta(result: Any, estimates: HostArray) -> Stated:
    model = result.model
    mean = _part(model, read_link(result, model.link, 0.0, 1.0))
    link = read_link(result, model.link_precision, 0.0, np.inf)
    precision = LinearPart(_floats(model.exog_precision), link, mean.design.shape[1])
    linear = {"mu": mean, "precision": precision}
    return Stated(_floats(model.endog), BetaByMean(), linear, model.predict(estimates))


def _ordered(result: Any, estimates: HostArray) -> Stated:
    model = result.model
    family = Ordinal(model.k_levels, model.distr, standard_name(model.distr))
    # The first threshold, which follows the coefficients, serves as minus the intercept.
    first, part = model.exog.shape[1], _part(model, _IDENTITY, "offset")
    part = part._replace(design=np.column_stack([part.design, -np.ones(len(model.endog))]))
    shared = {name: SharedPart(first + k, _LOG) for k, name in enumerate(family.gaps, 1)}
    line = model.predict(estimates, which="linpred") - estimates[first]
    return Stated(_floats(model.endog), family, {"loc": part}, line, shared)


_READERS = {
    **dict.fromkeys(("OLS", "WLS"), _least_squares),
    "GLM": _glm,
    **dict.fromkeys(("Logit", "Probit"), _binary),
    **dict.fromkeys(("Poisson", "NegativeBinomial", "NegativeBinomialP"), _counts),
    **dict.fromkeys(("ZeroInflatedPoisson", "ZeroInflatedNegativeBinomialP"), _zero_inflated),
    **dict.fromkeys(("TruncatedLFPoisson", "TruncatedLFNegativeBinomialP"), _truncated),
    "HurdleCountModel": _hurdle,
    "BetaModel": _beta,
    "OrderedModel": _ordered,
}
SUPPORTED = tuple(_READERS)
