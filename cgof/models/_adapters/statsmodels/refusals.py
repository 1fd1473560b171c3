"""The statsmodels fits that no honest p-value can be given for, each with its reason."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof.models._adapters import comes_from

_MOST_CATEGORIES = 100
_COUNT_FAMILIES = ("Binomial", "Poisson", "NegativeBinomial")
_FAMILIES = ("Gaussian", "Gamma", "InverseGaussian", *_COUNT_FAMILIES)

_PENALISED = (
    "it is a penalised fit, and the test refits by plain maximum likelihood, which would check "
    "another model. Use .fit() with no penalty, or check its predictions on held-out rows with "
    "a function in models.Regression"
)
_NO_LIKELIHOOD = "it has no likelihood, and so no distribution to test. Fit OLS or a GLM"
_REASONS = {
    "_BayesMixedGLM": "it is a Bayesian fit of a mixed model, and the test refits by maximum "
    "likelihood. State the model with models.Mixed(regression, groups)",
    "GEE": "GEE states no likelihood. Fit a GLM with the same formula, family and offset, and call "
    "composite_test(glm_fit, groups=gee_fit.model.groups), with serial=True if each is a series",
    "PenalizedMixin": _PENALISED,
    "GLS": "its errors are correlated, and the test needs independent rows. For unequal variances "
    "alone, use WLS",
    "TimeSeriesModel": "it is a model of a series, and no Regression. Pass it to composite_test as "
    "it is",
    "RLM": _NO_LIKELIHOOD,
    "QuantReg": _NO_LIKELIHOOD,
    "PHReg": "a Cox model has only a partial likelihood. Test a parametric model, such as "
    "models.Regression(models.Weibull(), scale=covariates)",
}


def check_testable(result: Any, supported: tuple[str, ...]) -> None:
    if not comes_from(result, "statsmodels"):
        raise TypeError(
            "A fitted statsmodels result is needed, such as smf.ols(...).fit(), not "
            f"{type(result).__name__}."
        )
    if not hasattr(result, "model") or not hasattr(result, "params"):
        raise TypeError(
            f"This {type(result).__name__} is not a fitted result. Call its .fit() and pass that."
        )
    if reason := _wrong_model(result.model, supported) or _wrong_fit(result):
        raise refusal(result, reason)


def refusal(result: Any, reason: str) -> ValueError:
    return ValueError(f"This {type(result.model).__name__} fit cannot be tested: {reason}.")


def _wrong_model(model: Any, supported: tuple[str, ...]) -> str | None:
    for kind in type(model).__mro__:
        if kind.__name__ in _REASONS:
            return _REASONS[kind.__name__]
    # A subclass may have changed the likelihood in any way.
    if not _is_one_of(model, supported):
        return (
            f"cgof reads only {', '.join(supported)}. Write any other model with models.Regression"
        )
    if type(model).__name__ == "GLM" and not _is_one_of(model.family, _FAMILIES):
        return (
            f"its {type(model.family).__name__} family has no likelihood that can be evaluated "
            f"exactly. Use one of {', '.join(_FAMILIES)}; for amounts with exact zeros, use "
            "models.Regression(models.ZeroInflated(models.Gamma()), ...)"
        )
    if model.endog is None or model.exog is None:
        return "it holds no covariates or no data, as after remove_data(). Fit it again"
    if np.ndim(model.endog) != 1:
        return "it has several responses. Fit and test one at a time"
    if type(model).__name__ == "OrderedModel":
        return _wrong_categories(np.bincount(model.endog, minlength=model.k_levels), model.labels)
    return None


def _wrong_categories(counts: HostArray, labels: Any) -> str | None:
    if not counts.all():
        return (
            f"no row is in the category {labels[counts.argmin()]!r}, so its threshold has no "
            "estimate. Drop it with .cat.remove_unused_categories(), and fit again"
        )
    if len(counts) > _MOST_CATEGORIES:
        return (
            f"its response has {len(counts):,} categories, and the limit is {_MOST_CATEGORIES}. "
            "Merge them, or fit a model of a measurement or a count"
        )
    return None


def _wrong_fit(result: Any) -> str | None:
    kind = type(result).__name__
    if kind.startswith(("L1", "Regularized")) or getattr(result, "regularized", False):
        return _PENALISED
    if hasattr(result, "constraints"):
        return (
            "it was fitted under constraints, which the test's refits would not keep. Build them "
            "into the covariates and the offset, and fit again"
        )
    family = type(getattr(result.model, "family", None)).__name__
    if family in _COUNT_FAMILIES and float(result.scale) != 1:
        return (
            f"its scale of {float(result.scale):.3g} makes it a quasi-likelihood fit, which gives "
            "no distribution to test. Fit with the default scale, or model the extra spread, as "
            "a negative binomial does"
        )
    if not np.isfinite(np.asarray(result.params)).all():
        return (
            "its coefficients are not finite. Check the data for missing values (missing='drop'), "
            "and that the fit converged"
        )
    return None


def _is_one_of(value: Any, names: tuple[str, ...]) -> bool:
    return type(value).__name__ in names and type(value).__module__.startswith("statsmodels.")
