"""Tests of a density of several variables that has no sampler."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cgof
from cgof import kernels, models
from tests.kernels.definitions import host
from tests.recipes.points import densities
from tests.recipes.points.densities import BANANA, banana, banana_draws

QUICK = {"n_resamples": 39, "rng": 0}


def exact_fit(x):
    bend = x[:, 0] ** 2 - 4
    b = bend @ x[:, 1] / (bend @ bend)
    return {
        "s": np.mean(x[:, 0] ** 2) ** 0.5,
        "b": b,
        "t": np.mean((x[:, 1] - b * bend) ** 2) ** 0.5,
    }


def test_the_fit_is_the_likeliest_and_the_result_says_how(float64, rng):
    x = banana_draws(BANANA, rng, 200)
    result = cgof.composite_test(float64(x), banana(), n_resamples=19, rng=0)
    errors = {"s": 0.1, "b": 0.0125, "t": 0.05}
    for name, value in exact_fit(x).items():
        assert abs(host(result.params[name]) - value) < errors[name]
    assert (result.estimator, result.bootstrap) == ("mle, from draws", "parametric")
    assert "Hamiltonian" in result.sampler
    assert result.sampler in str(result)


def test_level_and_heavy_tails(rng):
    def rejections(runs, **faults):
        sets = (banana_draws(BANANA, rng, 150, **faults) for _ in range(runs))
        options = {"alpha": 0.2, "n_resamples": 19, "rng": rng}
        return sum(cgof.composite_test(x, banana(), **options).reject for x in sets)

    assert rejections(10) <= stats.binom.ppf(0.99, 10, 0.2)
    assert rejections(5, df=3) >= stats.binom.ppf(0.01, 5, 0.9)


def test_the_ring_sees_couplings_that_it_lacks(rng):
    x = densities.ring_draws(rng, 100, rewire=0.75, sweeps=200)
    assert cgof.composite_test(x, densities.ring(), **QUICK).reject


@pytest.mark.parametrize("bootstrap", ["parametric", "corrected"])
def test_the_mmd_needs_no_sampler(bootstrap, rng):
    x = banana_draws(BANANA, rng, 200)
    kept = cgof.mmd_test(x, banana(), bootstrap=bootstrap, **QUICK)
    assert not kept.reject
    assert_allclose(list(kept.params.values()), list(BANANA.values()), rtol=0.35)
    x[:, 1] += 2 * x[:, 0]
    assert cgof.mmd_test(x, banana(), bootstrap=bootstrap, **QUICK).reject


@pytest.mark.filterwarnings("ignore:The rejection may be the fault of the fit")
def test_the_ksds_replicates_from_chains_are_like_those_from_an_exact_sampler(rng):
    """The paper's fit is too wide here, so with either sampler a true banana is often rejected."""
    x = banana_draws(BANANA, rng, 200)
    chains, exact = (cgof.ksd_test(x, m, **QUICK) for m in (banana(), banana(sample=banana_draws)))
    assert chains.statistic == pytest.approx(exact.statistic)
    assert stats.ks_2samp(chains.null_distribution, exact.null_distribution).pvalue > 0.01
    x[:, 1] += 2 * x[:, 0]
    assert cgof.ksd_test(x, banana(), **QUICK).reject


def test_the_corrected_bootstrap_holds_where_the_fit_is_too_wide(rng):
    sets = densities.ring_draws(rng, 3000, sweeps=200).reshape(30, 100, 8)
    with pytest.warns(UserWarning, match="observations per parameter"):
        results = [cgof.ksd_test(x, densities.ring(), bootstrap="corrected", **QUICK) for x in sets]
    assert sum(result.reject for result in results) <= stats.binom.ppf(0.995, 30, 0.05)


