"""Regressions on every backend: their fits against SciPy's optimiser, and what their views find."""

import json
import pickle

import numpy as np
import pytest
from scipy import optimize, special, stats

import cgof
from cgof import models
from cgof._arrays.backend import to_host
from cgof.models import Regression


def check(y, model, **options):
    return cgof.composite_test(y, model, **{"n_resamples": 19, "rng": 0} | options)


def maximum(log_likelihoods, size):
    found = optimize.minimize(lambda theta: -log_likelihoods(theta).sum(), np.zeros(size))
    return found.x, -found.fun


@pytest.fixture
def x():
    return np.random.default_rng(1).normal(size=(120, 2))


def line(theta, x):
    return theta[0] + x @ theta[1:3]


def test_binomial_with_trials_in_single_precision(xp, device, rng, x):
    def asarray(values):
        return xp.asarray(values.astype("float32"), device=device)

    trials = rng.integers(1, 6, len(x))
    y = rng.binomial(trials, special.expit(x[:, 0]))
    result = check(asarray(y), Regression(models.Binomial(trials), p=asarray(x)))
    theta, value = maximum(lambda t: stats.binom.logpmf(y, trials, special.expit(line(t, x))), 3)
    assert type(result.params["p"]) is type(asarray(y))
    assert result.params["p"].dtype == asarray(y).dtype
    np.testing.assert_allclose(to_host(result.params["p"]), theta, atol=1e-4)
    assert result.aic == pytest.approx(6 - 2 * value)
    on_host = check(y, Regression(models.Binomial(trials), p=x))
    np.testing.assert_allclose(to_host(result.null_distribution), on_host.null_distribution, 1e-4)


def test_censored_weibull_agrees_on_every_backend(float64, rng, x):
    times, limits = np.exp(x[:, 0]) * rng.weibull(2, len(x)), rng.exponential(3, len(x))
    seen, ended = np.minimum(times, limits), times <= limits
    data = cgof.Intervals(float64(seen), float64(np.where(ended, times, np.inf)))
    result = check(data, Regression(models.Weibull(), scale=x))

    def log_likelihoods(theta):
        member = stats.weibull_min(np.exp(theta[3]), scale=np.exp(line(theta, x)))
        return np.where(ended, member.logpdf(seen), member.logsf(seen))

    theta, _ = maximum(log_likelihoods, 4)
    np.testing.assert_allclose(to_host(result.params["scale"]), theta[:3], atol=1e-4)
    assert float(result.params["c"]) == pytest.approx(np.exp(theta[3]), 1e-4)
    assert result.n_censored == np.sum(~ended)


def test_two_predictors(rng, x):
    y = rng.normal(x[:, 0], np.exp(x[:, 1] / 2))
    result = check(y, Regression(models.Normal(), loc=x, scale={"w": x[:, 1]}))
    theta, _ = maximum(lambda t: stats.norm.logpdf(y, line(t, x), np.exp(t[3] + t[4] * x[:, 1])), 5)
    names = ["Intercept", "x1", "x2", "scale: Intercept", "scale: w"]
    assert result.coefficients == pytest.approx(dict(zip(names, theta, strict=True)), abs=1e-4)
    assert result.coefficients["scale"]["w"] == result.params["scale"][1]
    scores = (y - line(theta, x)) / np.exp(theta[3] + theta[4] * x[:, 1])
    np.testing.assert_allclose(result.residuals(), scores, atol=1e-3)


def test_zero_inflated_gamma(rng, x):
    y = rng.gamma(2, np.exp(x[:, 0])) * (rng.random(len(x)) > special.expit(x[:, 1] - 1))
    result = check(y, Regression(models.ZeroInflated(models.Gamma()), scale=x, zero=x))
    theta, _ = maximum(lambda t: stats.bernoulli.logpmf(y == 0, special.expit(line(t, x))), 3)
    np.testing.assert_allclose(result.params["zero"], theta, atol=1e-4)


def normal_density(params, x):
    return stats.norm.logpdf(x, params["loc"], params["scale"])


