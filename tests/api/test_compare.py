import dataclasses
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import models
from cgof._comparison.defaults import default_families
from cgof._comparison.likelihoods import comparable_aics
from cgof._data.intervals import read_observations
from cgof._data.resolution import read_rounding

QUICK = {"n_resamples": 39, "rng": 0}
GAMMA = np.random.default_rng(0).gamma(2.0, 3.0, size=200)
SIMULATOR = cgof.Model(init={}, sample=lambda params, rng, n: rng.gamma(2.0, 3.0, n), name="Sim")


def column(comparison, key):
    return {row["name"]: row[key] for row in comparison.to_dict()["families"]}


def test_ranks_by_aic_and_keeps_the_rejected_out_of_the_set(asarray):
    families = [models.Normal(), models.Gamma(), models.Gamma(a=2.0)]
    comparison = cgof.compare(asarray(GAMMA), families, **QUICK)
    fits = {
        "Normal": (stats.norm(*stats.norm.fit(GAMMA)), 2),
        "Gamma": (stats.gamma(*stats.gamma.fit(GAMMA, floc=0)), 2),
        "Gamma 2": (stats.gamma(2.0, scale=GAMMA.mean() / 2), 1),
    }
    aics = {name: 2 * p - 2 * fit.logpdf(GAMMA).sum() for name, (fit, p) in fits.items()}
    assert column(comparison, "aic") == pytest.approx(aics, abs=0.01)
    assert list(comparison) == sorted(aics, key=aics.get)
    assert comparison.plausible == list(comparison)[:2]
    assert comparison.best is comparison[comparison.plausible[0]]
    assert type(comparison.best.params["scale"]) is type(asarray(1.0)[...])


def test_none_fits_and_the_nearest_is_named():
    comparison = cgof.compare(GAMMA, [models.Normal(), models.Exponential()], **QUICK)
    assert (comparison.plausible, comparison.best) == ([], None)
    fits = {
        "Normal": stats.norm(GAMMA.mean(), GAMMA.std()),
        "Exponential": stats.expon(0, GAMMA.mean()),
    }
    gaps = {name: stats.kstest(GAMMA, fit.cdf).statistic for name, fit in fits.items()}
    nearest = min(gaps, key=gaps.get)
    assert nearest != next(iter(comparison))
    assert comparison.nearest is comparison[nearest]
    assert comparison.to_dict()["nearest"] == nearest
    assert repr(comparison).startswith(f"None of these fits. The nearest is {nearest}.")
    assert all(f" {100 * gap:.1f} " in repr(comparison) for gap in gaps.values())


def test_a_family_with_no_likelihood_gets_a_verdict_and_comes_last():
    comparison = cgof.compare(GAMMA, [SIMULATOR, models.Normal(), models.Gamma()], **QUICK)
    assert comparison.plausible == ["Gamma", "Sim"]
    assert column(comparison, "delta_aic")["Sim"] is None


def test_a_failure_gets_a_row_and_stops_nothing():
    def broken(params, rng, n):
        raise RuntimeError("no licence")

    families = [models.Beta(), cgof.Model(init={}, sample=broken), stats.binom, models.Gamma()]
    comparison = cgof.compare(GAMMA, families, **QUICK)
    assert list(comparison) == ["Gamma", "Beta", "Model", "binom"]
    with pytest.raises(ValueError, match="no licence"):
        comparison["Model"]
    with pytest.raises(KeyError, match="Gamma"):
        comparison["gamma"]
    assert "support" in column(comparison, "reason")["Beta"]
    assert "No family could be tested" in repr(cgof.compare(GAMMA, [models.Beta()]))


@pytest.mark.parametrize("seed", [lambda: 3, lambda: np.random.default_rng(3)])
def test_a_pvalue_depends_on_neither_the_list_nor_workers(seed):
    alone = cgof.compare(GAMMA, [models.Weibull()], n_resamples=99, rng=seed())["Weibull"]
    with ThreadPoolExecutor(2) as pool:
        families = [models.Normal(), models.Weibull()]
        listed = cgof.compare(GAMMA, families, n_resamples=99, rng=seed(), workers=pool)["Weibull"]
    np.testing.assert_allclose(listed.null_distribution, alone.null_distribution)
    assert listed.pvalue == alone.pvalue


