"""True and wrong regressions, and the usual checks of them."""

import warnings

import numpy as np
import statsmodels.api as sm
from scipy import special, stats
from statsmodels.stats.diagnostic import het_breuschpagan

import cgof
from cgof import models


def covariates(rng, n, k):
    """Return normal columns, of which every third is skewed and every fifth is 0 or 1."""
    x = rng.normal(size=(n, k))
    x[:, 2::3] = (rng.gamma(4, size=x[:, 2::3].shape) - 4) / 2
    x[:, 4::5] = np.sign(x[:, 4::5])
    return x, x @ (-1.0) ** np.arange(k) / np.sqrt(k)


def censored(times, limits):
    return cgof.Intervals(np.minimum(times, limits), np.where(times <= limits, times, np.inf))


def ones(rng, p):
    return 1.0 * (rng.random(len(p)) < p)


# Each gives the family, the parameter that varies, and the response for a predictor e.
TRUE = {
    "linear": (models.Normal(), "loc", lambda rng, e: rng.normal(e)),
    "logistic": (models.Binomial(1), "p", lambda rng, e: ones(rng, special.expit(e))),
    "Poisson": (models.Poisson(), "mu", lambda rng, e: rng.poisson(np.exp(1 + e / 2))),
    "censored Weibull": (
        models.Weibull(),
        "scale",
        lambda rng, e: censored(
            np.exp(e / 2) * rng.weibull(1.5, len(e)), rng.exponential(2.5, len(e))
        ),
    ),
    "negative binomial": (
        models.NegativeBinomial(),
        "mu",
        lambda rng, e: rng.negative_binomial(2, 2 / (2 + np.exp(1 + e / 2))),
    ),
}


def follow_up_by_covariate(rng, e):
    """Censor the rows with long lives early."""
    times = np.exp(e / 2) * rng.weibull(1.5, len(e))
    return censored(times, rng.exponential(2.5 * np.exp(-e)))


def noise(rng, e):
    return rng.normal(size=len(e))


def counts(rng, logs):
    return rng.poisson(np.exp(logs))


# The views and weights were chosen on other misfits. Each is (fit, n, covariates, response).
WRONG = {
    "linear: square": ("linear", 120, 4, lambda r, x, e: e + 0.25 * x[:, 1] ** 2 + noise(r, e)),
    "linear: wave": ("linear", 150, 2, lambda r, x, e: e + 0.5 * np.cos(4 * x[:, 0]) + noise(r, e)),
    "linear: interaction": (
        "linear",
        120,
        5,
        lambda r, x, e: e + 0.35 * x[:, 0] * x[:, 4] + noise(r, e),
    ),
    "linear: saturating link": ("linear", 150, 4, lambda r, x, e: 2 * np.tanh(e) + noise(r, e)),
    "linear: uneven spread": (
        "linear",
        120,
        4,
        lambda r, x, e: e + np.sqrt(1 + 1.5 * (x[:, 1] > 0)) * noise(r, e),
    ),
    "linear: heavy tails": ("linear", 120, 4, lambda r, x, e: e + r.laplace(size=len(e))),
    "linear: skew": ("linear", 120, 4, lambda r, x, e: e + r.gumbel(size=len(e))),
    "logistic: square": (
        "logistic",
        400,
        4,
        lambda r, x, e: ones(r, special.expit(e + 0.4 - 0.3 * x[:, 1] ** 2)),
    ),
    "logistic: wave": (
        "logistic",
        400,
        2,
        lambda r, x, e: ones(r, special.expit(e + 0.6 * np.cos(3 * x[:, 0]))),
    ),
    "logistic: interaction": (
        "logistic",
        400,
        4,
        lambda r, x, e: ones(r, special.expit(e - 0.4 * x[:, 0] * x[:, 3])),
    ),
    "logistic: log-log link": (
        "logistic",
        800,
        4,
        lambda r, x, e: ones(r, np.exp(-np.exp(-1.5 * e))),
    ),
    "Poisson: square": (
        "Poisson",
        150,
        4,
        lambda r, x, e: counts(r, 1 + e / 2 - 0.13 * x[:, 0] ** 2),
    ),
    "Poisson: interaction": (
        "Poisson",
        150,
        4,
        lambda r, x, e: counts(r, 1 + e / 2 + 0.14 * x[:, 1] * x[:, 3]),
    ),
    "Poisson: square-root link": ("Poisson", 150, 4, lambda r, x, e: r.poisson((2 + 0.6 * e) ** 2)),
    "Poisson: overdispersion": (
        "Poisson",
        150,
        4,
        lambda r, x, e: counts(r, 1 + e / 2 + 0.33 * noise(r, e)),
    ),
    "Poisson: extra zeros": (
        "Poisson",
        150,
        4,
        lambda r, x, e: counts(r, 1.3 + e / 2) * (r.random(len(e)) > 0.04),
    ),
}


def fitted(kind, y, x):
    design = sm.add_constant(x)
    if kind == "linear":
        return sm.OLS(y, design).fit()
    return (sm.Logit if kind == "logistic" else sm.Poisson)(y, design).fit(disp=0)


def link_test(kind, fit):
    """Pregibon's test, or Ramsey's: add the square of the fitted predictor."""
    x = fit.model.exog
    return fitted(
        kind, fit.model.endog, np.column_stack([x[:, 1:], (x @ fit.params) ** 2])
    ).pvalues[-1]


def hosmer_lemeshow(fit):
    y, p = fit.model.endog, fit.predict()
    groups = np.array_split(np.argsort(p), 10)
    terms = [(y[g] - p[g]).sum() ** 2 / (p[g].sum() * (1 - p[g].mean())) for g in groups]
    return stats.chi2.sf(sum(terms), 8)


def usual_checks(kind, fit):
    """Return the p-value of each check that applies."""
    checks = {"link": link_test(kind, fit)}
    if kind == "linear":
        checks["Breusch-Pagan"] = het_breuschpagan(fit.resid, fit.model.exog)[1]
        checks["Shapiro-Wilk"] = stats.shapiro(fit.resid).pvalue
    elif kind == "logistic":
        checks["Hosmer-Lemeshow"] = hosmer_lemeshow(fit)
    else:
        checks["dispersion"] = stats.chi2.sf(np.sum(fit.resid_pearson**2), fit.df_resid)
    return checks


def checkmodel_pvalue(fit):
    """Join by Bonferroni's rule the p-values of the tests that `checkmodel` runs by default."""
    import checkmodel

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        report = checkmodel.check_model(fit)
    pvalues = [each.p_value for each in report.values() if each.p_value is not None]
    return len(pvalues) * min(pvalues)
