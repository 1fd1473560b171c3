"""The test of a mixed model: its level, what it finds, what it takes and what it refuses."""

import json
import pickle

import numpy as np
import pytest
from scipy import special, stats

import cgof
from cgof.models import Binomial, Mixed, Normal, Poisson, Regression

QUICK = {"n_resamples": 99, "rng": 0}

RNG = np.random.default_rng(5)
GROUP, TIME = np.divmod(np.arange(480), 8)
X, E = RNG.normal(size=(2, 480))
U, V = RNG.normal(size=(2, 60))[:, GROUP]
Y = X + U + E
COLUMNS = {"x": X, "time": TIME}
LINE = Regression(Normal(), loc=COLUMNS)
MODEL = Mixed(LINE, {"site": [f"s{each}" for each in GROUP]})
SERIES = E.reshape(60, 8) @ np.linalg.cholesky(0.5 ** abs(TIME[:8, None] - TIME[:8])).T


def test_the_pvalues_of_a_true_model_are_uniform(rng):
    group = np.repeat(np.arange(12), [1, 3, 8] * 4)
    model = Mixed(Regression(Normal(), loc=X[:48]), group)
    draws = (spread * rng.normal(size=12)[group] + rng.normal(size=48) for spread in [0, 1] * 25)
    pvalues = [cgof.composite_test(y, model, n_resamples=19, rng=rng).pvalue for y in draws]
    assert stats.kstest(pvalues - rng.random(50) / 20, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("y", "said", "unsaid"),
    [
        (Y + 0.6 * V * X, "The slope of x varies by site", "serial"),
        (Y + 0.4 * V * TIME, "The slope of time varies by site", "serial"),
        (X + U + SERIES.ravel(), "There is serial correlation within each site", "slope"),
        (X + U + E * np.exp(0.5 * V), "The spread differs from one site to another", "slope"),
        (X + U + E * np.exp(0.4 * U), "The spread differs between groups, along", "slope"),
        (Y + 8 * (GROUP == 17), "One group is odd: site s17 lies", "not normal"),
        (X + 3 * np.sign(U) + E, "The groups' intercepts are not normal: they have light", "odd"),
        (X + 2 * U**2 + E, "The groups' intercepts are not normal: they are skewed", "odd"),
        (Y + 3 * np.bincount(GROUP, X)[GROUP] / 8, "The effect of x between groups", "slope"),
        (Y + 0.4 * X**2, "The model misses a curve in x", "site"),
    ],
    ids=lambda each: each[-24:] if isinstance(each, str) else "",
)
def test_a_fault_is_found_and_named(y, said, unsaid):
    result = cgof.composite_test(y, MODEL, **QUICK)
    assert result.departure.startswith(said)
    assert unsaid not in result.departure
    assert result.warnings == ()


def test_the_size_of_a_missing_slope_is_that_of_the_larger_model():
    y = Y + 0.4 * V * TIME
    told = cgof.composite_test(y, MODEL, **QUICK).departure.split("about ")[1].split()[0]
    mended = cgof.composite_test(y, Mixed(LINE, GROUP, slopes={"time": TIME}), **QUICK)
    assert float(told.rstrip(".")) == pytest.approx(mended.params["group_cov"][1, 1] ** 0.5, 0.1)
    assert mended.pvalue > 0.01


def test_the_size_of_a_curve_does_not_depend_on_the_spread_between_groups():
    y = X + E + 0.3 * X**2
    plain, mixed = (
        float(cgof.composite_test(*given, **QUICK).departure.split("about ")[1].split()[0])
        for given in ((y, LINE), (y + 30 * U, MODEL))
    )
    assert mixed == pytest.approx(plain, rel=0.2)


@pytest.mark.parametrize(
    ("family", "name", "draw"),
    [
        (Poisson(), "mu", lambda rng, eta: rng.poisson(np.exp(1 + eta / 3))),
        (Binomial(1), "p", lambda rng, eta: rng.binomial(1, special.expit(eta))),
    ],
)
def test_counts_pass_unless_their_slopes_vary(rng, family, name, draw):
    model = Mixed(Regression(family, **{name: {"x": X}}), GROUP)
    right, wrong = (
        cgof.composite_test(draw(rng, X + U + size * V * X), model, n_resamples=39, rng=0)
        for size in (0, 2)
    )
    assert not right.reject
    assert "slope of x varies by group" in wrong.departure


def test_a_missing_covariate_of_the_groups_is_found_but_their_label_is_none():
    covariates = {"size": V, "school": [f"s{each}" for each in GROUP]}
    result = cgof.composite_test(Y + V, MODEL, covariates=covariates, **QUICK)
    assert result.departure.startswith("The model misses an effect of size")
    assert "school" not in str(result)


def test_groups_that_are_nearly_all_constant_get_a_warning():
    y = (U[:160] > 0) ^ (np.arange(160) == 0)
    model = Mixed(Regression(Binomial(1), p={}), GROUP[:160])
    with pytest.warns(UserWarning, match="The groups differ so much"):
        cgof.composite_test(y, model, n_resamples=19, rng=0)


