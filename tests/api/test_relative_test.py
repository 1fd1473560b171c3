"""Which of two fixed models is nearer."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import cgof
from cgof import models, relative_test

STANDARD = models.Normal(loc=0, scale=1)


def verdicts(case, runs):
    return [relative_test(*case(), rng=seed).better for seed in range(runs)]


def is_within_level(found, level=0.06):
    return len(found) - found.count(None) <= stats.binom.ppf(0.999, len(found), level)


def test_the_likelihood_agrees_with_a_paired_t_test(asarray, rng):
    x, other = rng.normal(size=2000), stats.norm(0.2, 1)
    result = relative_test(asarray(x), other, STANDARD)
    paired = stats.ttest_rel(-other.logpdf(x), -stats.norm.logpdf(x))
    assert (result.discrepancy, result.better) == ("likelihood", "second")
    assert_allclose(result.interval, paired.confidence_interval(), atol=2e-4)
    assert_allclose(result.difference, np.mean(paired.confidence_interval()), rtol=1e-4)
    swapped = relative_test(asarray(x), STANDARD, other)
    assert (swapped.better, swapped.pvalue) == ("first", result.pvalue)


def test_the_mmd_is_the_difference_of_two_u_statistics(asarray, rng):
    x, y, z = rng.choice([-1.0, 1.0], size=(3, 150)) * np.array([[1], [1], [3]])
    kernel = cgof.kernels.IMQ(0.3 * cgof.kernels.median_heuristic(x) / 2**0.5)
    result = relative_test(asarray(x), asarray(y), asarray(z), rng=0)
    first, second = (cgof.mmd_squared(x, each, kernel, unbiased=True) for each in (y, z))
    assert (result.discrepancy, result.better) == ("mmd", "first")
    assert_allclose(result.difference, first - second, rtol=1e-6)


@pytest.mark.parametrize("shift", [0, 0.5, 4])
def test_the_mmd_holds_its_level_in_any_units(shift, rng):
    def case():
        x, y, z = rng.normal(size=(3, 80, 2)) + shift * np.eye(3)[:, None, 1:]
        return x * [1, 1e4], y[:30] * [1, 1e4], z * [1, 1e4]

    assert is_within_level(verdicts(case, 120))


def test_the_likelihood_holds_its_level_under_skew_and_rare_events(rng):
    wide = stats.norm(0, 2.587)  # As far from the standard normal as one of scale 0.5573.
    narrow = stats.norm(0, 0.5573)
    assert is_within_level(verdicts(lambda: (rng.normal(size=25), wide, narrow), 200))
    low, high = models.Binomial(1, 0.005), models.Binomial(1, 0.0175)
    assert is_within_level(verdicts(lambda: (rng.random(100) < 0.01, low, high), 100))


def test_one_far_row_does_not_hide_the_difference(rng):
    found = verdicts(lambda: (rng.standard_cauchy(200), STANDARD, stats.cauchy()), 20)
    assert found == ["second"] * 20


def test_blocks_of_a_large_sample_see_a_slight_difference(rng):
    x, y, z = np.sort(rng.normal(size=(3, 4100)))
    assert relative_test(x, y + 0.2, z, rng=0).better == "second"


def test_one_model_in_two_forms_is_a_tie(rng):
    single = cgof.Model(
        init={}, normalized=True, log_density=lambda _, x: stats.norm.logpdf(x) + 1e-7
    )
    result = relative_test(rng.normal(size=1000), STANDARD, single)
    assert result.better is None and result.pvalue > 0.99


def test_impossible_rows():
    x = np.r_[-0.1, np.linspace(0.05, 0.95, 50)]
    with pytest.warns(UserWarning, match="1 are impossible under the first model and 0"):
        result = relative_test(x, stats.uniform(), STANDARD)
    assert (result.better, result.difference) == ("second", np.inf)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["difference"] is None
    with pytest.warns(UserWarning, match="impossible"):  # Each rules out what the other allows.
        assert relative_test(x, stats.uniform(), stats.uniform(-0.11, 1.07)).better is None
    with pytest.raises(ValueError, match="neither allows"):
        relative_test(x, stats.uniform(5), stats.uniform(7))


def test_models_without_comparable_densities_take_the_mmd(rng):
    counts, x = rng.poisson(3, 100), rng.normal(size=100)
    quartic = cgof.Model(init={}, log_density=lambda _, x: -(x**4))
    for case in (counts, stats.poisson(3), stats.norm(3, 4)), (x, STANDARD, quartic):
        result = relative_test(*case, rng=0)
        assert (result.discrepancy, result.better) == ("mmd", "first")
        with pytest.raises(ValueError, match='Use discrepancy="mmd"'):
            relative_test(*case, discrepancy="likelihood")


def test_predictions_for_each_row(rng):
    mean = rng.normal(size=200)
    y, chance = rng.normal(mean), stats.norm.cdf(mean)
    result = relative_test(y, models.Normal(loc=mean, scale=1), stats.norm(0, 1.4))
    assert_allclose(
        result.difference, np.mean(stats.norm(0, 1.4).logpdf(y) - stats.norm(mean).logpdf(y))
    )
    guess, informed = (models.Categorical(p) for p in ([0.5, 0.5], np.c_[1 - chance, chance]))
    result = relative_test(np.where(y > 0, "yes", "no"), guess, informed)
    assert_allclose(result.difference, np.mean(np.log(2 * np.where(y > 0, chance, 1 - chance))))


def test_rows_of_any_kind(rng):
    def words(_, rng, n, stop=0.2):
        return ["a" * length for length in rng.geometric(stop, n)]

    def lengths(rows):
        return np.array([len(row) for row in rows])

    right, short = cgof.Model(init={}, sample=words), words({}, rng, 200, stop=0.6)
    assert (
        relative_test(words({}, rng, 200), short, right, features=lengths, rng=0).better == "second"
    )
    images = cgof.Model(init={}, sample=lambda _, rng, n: rng.normal(size=(n, 3, 3)))
    x, wide = rng.normal(size=(2, 100, 3, 3))
    assert relative_test(x, images, 2 * wide, rng=0).better == "first"
    sized = relative_test(x[:, 0, 0], stats.norm(0, 3), STANDARD, features=np.abs, rng=0)
    assert (sized.discrepancy, sized.better) == ("mmd", "second")
    with pytest.raises(ValueError, match="free parameters"):
        relative_test(x[:, 0, 0], models.Normal(), STANDARD, features=np.abs)
    with pytest.raises(ValueError, match="features are constant"):
        relative_test(short, short, short, features=lambda rows: np.ones(len(rows)))


def test_dependent_rows_get_a_warning(rng):
    series = signal.lfilter([0.44], [1, -0.9], rng.normal(size=500))
    with pytest.warns(UserWarning, match="rows of the first model's draws seem to depend"):
        relative_test(rng.normal(size=500), series, rng.normal(2, size=500), rng=0)


def test_the_result_prints_and_pickles(rng):
    result = relative_test(rng.normal(size=100), STANDARD, stats.norm(2))
    assert str(result).startswith("The first model is nearer")
    assert pickle.loads(pickle.dumps(result)) == result


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (models.Normal(scale=1), "free parameters: loc.*cgof.compare"),
        (stats.gamma, "cgof.compare"),
        (models.Regression(models.Normal(), loc=np.arange(30.0)), "cgof.compare"),
        (np.ones((30, 2)), "same columns"),
        (np.ones(3), "n >= 10"),
        (np.full(30, np.nan), "missing values in the second model's draws"),
    ],
)
def test_refusals(other, message, rng):
    with pytest.raises(ValueError, match=message):
        relative_test(rng.normal(size=30), STANDARD, other)


def test_draws_with_other_column_names_are_refused(rng):
    pd = pytest.importorskip("pandas")
    data, draws = (pd.DataFrame(rng.normal(size=(30, 2)), columns=["a", "b"]) for _ in range(2))
    with pytest.raises(ValueError, match="same names"):
        relative_test(data, draws, draws.rename(columns={"a": "c"}))
