"""A statsmodels result is tested as the model that it is, or refused with the reason."""

import warnings

import numpy as np
import pytest
from scipy import special, stats

import cgof

sm = pytest.importorskip("statsmodels.api")
smf, families, links = sm.formula, sm.families, sm.families.links

from statsmodels.discrete.truncated_model import (  # noqa: E402
    HurdleCountModel,
    TruncatedLFNegativeBinomialP,
    TruncatedLFPoisson,
)
from statsmodels.othermod.betareg import BetaModel  # noqa: E402

TERMS = " ~ a + b + g"


@pytest.fixture
def data(frame):
    rng, mean = np.random.default_rng(2), np.exp(frame.e)
    trials, spread_out = rng.integers(2, 5, len(frame)), rng.negative_binomial(2, 1 / (1 + mean))
    successes, kept = rng.binomial(trials, special.expit(frame.e)), rng.random(len(frame)) > 0.3
    return frame.assign(
        w=trials,
        y=rng.normal(frame.e),
        one=1 * (rng.random(len(frame)) < special.expit(frame.e)),
        hits=successes,
        misses=trials - successes,
        share=successes / trials,
        count=rng.poisson(trials * mean),
        wide=spread_out,
        gaps=rng.poisson(3 * mean) * kept,
        wide_gaps=rng.negative_binomial(3, 1 / (1 + 2 * mean)) * kept,
        amount=rng.gamma(5, mean / 5),
        fraction=rng.beta(8 * special.expit(frame.e), 8 * special.expit(-frame.e)),
    )


def glm(data, response, family, **options):
    return smf.glm(response + TERMS, data, family=family, **options)


def design(data):
    return sm.add_constant(data[["a", "b"]], prepend=False)


def quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments)


def check(fit, **options):
    return cgof.composite_test(fit, **{"n_resamples": 19, "rng": 0} | options)


LONG = {"disp": 0, "maxiter": 500, "gtol": 1e-8}
FITS = {
    "OLS": lambda d: smf.ols("y ~ bs(a, df=4) + np.log(b) * g", d).fit(cov_type="HC1"),
    "arrays": lambda d: sm.OLS(d.y.to_numpy(), design(d).to_numpy()).fit(),
    "no constant": lambda d: sm.OLS(d.y, d[["a", "b"]]).fit(),
    "WLS": lambda d: smf.wls("y" + TERMS, d, weights=d.w).fit(),
    "missing": lambda d: smf.ols("y" + TERMS, d.assign(a=d.a.where(d.index % 9 > 0))).fit(),
    "Logit": lambda d: smf.logit("one" + TERMS, d, offset=d.b**2).fit(disp=0),
    "Probit": lambda d: smf.probit("one" + TERMS, d).fit(disp=0),
    "Poisson": lambda d: smf.poisson("count" + TERMS, d, exposure=d.w, offset=d.b**2).fit(disp=0),
    "nb2": lambda d: smf.negativebinomial("wide" + TERMS, d).fit(**LONG),
    "nb1": lambda d: sm.NegativeBinomial(d.wide, design(d), "nb1").fit(**LONG),
    "geometric": lambda d: sm.NegativeBinomial(d.wide, design(d), "geometric").fit(**LONG),
    "ZIP": lambda d: sm.ZeroInflatedPoisson(d.gaps, design(d), design(d), inflation="probit").fit(
        **LONG
    ),
    "ZINB": lambda d: sm.ZeroInflatedNegativeBinomialP(d.wide_gaps, design(d), exposure=d.w).fit(
        **LONG
    ),
    "trials": lambda d: glm(d, "hits + misses", families.Binomial(links.CLogLog())).fit(),
    "shares": lambda d: glm(d, "share", families.Binomial(links.Cauchy()), var_weights=d.w).fit(),
    "frequencies": lambda d: glm(
        d, "one", families.Binomial(links.LogLog()), freq_weights=d.w
    ).fit(),
    "root": lambda d: glm(d, "count", families.Poisson(links.Sqrt())).fit(),
    "power": lambda d: glm(d, "wide", families.NegativeBinomial(links.Power(0.3), 0.5)).fit(),
    "frozen link": lambda d: glm(d, "one", families.Binomial(links.CDFLink(stats.t(4)))).fit(),
    "other probit": lambda d: glm(d, "one", families.Binomial(links.Probit(stats.gumbel_r))).fit(),
    "beta": lambda d: BetaModel(d.fraction, design(d), design(d)[["b", "const"]]).fit(**LONG),
    "beta formula": lambda d: BetaModel.from_formula(
        "fraction" + TERMS, d, link=links.CLogLog(), link_precision=links.Identity()
    ).fit(**LONG),
    "truncated": lambda d: TruncatedLFPoisson(d["count"], design(d), offset=np.log(d.w)).fit(
        **LONG
    ),
    "truncated nb": lambda d: TruncatedLFNegativeBinomialP(
        d.wide_gaps, design(d), truncation=1
    ).fit(**LONG),
    "hurdle": lambda d: HurdleCountModel.from_formula("gaps" + TERMS, d).fit(**LONG),
    "hurdle nb": lambda d: HurdleCountModel(d.wide_gaps, design(d), dist="negbin").fit(**LONG),
    "given scale": lambda d: glm(d, "amount", families.Gamma(links.Log()), var_weights=d.w).fit(
        scale=0.5
    ),
}
# For these, statsmodels reports the likelihood at Pearson's estimate of the dispersion.
BY_MOMENTS = {
    "Gamma": lambda d: glm(d, "amount", families.Gamma()).fit(),
    "InverseGaussian": lambda d: glm(
        d, "amount", families.InverseGaussian(links.Log()), var_weights=d.w
    ).fit(),
    "log Gaussian": lambda d: glm(d, "amount", families.Gaussian(links.Log())).fit(),
}