def test_whitening_by_the_scores_sees_a_machines_weights(rng):
    x, bias, score = densities.boltzmann(rng, 600, 0.04)
    model = cgof.Model(init={}, score=lambda _, x: score(bias, x))
    assert cgof.composite_test(x, model, n_resamples=199, rng=0).pvalue <= 0.01
    # That lengthscale is far below the median, but the kernel's tail is heavy. Warnings raise.
    cgof.ksd_test(x, model, kernel=kernels.IMQ(1.0), bootstrap="wild", **QUICK)


def test_far_modes_are_never_passed_in_silence(rng):
    model, noise = cgof.Model(init={}, log_density=densities.far_modes), rng.normal(size=(150, 2))
    uneven = noise + rng.choice([-8, 8], (150, 1), p=[0.2, 0.8]) * [1, 0]
    with pytest.warns(UserWarning, match="did not mix.*corrected bootstrap"):
        result = cgof.composite_test(uneven, model, **QUICK)
    assert (result.bootstrap, result.sampler) == ("corrected", "none: the chains did not mix")
    with pytest.warns(UserWarning, match="did not mix"):
        assert "not mixed" in cgof.ksd_test(uneven, model, **QUICK).sampler
    with pytest.warns(UserWarning, match=r"far from the data, near x=\[-8"):
        cgof.composite_test(noise + np.array([8, 0]), model, **QUICK)


def test_a_thin_ring_is_kept(rng):
    model, draws = densities.circle(0.1)
    result = cgof.composite_test(draws(rng, 150), model, **QUICK)
    assert not result.reject
    assert result.params["width"] == pytest.approx(0.1, rel=0.2)


def test_a_density_with_no_integral_gets_no_silent_verdict(rng):
    model = cgof.Model(init={}, log_density=lambda _, x: 0.1 * x[:, 0] - x[:, 1] ** 2 / 2)
    x = rng.normal(size=(100, 2))
    with pytest.warns(UserWarning, match="cannot be normalised"):
        cgof.composite_test(x, model, **QUICK)
    with pytest.raises(ValueError, match="cannot be normalised"):
        cgof.ksd_test(x, model, **QUICK)


def test_chains_that_would_cost_too_much_are_not_run(rng):
    model = cgof.Model(init={}, log_density=lambda _, x: -np.sum(x * x, axis=1) / 2)
    result = cgof.composite_test(rng.normal(size=(300, 40)), model, **QUICK)
    assert result.bootstrap == "corrected"
    assert "cost too much" in result.sampler


@pytest.mark.parametrize("cov", [None, [[1.0, 0.6], [0.6, 2.0]]])
def test_a_replicate_of_several_columns_takes_its_own_median(cov, rng):
    sets = []

    def sample(params, rng, n):
        sets.append(rng.multivariate_normal(params["mean"], params["cov"], n))
        return sets[-1]

    model, options = models.MultivariateNormal(cov=cov), {"estimator": "mle", "n_resamples": 19}
    model.sample = sample
    result = cgof.mmd_test(rng.normal(size=(30, 2)), model, rng=0, **options)
    again = [
        cgof.mmd_test(x, models.MultivariateNormal(cov=cov), rng=0, **options) for x in sets[-3:]
    ]
    np.testing.assert_allclose(result.null_distribution[-3:], [each.statistic for each in again])


def test_the_ksd_of_a_known_covariance_keeps_the_datas_median(rng):
    """A change of units would leave the family, and hide much of a wrong spread."""
    x, model = rng.normal(size=(30, 2)), models.MultivariateNormal(cov=np.eye(2))
    result = cgof.ksd_test(x, model, n_resamples=19, rng=0)
    given = cgof.ksd_test(x, model, kernel=result.kernel, n_resamples=19, rng=0)
    np.testing.assert_allclose(result.null_distribution, given.null_distribution)