def test_an_integer_seed_gives_the_result_of_composite_test():
    own = cgof.composite_test(GAMMA, models.Gamma(), **QUICK)
    assert cgof.compare(GAMMA, [models.Gamma()], **QUICK)["Gamma"].to_dict() == own.to_dict()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("observe", "families"),
    [
        (
            lambda unit: unit * np.where(np.arange(200) < 5, 0, GAMMA),
            [models.ZeroInflated(models.Gamma()), models.Normal()],
        ),
        (lambda unit: unit * GAMMA, [stats.expon, stats.rayleigh, stats.uniform, models.Gamma()]),
        (lambda unit: unit * np.round(GAMMA), [models.Normal(), models.Weibull(), stats.expon]),
        (
            lambda unit: cgof.Intervals(
                unit * np.minimum(GAMMA, 9), np.where(GAMMA < 9, unit * GAMMA, np.inf)
            ),
            [models.Normal(), models.Weibull()],
        ),
    ],
    ids=["atom", "free edge", "rounded", "censored"],
)
def test_the_order_does_not_depend_on_the_units(observe, families):
    small, large = (
        column(cgof.compare(observe(unit), families, n_resamples=1, rng=0), "delta_aic")
        for unit in (1e-3, 1e4)
    )
    assert None not in small.values()
    assert list(small) == list(large)
    assert small == pytest.approx(large, abs=0.05)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("mean", "step"), [(6, 1), (400, 10)])
def test_counts_and_measurements_are_judged_on_the_same_cells(rng, mean, step):
    data = step * np.floor(rng.poisson(mean, 200) / step + 0.5)
    comparison = cgof.compare(data, [models.Poisson(), models.Normal()], **QUICK)
    fits = {
        "Poisson": (stats.poisson(comparison["Poisson"].params["mu"]), 1),
        "Normal": (stats.norm(**comparison["Normal"].params), 2),
    }
    # A count that lies halfway was rounded up.
    middles = {"Poisson": data - 0.25, "Normal": data}
    expected = {
        name: 2 * p
        - 2 * np.log(np.diff(fit.cdf(middles[name][:, None] + [-step / 2, step / 2]))).sum()
        for name, (fit, p) in fits.items()
    }
    assert column(comparison, "aic") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("draw", "wanted", "unwanted"),
    [
        (lambda r: r.normal(size=200), ["StudentT", "Gumbel", "SkewNormal"], ["Gamma"]),
        (lambda r: GAMMA, ["Weibull", "Lomax", "GeneralizedExtreme"], ["Beta", "Poisson"]),
        (lambda r: 1 + r.pareto(2, 200), ["Pareto", "LogNormal"], ["Exponential"]),
        (lambda r: r.beta(2, 3, 200), ["Beta"], ["Poisson"]),
        (lambda r: r.poisson(3, 200), ["ZeroInflated(Poisson)", "Gamma", "Normal"], []),
        (lambda r: np.round(r.normal(170, 8, 200)), ["Poisson", "Normal"], ["Geometric"]),
        (lambda r: 10 * np.round(GAMMA), ["Gamma"], ["Poisson"]),
        (lambda r: GAMMA * (r.random(200) < 0.6), ["ZeroInflated(Gamma)"], ["Gamma"]),
        (lambda r: np.round(r.gamma(0.8, 8, 200), 1), ["ZeroInflated(Gamma)", "Gamma"], []),
        (lambda r: stats.CensoredData.right_censored(GAMMA, GAMMA > 9), ["Weibull"], []),
        (lambda r: stats.CensoredData.left_censored(GAMMA.clip(4), GAMMA < 4), ["Exponential"], []),
        (lambda r: r.lognormal(size=(200, 2)), ["MultivariateLogNormal"], ["Normal"]),
    ],
)
def test_defaults_suit_the_data(rng, draw, wanted, unwanted):
    table = read_observations(draw(rng), "raise")
    names = list(default_families(table, read_rounding("auto", "nearest")))
    assert 6 <= len(names) <= 12
    assert any("GaussianMixture(2)" in name for name in names)
    assert set(wanted) <= set(names)
    assert not set(unwanted) & set(names)


