"""Trends in extreme values, the multinomial logit, and comparisons of regressions."""

import numpy as np
import pytest
from scipy import optimize, stats

import cgof
from cgof import models

FEW = {"n_resamples": 39, "rng": 0}
YEAR = np.arange(80.0)


@pytest.mark.parametrize("c", [-0.3, 0.2])
def test_a_trend_in_maxima_is_fitted_by_maximum_likelihood(rng, c):
    peaks = stats.genextreme.rvs(c, 30 + 0.3 * YEAR, 2, random_state=rng)
    result = cgof.composite_test(peaks, models.Regression(stats.genextreme, loc=YEAR), **FEW)

    def loss(t):
        return -stats.genextreme.logpdf(peaks, t[0], t[1] + t[2] * YEAR, t[3]).sum()

    best = optimize.minimize(loss, [0, 30, 0.3, 2], method="Nelder-Mead")
    assert not result.reject
    assert result.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    flood = stats.genextreme.ppf(0.99, best.x[0], best.x[1] + best.x[2] * YEAR, best.x[3])
    np.testing.assert_allclose(result.distribution.ppf(0.99), flood, rtol=1e-3)


def test_a_missed_bend_in_maxima_is_found(rng):
    peaks = stats.genextreme.rvs(-0.1, 30 + ((YEAR - 40) / 15) ** 2, 2, random_state=rng)
    model = models.Regression(stats.genextreme, loc={"year": YEAR})
    assert "year" in cgof.composite_test(peaks, model, **FEW).departure


def test_a_pareto_needs_its_threshold_and_warns_of_an_abrupt_end(rng):
    def check(c, family):
        excess = stats.genpareto.rvs(c, 0, np.exp(YEAR / 80), random_state=rng)
        return cgof.composite_test(excess, models.Regression(family, scale=YEAR), **FEW)

    above_zero = models.from_scipy(stats.genpareto, loc=0)
    assert check(0.1, above_zero).params["scale"][1] == pytest.approx(1 / 80, abs=0.012)
    with pytest.warns(UserWarning, match="doubtful") as caught:
        check(-0.8, above_zero)
    assert "regular only for" in str(caught[0].message)
    with pytest.raises(ValueError, match="loc=0"):
        check(0.1, stats.genpareto)


def test_a_trend_in_maxima_on_any_backend(asarray, rng):
    peaks = asarray(stats.genextreme.rvs(-0.1, 30 + 0.05 * YEAR, 2, random_state=rng))
    result = cgof.composite_test(peaks, models.Regression(stats.genextreme, loc=YEAR), **FEW)
    assert not result.reject


@pytest.fixture
def smf():
    return pytest.importorskip("statsmodels.formula.api")


def choices(rng, effects):
    return np.argmax(np.outer(effects, [0, 1, -1]) + rng.gumbel(size=(len(effects), 3)), axis=1)


def test_the_multinomial_logit_is_that_of_statsmodels(smf, frame, rng):
    frame["y"] = choices(rng, frame.e)
    fit = smf.mnlogit("y ~ a + g", frame).fit(disp=0)
    result = cgof.composite_test(fit, **FEW)
    assert not result.reject
    assert result.aic == pytest.approx(fit.aic)
    assert result.coefficients["2: a"] == pytest.approx(fit.params.loc["a", 1], abs=1e-5)
    names = np.array(["bike", "bus", "car"])[frame.y]
    own = cgof.composite_test(names, models.Regression(models.Categorical(), p=frame[["a", "g"]]))
    assert own.coefficients["car: a"] == pytest.approx(result.coefficients["2: a"], abs=1e-5)


def test_a_missed_bend_in_the_odds_is_found(smf, frame, rng):
    frame["y"] = choices(rng, frame.a**2 - 1)
    fits = [smf.mnlogit(f"y ~ {terms}", frame).fit(disp=0) for terms in ("a", "I(a**2)")]
    assert "Where a is" in cgof.composite_test(fits[0], **FEW).departure
    assert cgof.compare(fits, **FEW).plausible == ["y ~ I(a**2)"]


def test_compare_searches_each_along_the_covariates_of_all(smf, frame, rng):
    frame["y"] = frame.a + rng.normal(size=len(frame))
    fits = [smf.ols(formula, frame).fit() for formula in ("y ~ 1", "y ~ b", "y ~ a")]
    assert not cgof.composite_test(fits[0], **FEW).reject
    table = cgof.compare(fits, **FEW)
    assert table.plausible == ["y ~ a"]
    assert "effect of a" in table["y ~ 1"].departure
    assert table["Normal regression 2"] is table["y ~ b"]


def test_compare_labels_by_terms_and_searches_plain_families_too(frame, rng):
    y = frame.a + rng.normal(size=len(frame))
    right = models.Regression(
        models.Normal(), loc=frame[["a", "g"]].assign(a=frame.a.mask(frame.index < 3))
    )
    others = models.Normal(), models.Regression(models.StudentT(), loc=frame[["b"]])
    with pytest.warns(UserWarning, match="Missing covariates"):
        table = cgof.compare(y, [*others, right], nan_policy="omit", **FEW)
    assert table.plausible == ["Normal regression: loc ~ a + g"]
    assert table["Normal"].n_omitted == 0