OWN = {
    "init": {"loc": 0.0, "scale": 1.0},
    "bounds": {"scale": (0, None)},
    "log_density": normal_density,
    "log_cdf": lambda params, x: special.log_ndtr((x - params["loc"]) / params["scale"]),
    "normalized": True,
}


@pytest.mark.parametrize(
    "family",
    [
        stats.norm,
        cgof.Model(**OWN),
        cgof.Model(**OWN | {"log_cdf": None}),
        cgof.Model(**OWN, sample=lambda p, rng, n: rng.normal(p["loc"], p["scale"], n)),
    ],
    ids=["scipy", "own", "density", "sampler"],
)
def test_any_spelling_of_a_family(family, rng, x):
    y = rng.normal(3 * x[-30:, 0])
    results = [check(y, Regression(f, loc=x[-30:])) for f in (family, models.Normal())]
    np.testing.assert_allclose(*(each.residuals() for each in results), atol=2e-3)
    assert not results[0].reject


MISFITS = {
    "curve in dose": lambda rng, age, dose, e: rng.normal(e + 0.6 * dose**2),
    "curve in age": lambda rng, age, dose, e: rng.normal(e + np.sin(4 * age)),
    "interaction of age and dose": lambda rng, age, dose, e: rng.normal(e + 0.6 * age * dose),
    "link": lambda rng, age, dose, e: rng.normal(np.exp(e / 2), 0.3),
    "spread along dose": lambda rng, age, dose, e: rng.normal(e, np.exp(dose / 2)),
    "shape": lambda rng, age, dose, e: e + rng.exponential(size=len(e)),
}


@pytest.mark.parametrize("name", MISFITS)
def test_names_the_misfit(name, rng):
    columns = dict(zip(["age", "dose", "other"], rng.normal(size=(3, 300)), strict=True))
    y = MISFITS[name](rng, columns["age"], columns["dose"], sum(columns.values()))
    result = check(y, Regression(models.Normal(), loc=columns), n_resamples=199)
    assert result.reject
    assert min(result.components, key=lambda view: view.pvalue).name.startswith(name)
    assert name.split()[-1] in result.departure.split(".")[0]


def test_names_overdispersion_and_a_column_left_out(rng, x):
    model = Regression(
        models.Poisson(), mu=x[:, 0], covariates={"group": np.where(x[:, 1] > 0, "a", "b")}
    )
    spread_out = rng.negative_binomial(2, 2 / (2 + np.exp(2 + x[:, 0] / 2)))
    assert "overdispersion" in check(spread_out, model, n_resamples=99).departure
    by_group = rng.poisson(np.exp(1 + x[:, 0] / 2 + 0.7 * (x[:, 1] > 0)))
    assert "effect of group" in check(by_group, model, n_resamples=99).departure.split(".")[0]


@pytest.mark.parametrize("family", ["normal", "logistic"])
def test_p_values_are_uniform_under_the_model(family, rng):
    pvalues = []
    for x in rng.normal(size=(60, 60, 3)):
        if family == "normal":
            data = rng.normal(x[:, 0]), Regression(models.Normal(), loc=x)
        else:
            data = rng.random(60) < special.expit(x[:, 0]), Regression(models.Binomial(1), p=x)
        pvalues.append(check(*data, rng=rng).pvalue)
    for level in (0.1, 0.5):
        assert stats.binomtest(int(np.sum(np.array(pvalues) <= level)), 60, level).pvalue > 0.002


def test_a_curve_in_the_backends_own_library(float64, xp, rng):
    t = rng.uniform(0, 5, 80)
    y = rng.normal(3 * np.exp(-0.7 * t), 0.2)
    model = Regression(
        models.Normal(),
        loc=lambda params, t: params["height"] * xp.exp(-params["rate"] * t),
        covariates=float64(t),
        init={"height": 1.0, "rate": 0.1},
    )
    result = check(float64(y), model)
    expected = optimize.curve_fit(lambda t, a, b: a * np.exp(-b * t), t, y)[0]
    found = [float(result.params[name]) for name in ("height", "rate")]
    np.testing.assert_allclose(found, expected, 1e-4)
    assert not result.reject