def test_defaults_for_columns_have_the_likelihoods_of_scipy(rng):
    data = np.exp(0.5 * rng.normal(size=(100, 2)))
    comparison = cgof.compare(data, n_resamples=19, rng=0)
    assert comparison.plausible[0] == "MultivariateLogNormal"
    logs, t = np.log(data), comparison["MultivariateStudentT"]
    normal = stats.multivariate_normal(logs.mean(axis=0), np.cov(logs.T, bias=True))
    assert comparison.best.log_likelihood == pytest.approx(normal.logpdf(logs).sum() - logs.sum())
    assert t.log_likelihood == pytest.approx(stats.multivariate_t(**t.params).logpdf(data).sum())
    draws = t.family.sample(t.params, 0, 2000)[:, 0]
    marginal = stats.t(t.params["df"], t.params["loc"][0], t.params["shape"][0, 0] ** 0.5)
    assert stats.kstest(draws, marginal.cdf).pvalue > 0.001


def test_names_are_escaped_and_the_record_is_plain():
    name = "<b>$x$\n\x1b[31m"
    comparison = cgof.compare(GAMMA, {name: models.Gamma(), "<i>": models.Beta()}, **QUICK)
    assert comparison.plausible == [name]
    assert "<b>" not in comparison._repr_html_() and "<i>" not in comparison._repr_html_()
    assert "&lt;b&gt;" in comparison._repr_html_()
    assert "\x1b" not in repr(comparison)
    assert json.loads(json.dumps(comparison.to_dict(), allow_nan=False))["best"] == name
    assert repr(pickle.loads(pickle.dumps(comparison))) == repr(comparison)


def test_one_bar_covers_all_the_families(capsys):
    cgof.compare(GAMMA, [models.Gamma(), models.Beta(), models.Normal()], progress=True, **QUICK)
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1
    assert "117/117" in shown


def test_a_warning_of_every_family_is_issued_once():
    with pytest.warns(UserWarning, match="^With n_resamples=9") as caught:
        comparison = cgof.compare(GAMMA, [models.Gamma(), models.Normal()], n_resamples=9)
    assert [str(each.message) for each in caught] == list(comparison.warnings)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"families": models.Normal()}, TypeError, "list of models"),
        ({"families": [models.Normal]}, TypeError, r"families\[0\].*instance"),
        ({"families": []}, ValueError, "empty"),
        ({"resolution": [1, 1]}, ValueError, "2 steps"),
        ({"alpha": 5}, ValueError, "alpha"),
        ({"rng": "seed"}, (TypeError, ValueError), "rng"),
    ],
)
def test_a_fault_of_the_call_is_raised(options, error, words):
    with pytest.raises(error, match=words):
        cgof.compare(GAMMA, **options)


def test_a_lower_level_gets_more_replicates_by_default():
    results = [cgof.compare(GAMMA, [models.Normal()], alpha=a)["Normal"] for a in (0.05, 0.004)]
    assert [(each.n_resamples, each.reject) for each in results] == [(199, True), (2499, True)]


def test_missing_values():
    data, families = [*GAMMA, np.nan], [models.Gamma()]
    with pytest.raises(ValueError, match="missing"):
        cgof.compare(data, families)
    assert cgof.compare(data, families, nan_policy="omit", **QUICK).best.n_omitted == 1
    with pytest.warns(UserWarning, match="missing"):
        assert cgof.compare(data, families, nan_policy="propagate").best is None


@pytest.fixture
def visits(rng):
    frame = pytest.importorskip("pandas").DataFrame({"age": rng.normal(size=150)})
    return frame.assign(y=rng.negative_binomial(2, 2 / (2 + np.exp(1.5 + 0.7 * frame.age))))


def test_regressions_are_ranked_with_plain_families(visits):
    smf = pytest.importorskip("statsmodels.formula.api")
    fits = [fit("y ~ age", visits).fit(disp=0) for fit in (smf.poisson, smf.negativebinomial)]
    families = {
        "flat": models.NegativeBinomial(),
        "poisson": fits[0],
        "sloped": models.Regression(models.NegativeBinomial(), mu=visits[["age"]]),
        "normal": models.Regression(models.Normal(), loc=visits[["age"]]),
    }
    comparison = cgof.compare(visits.y, families, **QUICK)
    aics = column(comparison, "aic")
    assert [aics["poisson"], aics["sloped"]] == pytest.approx([fit.aic for fit in fits])
    assert comparison.best is comparison["sloped"]
    assert "age=" in repr(comparison)
    alone = cgof.compare(fits, **QUICK)
    assert alone.best.aic == pytest.approx(fits[1].aic)
    with pytest.raises(ValueError, match="different responses"):
        cgof.compare([fits[0], smf.ols("np.log1p(y) ~ age", visits).fit()])


