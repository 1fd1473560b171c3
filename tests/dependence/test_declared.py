"""`serial=` and `groups=` keep the level on dependent rows, and still find a misfit."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

import cgof
from cgof import models
from tests.calibration import dependence as cases
from tests.calibration.dependence import GROUP, grouped, series

QUICK = {"n_resamples": 39, "rng": 0}


def pvalues(case, runs, declare=True):
    found = []
    for seed in range(runs):
        data, model, options = case(np.random.default_rng(seed))
        with warnings.catch_warnings(action="ignore"):
            options = options if declare else {}
            found.append(cgof.composite_test(data, model, **options, n_resamples=39, rng=seed))
    return np.array([each.pvalue for each in found])


@pytest.mark.parametrize(
    "case",
    [
        cases.in_series(cases.line, 0.8),
        cases.in_series(cases.counts, 0.9),
        cases.in_groups(cases.logistic, 0.5),
        cases.in_groups(cases.predicted_chances, 0.5),
    ],
)
def test_p_values_are_uniform_where_a_plain_test_rejects(case):
    """At a rate of 5%, 6 of 25 has a chance of 0.1%. The mean has a standard error of 0.06."""
    p = pvalues(case, 25)
    assert np.sum(p <= 0.05) < 6 and 0.32 < p.mean() < 0.7
    assert np.sum(pvalues(case, 10, declare=False) <= 0.05) >= 3


def test_a_wrong_shape_is_found_on_any_backend(rng, asarray):
    x = asarray(stats.gamma(2).ppf(ndtr(series(rng, 300, 0.6))))
    assert cgof.composite_test(x, models.Normal(), serial=True, **QUICK).reject


def test_a_missed_curve_is_found_among_groups(rng):
    x = rng.normal(size=len(GROUP))
    model = models.Regression(models.Normal(), loc=x)
    result = cgof.composite_test(x**2 / 3 + grouped(rng, GROUP, 0.5), model, groups=GROUP, **QUICK)
    assert result.reject and "curve" in result.departure and not result.warnings
    assert pickle.loads(pickle.dumps(result)).departure == result.departure


def test_labels_may_have_any_names_and_rows_any_order(rng):
    x, order = grouped(rng, GROUP, 0.5), np.arange(600).reshape(30, 20).T.ravel()
    named = np.array([f"school {29 - each}" for each in GROUP])
    plain, renamed, interleaved = (
        cgof.composite_test(data, models.Normal(), groups=labels, **QUICK)
        for data, labels in [(x, GROUP), (x, named), (x[order], GROUP[order])]
    )
    assert plain.pvalue == renamed.pvalue
    assert plain.misfit == pytest.approx(interleaved.misfit)


def test_the_bounds_of_the_misfit_widen_as_theory_says(rng):
    x = series(rng, 5000, 0.8)
    plain, serial = (
        cgof.composite_test(x, models.Normal(), serial=s, **QUICK) for s in (False, True)
    )
    margins = [each.misfit.high - each.misfit[0] for each in (plain, serial)]
    assert margins[1] / margins[0] == pytest.approx(np.sqrt(1.8 / 0.2), rel=0.2)


def test_groups_that_were_sorted_count_in_full(rng):
    """Pairs with a correlation of 0.5 have a design effect of 1.5."""
    pair = np.arange(2000) // 2
    x = grouped(rng, pair, 0.5).reshape(-1, 2)
    with pytest.warns(UserWarning, match="merely sorted"):
        x = x[np.argsort(x.sum(axis=1))].ravel()
        text = str(cgof.composite_test(x, models.Normal(), groups=pair, **QUICK))
    assert 1000 < int(re.search(r"worth about (\S+)", text)[1].replace(",", "")) < 1600


def test_compare_gives_each_family_its_own_test(rng):
    x = stats.gamma(3).ppf(ndtr(series(rng, 400, 0.6)))
    comparison = cgof.compare(x, [models.Normal(), models.Gamma()], serial=True, **QUICK)
    alone = cgof.composite_test(x, models.Gamma(), serial=True, **QUICK)
    assert comparison.plausible == ["Gamma"] and comparison["Gamma"].pvalue == alone.pvalue


def test_doubtful_cases_warn(rng):
    backwards = pd.Series(series(rng, 100, 0.3), pd.date_range("2020", periods=100)[::-1])
    few = np.repeat(np.arange(4), 50)
    for data, options, text in [
        (cases.volatile(rng, 1000), {"serial": True}, "do not copy"),
        (np.cumsum(rng.normal(size=200)), {"serial": True}, "too short"),
        (grouped(rng, few, 0.5), {"groups": few}, "too few groups"),
        (backwards, {"serial": True}, "not in time order"),
    ]:
        with pytest.warns(UserWarning) as caught:
            cgof.composite_test(data, models.Normal(), **options, **QUICK)
        assert any(text in str(each.message) for each in caught), text


def test_a_panel_is_in_time_order_within_each_group(rng):
    x = pd.Series(rng.normal(size=600), np.tile(pd.date_range("2020", periods=20), 30))
    assert not cgof.composite_test(x, models.Normal(), serial=True, groups=GROUP, **QUICK).warnings


@pytest.mark.parametrize("test", [cgof.composite_test, cgof.ksd_test, cgof.compare])
@pytest.mark.parametrize(
    ("shape", "options", "text"),
    [
        (600, {"groups": GROUP[1:]}, "groups has 599"),
        (600, {"groups": np.where(GROUP == 3, np.nan, GROUP)}, "20 missing values in groups"),
        (600, {"groups": np.ones(600)}, "only one group"),
        (600, {"serial": 2}, "True or False"),
        (6, {"serial": True}, "too short"),
        ((4, 100, 2), {"serial": True}, r"groups=np\.repeat"),
        ((4, 100, 2), {}, r"groups=np\.repeat"),
        ((16, 400), {"serial": True}, r"groups=np\.repeat"),
    ],
)
def test_bad_input(rng, test, shape, options, text):
    model = [models.Normal()] if test is cgof.compare else models.Normal()
    with pytest.raises((ValueError, TypeError), match=text):
        test(rng.normal(size=shape), model, **options)


def test_a_constant_series_is_refused():
    with pytest.raises(ValueError, match="constant"):
        cgof.composite_test(np.ones(50), models.Poisson(), serial=True)


def test_other_models_are_pointed_to_process(rng):
    def sample(params, rng, n):
        return rng.normal(size=(n, 2))

    for model in cgof.Model(init={}, sample=sample), cgof.Process(sample=sample):
        with pytest.raises(ValueError, match=r"cgof\.Process"):
            cgof.composite_test(rng.normal(size=(50, 2)), model, serial=True)
    x, y = rng.normal(size=(2, 600))
    with pytest.raises(ValueError, match="leave them out"):
        mixed = models.Mixed(models.Regression(models.Normal(), loc=x), GROUP)
        cgof.composite_test(y, mixed, groups=GROUP)


@pytest.fixture
def pupils(rng):
    x = rng.normal(size=600)
    return pd.DataFrame({"x": x, "y": x + grouped(rng, GROUP, 0.3), "school": GROUP})


@pytest.fixture
def sm():
    return pytest.importorskip("statsmodels.api")


@pytest.mark.filterwarnings("ignore:The rows seem")
def test_a_robust_covariance_names_the_argument(pupils, sm):
    model = sm.formula.ols("y ~ x", pupils)
    for cov_type, keywords, options, text in [
        ("cluster", {"groups": GROUP}, {"groups": pupils.school}, "'cluster'.*groups="),
        ("HAC", {"maxlags": 3}, {"serial": True}, "'HAC'.*serial=True"),
    ]:
        fit = model.fit(cov_type=cov_type, cov_kwds=keywords)
        with pytest.warns(UserWarning, match=text):
            cgof.composite_test(fit, **QUICK)
        assert "cov_type" not in str(cgof.composite_test(fit, **options, **QUICK))


def test_groups_follow_the_rows_that_a_formula_kept(pupils, sm):
    pupils.loc[[3, 70], "x"] = np.nan
    fit = sm.formula.ols("y ~ x", pupils).fit()
    whole, kept = (
        cgof.composite_test(fit, groups=frame.school, **QUICK)
        for frame in (pupils, pupils.dropna())
    )
    assert whole.statistic == kept.statistic


def test_the_call_that_replaces_gee_runs(pupils, sm):
    gee_fit = sm.formula.gee("y ~ x", "school", pupils).fit()
    with pytest.raises(ValueError, match=r"groups=gee_fit\.model\.groups"):
        cgof.composite_test(gee_fit)
    glm_fit = sm.formula.glm("y ~ x", pupils, family=sm.families.Gaussian()).fit()
    assert not cgof.composite_test(glm_fit, groups=gee_fit.model.groups, **QUICK).reject