def test_a_frozen_predictor_is_not_refitted(rng, x):
    y = rng.normal(x[:, 0])

    def shifted(by):
        predict = lambda params, x: x[:, 0] + by  # noqa: E731
        return check(
            y, Regression(models.Normal(scale=1), loc=predict, covariates=x), n_resamples=99
        )

    np.testing.assert_allclose(shifted(0).residuals(), y - x[:, 0])
    assert not shifted(0).reject
    assert "too high: the response lies below" in shifted(0.6).departure


def test_separation(rng, x):
    group = np.arange(len(x)) % 3
    columns = {"dose": x[:, 0], "site": np.array(["a", "b", "c"])[group]}
    ones, model = rng.random(len(x)) < 0.5, Regression(models.Binomial(1), p=columns)
    with pytest.raises(ValueError, match="separated: dose"):
        check(x[:, 0] > 0, model)
    with pytest.raises(ValueError, match=r"separated: site\[T.c\]"):
        check(ones & (group != 2), model)
    with pytest.raises(ValueError, match="separated: the intercept"):
        check(0 * group, Regression(models.Poisson(), mu=columns))
    one_far_row = np.append(x[1:, 0], 1e4)
    assert check(
        np.append(x[1:].sum(1) > 0, True), Regression(models.Binomial(1), p=one_far_row)
    ).converged
    with pytest.warns(UserWarning, match=r"zero counts are separated from the rest by site\[T.c\]"):
        check(rng.poisson(3 * (group != 2)), Regression(models.Poisson(), mu=columns))


@pytest.mark.filterwarnings("ignore:There is nothing to test")
@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_separation_is_what_a_linear_program_finds(link, rng):
    outcomes = set()
    for x in rng.normal(size=(8, 16, 2)):
        y = rng.random(16) < special.expit(3 * x[:, 0])
        signed = np.column_stack([np.ones(16), x]) * (2 * y - 1)[:, None]
        separated = (
            optimize.linprog(-signed.sum(0), -signed, np.zeros(16), bounds=(-1, 1)).fun < -1e-6
        )
        outcomes.add(separated)
        try:
            check(y, Regression(models.Binomial(1), p=x, link=link), n_resamples=1, alpha=0.5)
        except ValueError as error:
            assert separated and "separated" in str(error)
        else:
            assert not separated
    assert outcomes == {True, False}


def test_a_saturated_model_has_nothing_to_test(rng):
    model = Regression(models.Binomial(1), p=np.tile(["a", "b"], 30))
    with pytest.warns(UserWarning, match="nothing to test"):
        assert check(rng.random(60) < 0.5, model).pvalue == 1


def test_the_result_is_a_whole_one(rng, x):
    y = rng.poisson(np.exp(2 + x[:, 0]))
    result = pickle.loads(pickle.dumps(check(y, Regression(models.Poisson(), mu=x))))
    assert json.loads(json.dumps(result.to_dict()))["coefficients"] == result.coefficients
    assert "x2 = " in str(result)
    draws = [result.family.sample(result.params, seed, len(x)) for seed in range(50)]
    np.testing.assert_allclose(np.mean(draws, 0), np.exp(line(result.params["mu"], x)), 0.2, 0.5)
    with pytest.raises(ValueError, match="residuals"):
        result.witness([1.0])


@pytest.mark.parametrize(
    ("shared", "message"),
    [({}, "lacks 'scale'"), ({"scale": -1}, "positive"), ({"scale": 1, "sd": 2}, "names 'sd'")],
)
def test_sample_checks_the_shared_parameters(shared, message):
    with pytest.raises(ValueError, match=message):
        Regression(models.Normal(), loc=np.arange(9.0)).sample({"loc": [0, 1]} | shared, 0, 9)


@pytest.mark.parametrize(
    "function", [cgof.ksd_test, cgof.mmd_test, cgof.fit, cgof.estimators.maximum_likelihood]
)
def test_kernel_methods_point_to_composite_test(function, x):
    with pytest.raises(ValueError, match=r"composite_test\(response, regression\)"):
        function(x[:, 0], Regression(models.Normal(), loc=x[:, 1]))