def test_a_regression_on_fewer_rows_is_not_ranked(visits):
    gappy = models.Regression(models.Poisson(), mu=visits[["age"]].where(visits.y > 2))
    with (
        pytest.warns(UserWarning, match="^gappy: .* left out 53 of 150"),
        pytest.warns(UserWarning, match="^gappy: Missing covariates"),
    ):
        families = {"gappy": gappy, "flat": models.Poisson()}
        comparison = cgof.compare(visits.y, families, nan_policy="omit", **QUICK)
    assert column(comparison, "delta_aic") == {"flat": 0, "gappy": None}


def test_a_mixture_makes_no_spike_of_a_detection_limit():
    values = np.random.default_rng(13).gamma(2.0, 3.0, size=60)
    data = stats.CensoredData.left_censored(values.clip(3), values < 3)
    result = cgof.composite_test(data, models.GaussianMixture(2), n_resamples=1, alpha=0.5, rng=0)
    assert result.params["covs"].min() > 1e-3


def test_a_fit_that_did_not_converge_is_not_ranked():
    results = {"fine": cgof.composite_test(GAMMA, models.Gamma(), **QUICK)}
    results["stuck"] = dataclasses.replace(results["fine"], converged=False)
    assert list(comparable_aics(results)[0]) == ["fine"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_long_table_fits_a_screen():
    families = {f"{k} " + "long name " * 5: models.Normal(scale=k + 1) for k in range(40)}
    comparison = cgof.compare(GAMMA, families | {"beta": models.Beta()}, n_resamples=19, rng=0)
    lines = repr(comparison).splitlines()
    assert len(lines) <= 28 and max(map(len, lines)) <= 100
    assert any(line.strip().startswith("and 2") for line in lines)
    assert "Not tested:" in lines


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("data", "aside", "reason"),
    [
        (np.r_[stats.norm.ppf(np.arange(1, 40) / 40), 9, 9.01], "GaussianMixture", "collapsed"),
        (np.repeat([1.0, 2, 3], [30, 50, 20]), "Normal", "degrees of freedom"),
    ],
)
def test_a_fit_that_says_nothing_is_set_aside(data, aside, reason):
    families = [models.GaussianMixture(2), models.Normal(), models.Normal(loc=0)]
    comparison = cgof.compare(data, families, **QUICK)
    assert reason in column(comparison, "reason")[aside]
    assert aside not in comparison.plausible
    assert comparison[aside] is not comparison.nearest is not None
    assert "Set aside:" in repr(comparison)


def test_a_mixture_of_two_real_groups_is_ranked(rng):
    data = np.round(rng.normal(rng.choice([0, 8], 200)))
    assert cgof.compare(data, [models.Normal(), models.GaussianMixture(2)], **QUICK).plausible == [
        "GaussianMixture"
    ]


def test_an_end_that_lies_against_the_data_costs_twice_a_parameter():
    families = [stats.uniform, stats.expon, stats.genextreme, models.Normal()]
    comparison = cgof.compare(GAMMA[:60], families, n_resamples=19, rng=0)
    extra = {name: aic - comparison[name].aic for name, aic in column(comparison, "aic").items()}
    assert extra == pytest.approx({"uniform": 4, "expon": 2, "genextreme": 0, "Normal": 0})


def test_short_replicates_settle_only_a_gross_misfit(rng):
    data = rng.gamma(2.0, size=1000)
    families = [models.Gamma(), models.Normal()]
    quick, whole = (cgof.compare(data, families, rng=0, n_resamples=n) for n in (None, 199))
    np.testing.assert_array_equal(
        quick["Gamma"].null_distribution, whole["Gamma"].null_distribution
    )
    assert quick["Normal"].pvalue == whole["Normal"].pvalue == 1 / 200
    assert quick["Normal"].threshold != whole["Normal"].threshold
    assert quick["Normal"].departure == whole["Normal"].departure


def test_a_missing_covariate_is_given_as_the_reason():
    regression = models.Regression(models.Normal(), loc=np.r_[np.nan, np.arange(199.0)])
    comparison = cgof.compare(GAMMA, [regression], nan_policy="propagate", **QUICK)
    assert "The data has missing values." in str(comparison)