@pytest.mark.parametrize("name", FITS | BY_MOMENTS)
def test_same_fit_under_the_same_names(name, data):
    fit = quietly((FITS | BY_MOMENTS)[name], data)
    result = check(fit)
    assert list(result.coefficients) == fit.model.exog_names
    np.testing.assert_allclose(list(result.coefficients.values()), fit.params, 1e-3, 2e-4)
    assert result.converged
    assert result.n_failed == 0
    if name == "shares":  # With var_weights, statsmodels leaves out the binomial coefficients.
        expected = stats.binom.logpmf(data.hits, data.w, fit.mu).sum()
        assert result.log_likelihood == pytest.approx(expected)
    elif name in FITS:
        assert result.log_likelihood == pytest.approx(fit.llf, abs=1e-4)
    else:
        assert fit.llf <= result.log_likelihood < fit.llf + 3


@pytest.mark.parametrize("name", ["Gamma", "InverseGaussian"])
def test_private_families_give_scipys_scores(name, data):
    fit = quietly(glm(data, "amount", getattr(families, name)(links.Log())).fit)
    result, mean = check(fit), np.asarray(fit.mu)
    dispersion = float(result.params["dispersion"])
    member = stats.invgauss(mean * dispersion, scale=1 / dispersion)
    if name == "Gamma":
        member = stats.gamma(1 / dispersion, scale=mean * dispersion)
    np.testing.assert_allclose(
        result.residuals(), special.ndtri(member.cdf(data.amount)), atol=1e-4
    )
    draws = result.family.sample(result.params, 0, len(data))
    assert stats.kstest(member.cdf(draws), "uniform").pvalue > 0.01


def test_from_statsmodels_is_the_same_test(data):
    fit = smf.poisson("count" + TERMS, data).fit(disp=0)
    model = cgof.models.from_statsmodels(fit)
    assert isinstance(model, cgof.models.Regression)
    assert check(data["count"], model=model).statistic == check(fit).statistic
    with pytest.raises(ValueError, match="indexes"):
        check(data["count"][::-1], model=model)


def test_a_misfit_names_the_variable_and_not_its_columns(data):
    data = data.assign(y=data.y + 2 * np.sin(5 * data.a), b=data.b.where(data.index > 3))
    result = check(smf.ols("y ~ a + I(a**2) + b + C(w)", data).fit(), n_resamples=99)
    assert result.departure.startswith("The model misses a curve in a.")


def test_a_linear_probability_model_is_rejected(data):
    with pytest.warns(UserWarning, match="only two values"):
        assert check(smf.ols("one" + TERMS, data).fit(), n_resamples=99).reject


def test_warns_where_statsmodels_stopped_early(data):
    fit = quietly(lambda: sm.Poisson(data["count"], design(data)).fit([0, 0, 0], maxiter=1, disp=0))
    with pytest.warns(UserWarning, match="statsmodels converged"):
        check(fit)


def without_data(fit):
    fit.remove_data()
    return fit


REFUSED = [
    ("GEE", lambda d: smf.gee("y ~ a", "g", d).fit()),
    ("correlated", lambda d: smf.gls("y ~ a", d).fit()),
    ("penalised", lambda d: smf.ols("y ~ a", d).fit_regularized(alpha=0.1)),
    ("penalised", lambda d: smf.ols("y ~ a", d).fit_regularized(alpha=0.1, refit=True)),
    ("penalised", lambda d: smf.logit("one ~ a", d).fit_regularized(alpha=1, disp=0)),
    ("no likelihood", lambda d: glm(d, "amount", families.Tweedie(var_power=1.5)).fit()),
    ("no likelihood", lambda d: smf.quantreg("y ~ a", d).fit()),
    ("reads only", lambda d: sm.GeneralizedPoisson.from_formula("wide ~ a", d).fit(disp=0)),
    ("quasi", lambda d: glm(d, "wide", families.Poisson()).fit(scale="X2")),
    ("constraints", lambda d: glm(d, "count", families.Poisson()).fit_constrained("a = b")),
    ("fractional", lambda d: glm(d, "share", families.Binomial()).fit()),
    ("fractional", lambda d: smf.logit("share ~ a", d).fit(disp=0)),
    ("fractional", lambda d: glm(d, "amount", families.Poisson()).fit()),
    ("freq_weights are not whole", lambda d: glm(d, "y", None, freq_weights=d.b).fit()),
    ("var_weights", lambda d: glm(d, "count", families.Poisson(), var_weights=d.w).fit()),
    ("var_weights", lambda d: glm(d, "one", families.Binomial(), var_weights=d.w).fit()),
    ("not positive", lambda d: smf.wls("y ~ a", d, weights=d.one).fit()),
    ("separated", lambda d: glm(d.assign(one=1 * (d.a > 0)), "one", families.Binomial()).fit()),
    ("remove_data", lambda d: without_data(smf.ols("y ~ a", d).fit())),
    (r"Call its \.fit\(\)", lambda d: smf.ols("y ~ a", d)),
    ("second argument", lambda d: d.y),
]


@pytest.mark.parametrize(("reason", "make"), REFUSED)
def test_refusals(reason, make, data):
    fit = quietly(make, data)
    with pytest.raises((ValueError, TypeError), match=reason):
        check(fit)