@pytest.mark.parametrize("family", ["normal", "logistic"])
def test_plot_shows_the_suspect_covariate_outside_its_band(family, rng):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("Agg")
    columns = {"other": rng.choice(["a", "b"], 400), "age": rng.uniform(-2, 2, 400)}
    y = rng.normal(columns["age"] ** 2 - 1)
    model = Regression(models.Normal(), loc=columns)
    if family == "logistic":
        y, model = y > 0, Regression(models.Binomial(1), p=columns)
    qq, fitted, first, second = check(y, model, n_resamples=39).plot(kind="residuals")
    assert "quantiles" in qq.get_xlabel()
    assert fitted.get_xlabel().startswith("fitted")
    assert (first.get_xlabel(), second.get_xlabel()) == ("age", "other")
    means, outside = (each.get_ydata() for each in first.lines[:2])
    assert means[0] > 0 > means[len(means) // 2]
    assert len(outside) > 2
    pyplot.close(qq.figure)


@pytest.mark.parametrize("rare_level", [False, True])
def test_one_step_stands_for_a_refit_only_where_it_is_as_good(
    rare_level, float64, rng, monkeypatch
):
    x = rng.normal(size=(20_000, 2))
    x[:, 1] = np.arange(len(x)) < 6 if rare_level else x[:, 1]
    y = 1.0 * (rng.logistic(size=len(x)) < x[:, 0] / 2)
    y[:6], model = [0, 1] * 3, Regression(models.Binomial(1), p=x)
    found = check(float64(y), model)
    monkeypatch.setattr("cgof._processes.regression.process._MANY_ROWS", np.inf)
    refitted = check(float64(y), model)
    gaps = [
        a.statistic - b.statistic
        for a, b in zip(found.components, refitted.components, strict=True)
    ]
    assert np.abs(gaps).max() < 0.05
    assert any(gaps) != rare_level


def _kind_of(view):
    return view if view.startswith("shape") else view.split()[0]


@pytest.mark.parametrize("kind", ["linear", "curved", "logistic", "rare events", "skewed"])
def test_a_part_of_the_rows_stands_for_all_unless_a_few_carry_a_view(kind, rng, monkeypatch):
    x = rng.normal(size=(50_000, 1))
    y, model = x[:, 0] + rng.normal(size=len(x)), Regression(models.Normal(), loc=x)
    if kind == "skewed":
        y, model = y - x[:, 0], Regression(models.Normal(), loc=np.exp(x))
    elif kind == "curved":
        y += np.tanh(x[:, 0]) - x[:, 0]
        curve = {"loc": lambda p, x: np.tanh(p["slope"] * x), "init": {"slope": 0.5}}
        model = Regression(models.Normal(), covariates=x[:, 0], **curve)
    elif kind != "linear":
        y = 1.0 * (rng.logistic(size=len(x)) < x[:, 0] - 6 * (kind == "rare events"))
        model = Regression(models.Binomial(1), p=x)
    stands = kind in ("linear", "curved", "logistic")
    found = check(y, model, n_resamples=199 if stands else 19)
    monkeypatch.setattr("cgof._nulls.fewer_rows._REGRESSION_ROWS", len(x))
    whole = check(y, model, n_resamples=found.n_resamples)
    assert np.array_equal(found.null_distribution, whole.null_distribution) != stands
    pvalues = [{_kind_of(c.name): c.pvalue for c in each.components} for each in (found, whole)]
    # Three and a half standard errors of a difference of two p-values.
    assert pvalues[0] == pytest.approx(pvalues[1], abs=0.175)


def test_a_replicate_with_an_empty_category_is_fitted_as_data_would_be(rng, monkeypatch):
    x = np.column_stack([rng.normal(size=300), np.arange(300) < 3])
    y = np.append([0, 1, 0], rng.poisson(np.exp(1 + x[3:, 0] / 2)))
    model = Regression(models.Poisson(), mu=x)
    found = check(y, model, n_resamples=99)
    monkeypatch.setattr("cgof._processes.regression.fit._REPLICATE_TOLERANCE", 1e-11)
    thorough = check(y, model, n_resamples=99)
    assert np.corrcoef(found.null_distribution, thorough.null_distribution)[0, 1] > 0.999
