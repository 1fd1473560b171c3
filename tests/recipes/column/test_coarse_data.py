"""`composite_test` on data as it comes: rounded, counted, binned, censored, or with zeros."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cgof
from cgof import Intervals, Model, composite_test, models
from cgof._arrays.backend import to_host

QUICK = {"n_resamples": 99, "rng": 0}
INF = np.inf


def censored(times, limits):
    return Intervals(np.minimum(times, limits), np.where(times <= limits, times, INF))


def rain(rng):
    return np.round(rng.gamma(0.8, 8, 300), 1)


@pytest.mark.parametrize(
    ("model", "draw"),
    [
        (models.Normal(), lambda rng: np.round(3 * rng.normal(size=100))),
        (models.Normal(), lambda rng: rng.normal(size=5000)),
        (models.Exponential(), lambda rng: censored(*rng.exponential(size=(2, 60)))),
        (stats.uniform, lambda rng: rng.random(30)),
    ],
    ids=["rounded", "exact, many", "censored", "free ends"],
)
@pytest.mark.filterwarnings("ignore:The rejection may come from reading")
def test_level(model, draw, rng):
    runs, options = 40, {"alpha": 0.3, "n_resamples": 19, "rng": rng}
    rejections = sum(composite_test(draw(rng), model, **options).reject for _ in range(runs))
    fewest, most = stats.binom.interval(0.998, runs, 0.3)
    assert fewest <= rejections <= most


def test_the_result_says_how_the_data_was_read(rng):
    result = composite_test(np.round(3 * rng.normal(size=100)), models.Normal(), **QUICK)
    assert (result.resolution, result.reject) == (1, False)
    assert "read as rounded to 1" in repr(result)
    assert result.to_dict()["resolution"] == 1


@pytest.mark.parametrize(("rounding", "below"), [("nearest", 0.05), ("down", 0)])
def test_the_fit_is_that_of_the_intervals(rounding, below, rng):
    x = rain(rng)
    result = composite_test(x, models.Gamma(), rounding=rounding, n_resamples=19, rng=0)
    low, high = np.maximum(x - below, 0), x - below + 0.1
    a, _, scale = stats.gamma.fit(stats.CensoredData.interval_censored(low, high), floc=0)
    assert x.min() == 0
    assert_allclose([result.params["a"], result.params["scale"]], [a, scale], rtol=1e-3)
    fit = stats.gamma(a, scale=scale)
    assert result.log_likelihood == pytest.approx(np.log(fit.cdf(high) - fit.cdf(low)).sum())
    assert result.aic == pytest.approx(4 - 2 * result.log_likelihood)


def test_the_fit_to_censored_lifetimes(rng):
    times, limits = 2 * rng.weibull(1.5, 150), rng.exponential(4, 150)
    data = stats.CensoredData.right_censored(np.minimum(times, limits), times > limits)
    result = composite_test(data, models.Weibull(), **QUICK)
    c, _, scale = stats.weibull_min.fit(data, floc=0)
    assert_allclose([result.params["c"], result.params["scale"]], [c, scale], rtol=1e-3)
    fit = stats.weibull_min(c, scale=scale)
    expected = np.where(times > limits, fit.logsf(limits), fit.logpdf(times)).sum()
    assert result.log_likelihood == pytest.approx(expected)
    assert (result.reject, result.n_censored) == (False, np.sum(times > limits))
    assert composite_test(data, models.Exponential(), **QUICK).reject


def test_dry_days_need_zero_inflation(rng):
    x = rain(rng) * (rng.random(300) > 0.4)
    result = composite_test(x, models.ZeroInflated(models.Gamma()), n_resamples=39, rng=0)
    assert not result.reject
    assert result.params["zero"] == pytest.approx(0.4, abs=0.08)
    assert composite_test(x, models.Gamma(), resolution=0.1, n_resamples=39, rng=0).reject


def test_an_impossible_zero_is_refused_with_both_remedies(rng):
    with pytest.raises(ValueError, match=r"outside the support.*rounded.*ZeroInflated"):
        composite_test(np.append(rng.gamma(2, size=50), 0), models.Gamma())


def test_a_rejection_that_rests_on_the_direction_of_rounding(rng):
    ages = np.floor(rng.exponential(2, size=500))
    with pytest.warns(UserWarning, match='pass rounding="down"'):
        assert composite_test(ages, models.Exponential(), **QUICK).reject
    result = composite_test(ages, models.Exponential(), rounding="down", **QUICK)
    assert not result.reject
    # Floored exponentials are geometric.
    assert result.params["scale"] == pytest.approx(1 / np.log(1 + 1 / ages.mean()))


def test_bins_are_rounding_by_another_name(rng):
    x = np.round(rng.normal(size=80), 1)
    rounded = composite_test(x, models.Normal(), **QUICK)
    binned = composite_test(Intervals(x - 0.05, x + 0.05), models.Normal(), **QUICK)
    assert binned.log_likelihood == pytest.approx(rounded.log_likelihood)
    assert binned.pvalue == pytest.approx(rounded.pvalue, abs=0.2)


def test_a_life_table_has_bins_and_limits_of_its_own(rng):
    times, limits = rng.exponential(3, size=200), rng.integers(8, size=200)
    died = times <= limits
    low = np.where(died, np.floor(times), limits)
    result = composite_test(
        Intervals(low, np.where(died, low + 1, INF)), models.Exponential(), **QUICK
    )
    assert not result.reject
    assert result.params["scale"] == pytest.approx(1 / np.log(1 + died.sum() / low.sum()))


@pytest.mark.parametrize("values", [np.arange(60) % 2, np.repeat([1, 2, 3], [10, 40, 10])])
def test_too_few_bins_get_a_result_and_a_warning(values):
    with pytest.warns(UserWarning, match="too few bins"):
        assert not composite_test(values, models.Normal(), **QUICK).reject


def test_every_spelling_of_a_family_is_equally_strong(rng):
    x = rng.negative_binomial(5, 1 / 3, size=100)
    built_in, scipys = (composite_test(x, m, **QUICK) for m in (models.Poisson(), stats.poisson))
    assert built_in.reject
    assert "more spread out" in built_in.departure
    assert_allclose(*([c.statistic for c in r.components] for r in (built_in, scipys)), rtol=1e-4)
    assert built_in.log_likelihood == pytest.approx(stats.poisson.logpmf(x, x.mean()).sum())


def test_counts_and_rounded_values_have_comparable_likelihoods(rng):
    x = rng.poisson(400, size=200)
    counted, rounded = (
        composite_test(x, model, resolution=1, n_resamples=19, rng=0).log_likelihood
        for model in (models.Poisson(), models.Normal(400, 20))
    )
    assert counted == pytest.approx(rounded, abs=3)


def test_a_pareto_tail_that_starts_at_its_least_value(rng):
    x = 1 + rng.pareto(2.5, size=200)
    model = models.from_scipy(stats.pareto, loc=0, scale=x.min())
    result = composite_test(x, model, **QUICK)
    assert not result.reject
    assert result.params["b"] == pytest.approx(1 / np.log(x / x.min()).mean(), rel=1e-2)
    assert np.abs(result.residuals()).max() < 5
    waits = np.append(0, rng.exponential(size=99))
    assert not composite_test(waits, models.Exponential(), **QUICK).reject


def two_modes(params, x):
    left, right = -((x + params["gap"]) ** 2) / 2, -((x - params["gap"]) ** 2) / 2
    return np.logaddexp(left + params["odds"], right)


def test_the_weights_of_distant_modes_are_seen(rng):
    x = rng.normal(np.where(rng.random(80) < 0.75, -8, 8))
    options = {"n_resamples": 19, "rng": 0}
    equal = Model(init={"gap": 5.0}, fixed={"odds": 0.0}, log_density=two_modes)
    assert composite_test(x, equal, **options).reject
    result = composite_test(
        x, Model(init={"gap": 5.0, "odds": 0.0}, log_density=two_modes), **options
    )
    assert not result.reject
    odds = result.params["odds"] * np.sign(result.params["gap"])
    assert odds == pytest.approx(np.log(np.sum(x < 0) / np.sum(x > 0)), abs=0.01)


def test_an_unnormalised_density_is_fitted_to_censored_data(rng):
    times = rng.exponential(2, size=80)
    model = Model(
        init={"rate": 1.0},
        bounds={"rate": (0, None)},
        support=(0, None),
        log_density=lambda params, x: -params["rate"] * x,
    )
    result = composite_test(censored(times, 3.0), model, n_resamples=19, rng=0)
    expected = np.sum(times <= 3) / np.minimum(times, 3).sum()
    assert result.params["rate"] == pytest.approx(expected, rel=1e-3)


def test_residuals(rng):
    x = rng.gamma(3, size=50)
    result = composite_test(x, models.Gamma(), n_resamples=19, rng=0)
    fit = stats.gamma(result.params["a"], scale=result.params["scale"])
    assert_allclose(result.residuals(), stats.norm.ppf(fit.cdf(x)))

    counts = rng.poisson(2, size=2000)
    result = composite_test(counts, models.Poisson(), n_resamples=19, rng=0)
    levels, cdf = stats.norm.cdf(result.residuals()), stats.poisson(result.params["mu"]).cdf
    assert ((cdf(counts - 1) < levels) & (levels <= cdf(counts))).all()
    assert stats.kstest(levels, "uniform").pvalue > 0.01
    assert (pickle.loads(pickle.dumps(result)).residuals() == result.residuals()).all()

    table = cgof.ksd_test(rng.normal(size=(20, 2)), models.MultivariateNormal(), n_resamples=19)
    with pytest.raises(ValueError, match="2 columns"):
        table.residuals()


def test_the_family_can_be_sampled(rng):
    result = composite_test(rng.random(30), stats.uniform, n_resamples=19, rng=0)
    assert result.family.sample(result.params, 0, 7).shape == (7,)


def test_the_departure_counts_rows_in_the_units_of_the_data(rng):
    x = rng.permutation(np.append(np.round(rng.normal(50, 5, size=200)), [60] * 30))
    result = composite_test(x, models.Normal(), **QUICK)
    fit = stats.norm(result.params["loc"], result.params["scale"])
    expected = 230 * (fit.cdf(60.5) - fit.cdf(59.5))
    words = f"too many values of 60: {np.sum(x == 60)}, where the fit expects {expected:.2g}."
    assert words in result.departure
    assert words in " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("sign", "shape", "words"),
    [
        (1, stats.gamma(2), "skewed to the right"),
        (-1, stats.gamma(2), "skewed to the left"),
        (1, stats.uniform, "lighter tails"),
        (1, stats.laplace, "heavier tails"),
    ],
)
def test_the_departure_names_the_shape(sign, shape, words, rng):
    x = sign * shape.rvs(size=300, random_state=rng)
    assert words in composite_test(x, models.Normal(), **QUICK).departure


def test_the_witness_of_counts_is_positive_where_the_model_has_too_much(rng):
    result = composite_test(rng.negative_binomial(3, 0.25, 300), models.Poisson(), **QUICK)
    assert result.discrepancy == "mmd"
    assert (result.witness([[0], [9], [30]]) > 0).tolist() == [False, True, False]


def test_the_witness_of_a_normal_is_the_stein_witness(rng):
    x, points = 3 * rng.gamma(3, size=200), np.linspace(0, 20, 9)
    result = composite_test(x, models.Normal(), **QUICK)
    z, at = (x - x.mean()) / x.std(), (points[:, None] - x.mean()) / x.std()
    fields = [
        np.mean(((at - z) / scale**2 - z) * np.exp(-((at - z) ** 2) / 2 / scale**2), axis=1)
        for scale in (kernel.lengthscale for kernel in result.kernel)
    ]
    misses = [np.abs(result.witness(points) * x.std() - f).max() / np.abs(f).max() for f in fields]
    assert min(misses) < 0.02


def test_every_backend_gives_the_answer_of_numpy(float64, rng):
    x = np.round(2 * rng.normal(size=60))

    def test(asarray):
        data = Intervals(asarray(np.minimum(x, 2.5)), asarray(np.where(x < 2.5, x, INF)))
        return composite_test(data, models.Normal(), n_resamples=19, rng=0)

    found, expected = test(float64), test(np.asarray)
    assert type(found.params["loc"]) is type(float64(0))
    assert found.pvalue == expected.pvalue
    assert_allclose(to_host(found.null_distribution), expected.null_distribution, rtol=1e-3)


def test_workers_do_not_change_the_answer(rng):
    data = censored(*rng.exponential(size=(2, 3000)))
    with ThreadPoolExecutor(2) as pool:
        one, two = (
            composite_test(data, models.Exponential(), workers=w, **QUICK) for w in (1, pool)
        )
    assert_allclose(one.null_distribution, two.null_distribution)