def test_rows_that_are_sorted_or_repeated_are_no_series(rng):
    order = np.lexsort([U + E, GROUP])
    level = Mixed(Regression(Normal(), loc={}), GROUP)
    assert not cgof.composite_test((U + E)[order], level, **QUICK).reject
    counts = rng.poisson(np.exp(U / 2))
    cells, frequencies = np.unique([GROUP, counts], axis=1, return_counts=True)
    order = rng.permutation(len(frequencies))
    model = Mixed(Regression(Poisson(), mu={}), cells[0, order])
    options = {"frequencies": frequencies[order], "n_resamples": 39, "rng": 0}
    assert not cgof.composite_test(cells[1, order], model, **options).reject


@pytest.mark.parametrize(
    "labels",
    [
        lambda: GROUP / 2,
        lambda: GROUP + 2**60,
        lambda: np.datetime64("2020-01-01") + GROUP,
        lambda: pytest.importorskip("pandas").Categorical(GROUP, categories=range(70)),
        lambda: pytest.importorskip("pandas").DataFrame({"day": GROUP.astype("M8[s]")}),
        lambda: pytest.importorskip("polars").Series("id", GROUP + 2**60),
    ],
)
def test_labels_may_be_of_any_type(labels):
    given, plain = (
        cgof.composite_test(Y, Mixed(LINE, each), n_resamples=19, rng=0)
        for each in (labels(), GROUP)
    )
    assert given.statistic == pytest.approx(plain.statistic)
    assert given.aic == pytest.approx(plain.aic)


def test_rows_without_a_label_are_missing():
    model, kept = Mixed(LINE, np.where(GROUP == 0, np.nan, GROUP)), GROUP > 0
    with pytest.raises(ValueError, match="8 missing values in groups"):
        cgof.composite_test(Y, model)
    rest = Mixed(Regression(Normal(), loc={"x": X[kept], "time": TIME[kept]}), GROUP[kept])
    omitted = cgof.composite_test(Y, model, nan_policy="omit", **QUICK)
    assert omitted.statistic == pytest.approx(cgof.composite_test(Y[kept], rest, **QUICK).statistic)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda: Mixed(LINE, np.column_stack([GROUP, TIME])), "nested and crossed"),
        (lambda: Mixed(MODEL, TIME), "nested and crossed"),
        (lambda: Mixed(LINE, 0 * GROUP), "only one group"),
        (lambda: Mixed(LINE, np.arange(480)), "each group has one row"),
        (lambda: Mixed(LINE, GROUP[1:]), "differ in number"),
        (lambda: Mixed(LINE, "site"), "each row's label"),
        (lambda: Mixed(Normal(), GROUP), "needs a Regression"),
        (lambda: Mixed(LINE, GROUP, slopes={"a": X, "b": 2 * X}), "'b' is constant, or follows"),
        (lambda: Mixed(Regression(stats.logistic, loc=X), GROUP, slopes=X), "only for a Normal"),
        (lambda: Mixed(Regression(Normal(), loc=lambda p, x: x), GROUP), "not functions"),
    ],
)
def test_what_is_not_supported_is_refused(model, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        cgof.composite_test(Y, model())


@pytest.mark.parametrize("call", [cgof.fit, cgof.ksd_test, cgof.mmd_test])
def test_the_other_entry_points_refer_to_composite_test(call):
    with pytest.raises((ValueError, TypeError), match="composite_test"):
        call(Y, MODEL)


def test_a_result_is_the_same_from_workers_and_after_pickling():
    result = cgof.composite_test(Y + V * X, MODEL, **QUICK)
    shared = cgof.composite_test(Y + V * X, pickle.loads(pickle.dumps(MODEL)), workers=2, **QUICK)
    np.testing.assert_allclose(shared.null_distribution, result.null_distribution)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert json.loads(json.dumps(result.to_dict()))["params"]["group_cov"][0][0] > 0


def test_the_plot_shows_an_odd_group_beyond_the_band():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    result = cgof.composite_test(Y + 8 * (GROUP == 17), MODEL, **QUICK)
    panel = result.plot(figure.subplots(1, 4))[2]
    effects = panel.lines[-1].get_ydata()
    assert (panel.get_title(), len(effects)) == ("The groups' intercepts", 60)
    assert effects[-1] > panel.collections[0].get_paths()[0].vertices[:, 1].max() > effects[-2]


@pytest.mark.filterwarnings("ignore::UserWarning")  # statsmodels doubts its fit.
def test_a_missing_intercept_is_not_blamed_on_the_slope(rng):
    sm = pytest.importorskip("statsmodels.api")
    group, x = np.repeat(np.arange(20), 10), rng.normal(size=200)
    y = x + rng.normal(size=20)[group] + rng.normal(size=200)
    fitted = sm.MixedLM(y, sm.add_constant(x), group, exog_re=x).fit()
    assert "misses an intercept" in cgof.composite_test(fitted, n_resamples=99, rng=0).departure