def test_a_users_kernel_mean_is_given_one_lengthscale(rng):
    def kernel_mean(params, x, kernel):
        plain = cgof.kernels.Gaussian(float(kernel.lengthscale))
        return models.Normal().kernel_mean(params, x, plain)

    model, x = models.Normal(), rng.normal(size=30)
    model.kernel_mean, options = kernel_mean, {"n_resamples": 19, "rng": 0}
    result = cgof.mmd_test(x, model, **options)
    fixed = cgof.mmd_test(x, models.Normal(), kernel=result.kernel, **options)
    # Only the first block has the same draws, since a user's blocks are shorter.
    np.testing.assert_allclose(result.null_distribution[:5], fixed.null_distribution[:5], rtol=1e-3)


@pytest.mark.parametrize("test", [cgof.ksd_test, cgof.mmd_test])
def test_a_replicate_takes_its_own_median(test, rng):
    """Each replicate's statistic is then that of the same test on that replicate."""
    sets = []

    def sample(params, rng, n):
        sets.append(rng.normal(params["loc"], params["scale"], n))
        return sets[-1]

    model, x = models.Normal(), rng.normal(size=30)
    model.sample = sample
    result = test(x, model, estimator="mle", n_resamples=19, rng=0)
    again = [
        test(each, models.Normal(), estimator="mle", n_resamples=19, rng=0) for each in sets[-19:]
    ]
    # The KSD is in the units of the data, and the MMD has none.
    sizes = np.array([each.kernel.lengthscale for each in again]) / result.kernel.lengthscale
    expected = [each.statistic for each in again] * sizes ** (2 * (test is cgof.ksd_test))
    assert_allclose(result.null_distribution, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x: np.exp(x[:, 2] / 1.5), "Column 'c' is more skewed to the right"),
        (lambda x: x[:, 2] + 0.7 * x[:, 0] ** 2, "Column 'c' follows a curve along column 'a'"),
    ],
)
def test_the_departure_names_the_columns(spoil, words, rng):
    x = rng.normal(size=(400, 3))
    frame = pytest.importorskip("pandas").DataFrame({"a": x[:, 0], "b": x[:, 1], "c": spoil(x)})
    assert words in cgof.composite_test(frame, models.MultivariateNormal(), **QUICK).departure


def test_a_score_alone_gives_a_departure(rng):
    x = rng.normal(size=(300, 4))
    x[:, 3] = 0.6 * x[:, 1] + 0.8 * x[:, 3]
    found = cgof.composite_test(x, cgof.Model(init={}, score=lambda _, x: -x), **QUICK).departure
    assert "1" in found and "3" in found and "more positively related" in found


def test_flat_noise_about_a_curve_is_seen(rng):
    model, draws = densities.snake()
    x = draws(rng, 200, wrong=True)
    result = cgof.composite_test(x, model, n_resamples=99, rng=0)
    noise = x[:, 1] - result.params["height"] * np.sin(1.5 * x[:, 0])
    view = next(each for each in result.components if each.name == "flat scores")
    geary = np.abs(noise - noise.mean()).mean() / noise.std()
    assert view.statistic / len(x) == pytest.approx(geary, abs=0.003)
    assert result.reject


def test_a_fit_that_is_far_from_the_datas_scale_is_still_rejected(rng):
    model = models.KernelExpFamily(2)
    results = [
        cgof.ksd_test(rng.normal(4, 0.5, 50), model, n_resamples=19, rng=0) for _ in range(10)
    ]
    assert sum(result.reject for result in results) >= 8


def test_the_parametric_ksd_test_does_not_draw_from_a_fit_that_is_too_wide(rng):
    widths = []

    def sample(params, rng, n):
        widths.append(float(params["t"]))
        return banana_draws(params, rng, n)

    x = banana_draws(BANANA, rng, 100)
    result = cgof.ksd_test(x, banana(sample=sample), n_resamples=19, rng=0)
    bend = x[:, :1] ** 2 - 4
    likeliest = np.sqrt(np.linalg.lstsq(bend, x[:, 1])[1].item() / 100)
    assert result.params["t"] > 1.15 * likeliest
    assert np.median(widths[-19:]) == pytest.approx(likeliest, rel=0.05)
