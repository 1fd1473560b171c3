"""The fit of a mixed model, against statsmodels, dense matrices and plain integration."""

import warnings

import numpy as np
import pytest
from scipy import integrate, special, stats

import cgof
from cgof.models import Binomial, Mixed, NegativeBinomial, Normal, Poisson, Regression

FEW = {"n_resamples": 19, "rng": 0}

RNG = np.random.default_rng(3)
GROUP = RNG.permutation(np.repeat(np.arange(24), RNG.integers(1, 10, 24)))
X, NOISE = RNG.normal(size=(2, len(GROUP)))
U, V = RNG.normal(size=(2, 24))[:, GROUP]
Y = 3 + X + U + (0.4 * U + 0.6 * V) * X + 0.7 * NOISE
LINE = Regression(Normal(), loc={"x": X})


def mixedlm(reml=True, **options):
    smf = pytest.importorskip("statsmodels.formula.api")
    frame = pytest.importorskip("pandas").DataFrame({"y": Y, "x": X, "site": GROUP})
    with warnings.catch_warnings(action="ignore"):
        return smf.mixedlm("y ~ x", frame, groups="site", **options).fit(reml=reml, gtol=1e-9)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("re_formula", [None, "~x", "0 + x"])
def test_the_estimates_are_those_of_statsmodels(reml, re_formula):
    theirs = mixedlm(reml, re_formula=re_formula)
    with warnings.catch_warnings(action="ignore"):  # So fine a gtol may pass for a failure.
        result = cgof.composite_test(theirs, **FEW)
    assert dict(result.coefficients) == pytest.approx(theirs.fe_params.to_dict(), rel=1e-4)
    assert result.params["scale"] ** 2 == pytest.approx(theirs.scale, rel=1e-4)
    np.testing.assert_allclose(result.params["group_cov"], theirs.cov_re, rtol=1e-4)
    assert result.estimator == ("reml" if reml else "mle")
    assert result.aic == pytest.approx(mixedlm(False, re_formula=re_formula).aic, abs=1e-4)


@pytest.mark.parametrize("dtype", ["float32"], indirect=True)
def test_the_normal_likelihood_is_that_of_the_whole_covariance_matrix(asarray, dtype):
    result = cgof.composite_test(asarray(Y), Mixed(LINE, GROUP, slopes={"x": X}), **FEW)
    params, design = result.to_dict()["params"], np.column_stack([np.ones(len(X)), X])
    cov = (design @ params["group_cov"] @ design.T) * np.equal.outer(GROUP, GROUP)
    whole = stats.multivariate_normal(
        design @ params["loc"], cov + params["scale"] ** 2 * np.eye(len(X))
    )
    assert result.log_likelihood == pytest.approx(whole.logpdf(Y), abs=1e-2)
    assert result.aic == pytest.approx(12 - 2 * result.log_likelihood)
    assert result.converged
    assert not result.reject


def integrated(log_mass, y, intercept, slope, spread, *others):
    effects = np.linspace(-7, 7, 4001)
    logs = log_mass(y[:, None], intercept + slope * X[:, None] + spread * effects, *others)
    by_group = np.equal.outer(np.arange(24), GROUP) @ logs + stats.norm.logpdf(effects)
    return np.log(integrate.trapezoid(np.exp(by_group), effects)).sum()


def check_maximum(result, log_mass, y, *others):
    spread = np.sqrt(result.to_dict()["params"]["group_cov"][0][0])
    best = np.array([*result.coefficients.values(), spread, *others])
    peak = integrated(log_mass, y, *best)
    assert result.log_likelihood == pytest.approx(peak, abs=1e-4)
    for step in 0.003 * np.vstack([np.diag(best), -np.diag(best)]):
        assert integrated(log_mass, y, *best + step) < peak


@pytest.mark.parametrize("level", [pytest.param(0.5, marks=pytest.mark.library("numpy")), 7])
def test_the_poisson_fit_is_the_maximum_of_the_integral(float64, rng, level):
    y = rng.poisson(np.exp(level + 0.3 * X + 0.8 * U))
    model = Mixed(Regression(Poisson(), mu={"x": X}), GROUP)
    result = cgof.composite_test(float64(y), model, **FEW)
    check_maximum(result, lambda y, eta: stats.poisson.logpmf(y, np.exp(eta)), y)
    assert result.n_failed == 0


@pytest.mark.parametrize(("trials", "spread"), [(1, 3.0), (12, 1.0)])
def test_the_binomial_fit_is_the_maximum_of_the_integral(rng, trials, spread):
    y = rng.binomial(trials, special.expit(1 + X + spread * U))
    result = cgof.composite_test(y, Mixed(Regression(Binomial(trials), p={"x": X}), GROUP), **FEW)
    check_maximum(result, lambda y, eta: stats.binom.logpmf(y, trials, special.expit(eta)), y)


def test_the_negative_binomial_fit_is_the_maximum_of_the_integral(rng):
    def log_mass(y, eta, size):
        return stats.nbinom.logpmf(y, size, size / (size + np.exp(eta)))

    y = rng.negative_binomial(2, 2 / (2 + np.exp(1.5 + 0.3 * X + 0.7 * U)))
    model = Mixed(Regression(NegativeBinomial(), mu={"x": X}), GROUP)
    result = cgof.composite_test(y, model, **FEW)
    check_maximum(result, log_mass, y, float(result.params["size"]))


@pytest.mark.parametrize(("family", "name"), [(Normal(), "loc"), (Poisson(), "mu")])
def test_a_variance_of_zero_is_an_ordinary_estimate(rng, family, name):
    y = rng.poisson(4.0, 80) if family.discrete else rng.normal(size=80)
    alike = np.argsort(np.argsort(y)) % 10  # Each group has one value from each eighth.
    result = cgof.composite_test(y, Mixed(Regression(family, **{name: {}}), alike), **FEW)
    alone = cgof.composite_test(y, family, **FEW)
    assert result.params["group_cov"] == pytest.approx(0, abs=1e-6)
    assert result.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-6)
    assert (result.converged, result.n_failed, result.warnings) == (True, 0, ())


def test_compare_ranks_mixed_and_plain_regressions_by_maximum_likelihood():
    smf = pytest.importorskip("statsmodels.formula.api")
    with warnings.catch_warnings(action="ignore"):
        fits = {
            "plain": smf.ols("y ~ x", {"y": Y, "x": X}).fit(),
            "intercepts": mixedlm(),
            "slopes": mixedlm(re_formula="~x"),
        }
        table = cgof.compare(fits, **FEW)
    assert list(table) == ["slopes", "intercepts", "plain"]
    assert table["intercepts"].aic == pytest.approx(mixedlm(False).aic, abs=1e-4)
    assert table["plain"].aic == pytest.approx(fits["plain"].aic + 2, abs=1e-4)


def test_a_sample_has_new_effects_with_the_given_covariance(rng):
    group, x = np.divmod(np.arange(20_000), 2)
    model = Mixed(Regression(Normal(), loc={"x": x}), group, slopes={"x": x})
    params = {"loc": [1, 2], "scale": 1.0, "group_cov": [[4, -1], [-1, 2]]}
    pairs = model.sample(params, rng, len(x)).reshape(-1, 2)
    np.testing.assert_allclose(pairs.mean(axis=0), [1, 3], atol=0.1)
    np.testing.assert_allclose(np.cov(pairs.T), [[5, 3], [3, 5]], atol=0.25)


def test_variance_components_are_refused():
    with pytest.raises(ValueError, match="nested and crossed"):
        cgof.composite_test(mixedlm(vc_formula={"side": "0 + C(x > 0)"}))
