"""The built-in families where formulas lose precision, or a likelihood has no plain maximum."""

import math
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.special import gammaln

import cgof
from cgof import kernels, models
from cgof._arrays.backend import to_host


def all_finite(params):
    return all(np.isfinite(value).all() for value in params.values())


def signed_basis(x, count, lengthscale):
    i, t = np.arange(1, count + 1)[:, None], math.sqrt(2) * x / lengthscale
    return np.sign(t) ** i * np.exp(i * np.log(abs(t)) - gammaln(i + 1) / 2 - t**2 / 2)


def test_kernel_family_follows_its_definition_in_any_library(asarray, rng):
    model, theta, x = (
        models.KernelExpFamily(30, 1.1, 2.0),
        rng.normal(size=30),
        rng.normal(0, 4, 50),
    )
    expected = theta @ signed_basis(x, 30, 1.1) - x**2 / 8
    found = model.log_density({"theta": asarray(theta)}, asarray(x))
    assert_allclose(to_host(found), expected, atol=1e-5)


def test_kernel_family_has_the_score_of_its_base_far_out():
    x = np.array([-1e150, -50.0, 1e6])
    assert_allclose(models.KernelExpFamily(60).score({"theta": np.ones(60)}, x), -x / 9)


@pytest.mark.parametrize(
    "theta", [[0.0, 0.0], [1.0, -2.0], [0.0, 1e5], [0.0, -1e6], 40 * np.cos(np.arange(25.0) ** 2)]
)
def test_kernel_family_is_normalised_and_sampled(theta, rng):
    model, theta = models.KernelExpFamily(len(theta)), np.array(theta)
    x = np.linspace(-30, 30, 200_000)
    logs = theta @ signed_basis(x, len(theta), math.sqrt(2)) - x**2 / 18
    cdf = cumulative_trapezoid(np.exp(logs - logs.max()), x, initial=0)
    expected = np.exp(logs - logs.max()) / cdf[-1]
    assert_allclose(model.density({"theta": theta}, x), expected, rtol=1e-5, atol=1e-12)

    noise = model.noise(rng, (2, 100, 1))
    simulations = model.simulate({"theta": np.stack([theta, theta])}, noise)
    assert_allclose(np.interp(simulations, x, cdf / cdf[-1]), noise, atol=2e-3)
    draws = model.sample({"theta": theta}, rng, 5000)
    assert stats.kstest(np.interp(draws, x, cdf / cdf[-1]), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (models.Gamma(), {"a": 0.01, "scale": 1.0}),
        (models.Gamma(), {"a": 1e12, "scale": 1.0}),
        (models.Gamma(scale=1), {"a": 0.05}),
        (models.Gamma(scale=1), {"a": 1e6}),
        (models.Beta(), {"a": 0.05, "b": 0.1}),
        (models.Beta(), {"a": 2.0, "b": 1e12}),
        (models.Beta(), {"a": 1e7, "b": 3e7}),
        (models.Beta(a=500), {"b": 0.3}),
        (models.StudentT(), {"df": 0.4, "loc": 5.0, "scale": 1.0}),
        (models.LogNormal(), {"s": 1e-9, "scale": 1e9}),
    ],
    ids=str,
)
def test_extreme_shapes_are_sampled_and_estimated(model, params, rng):
    fit = model.estimate(model.sample(params, rng, 50_000))
    for name, value in params.items():
        assert_allclose(fit[name], value, rtol=0.15)
    draws = model.sample(fit, rng, 200 * 30).reshape(200, 30, 1)
    assert np.isfinite(model.log_density(fit, draws)).all()
    assert all_finite(model.estimate(draws))
    assert all_finite(model.init(draws))


def test_t_fit_is_as_likely_as_scipys(rng):
    for df in 1, 3, 10:
        x = rng.standard_t(df, 200)
        ours = stats.t.logpdf(x, **models.StudentT().estimate(x)).sum()
        assert ours >= stats.t.logpdf(x, *stats.t.fit(x)).sum() - 0.05


def test_t_fit_converges_on_light_tails_few_points_and_ties(rng):
    model = models.StudentT()
    assert_allclose(model.estimate(rng.random(200))["df"], 1000)
    for x in rng.normal(size=(300, 5, 1)), np.round(rng.normal(0, 0.5, (300, 50, 1))):
        assert all_finite(model.estimate(x))


@pytest.mark.parametrize("scale", [1e-6, 1e-2, 1e6])
@pytest.mark.parametrize("df", [None, 3.0])
def test_t_fit_converges_when_the_fixed_scale_is_wrong(df, scale, rng):
    assert all_finite(models.StudentT(df, scale=scale).estimate(rng.normal(size=(50, 50, 1))))


@pytest.mark.parametrize("mu", [1e-3, 0.7, 40.0, 5e4])
def test_poisson_simulations_are_quantiles(mu, rng):
    model = models.Poisson(mu)
    noise = np.append(model.noise(rng, 500), [1e-12, 1 - 1e-9])
    assert_array_equal(model.simulate({}, noise), stats.poisson.ppf(noise, mu))


@pytest.mark.parametrize("mu", [1e-4, 2.0, 300.0, 2200.0])
def test_poisson_kernel_mean_is_a_sum_for_any_kernel(mu, rng):
    kernel, counts = kernels.IMQ(3.0), np.arange(max(0, mu - 500) // 1, mu + 500)
    x, masses = rng.poisson(mu + 1, 6).astype(float), stats.poisson.pmf(counts, mu)
    expected = masses @ kernel(counts, counts) @ masses - 2 * np.mean(masses @ kernel(counts, x))
    found = cgof.fit(x, models.Poisson(mu), kernel=kernel).discrepancy
    assert_allclose(found, expected + kernel(x, x).mean())


def test_poisson_simulates_where_the_sum_would_be_too_long(rng):
    for mu, n_simulations in (2000.0, None), (1e6, 30):
        result = cgof.mmd_test(rng.poisson(mu, 30), models.Poisson(), n_resamples=20, rng=0)
        assert result.n_simulations == n_simulations


def test_poisson_fits_a_sample_of_zeros():
    assert 0 < models.Poisson().estimate(np.zeros(20))["mu"] < 1e-9


@pytest.mark.parametrize(
    ("weights", "means", "deviations"),
    [
        ([0.5, 0.5], [0, 1e4], [1, 1]),
        ([0.8, 0.2], [0, 0.5], [1, 1e-3]),
        ([0.95, 0.05], [0, 8], [1, 1]),
        ([0.6, 0.1, 0.1, 0.2], [0, 7, 14, 60], [1, 1, 1, 4]),
    ],
)
def test_mixture_finds_narrow_rare_and_distant_components(weights, means, deviations, rng):
    model = models.GaussianMixture(len(weights))
    truth = {"weights": weights, "means": means, "covs": np.square(deviations)}
    x = model.sample(truth, rng, 20 * 300).reshape(20, 300, 1)
    for data in x:
        fit = model.estimate(data)
        assert np.all(np.diff(fit["means"][:, 0]) >= 0)
        assert np.log(model.density(fit, data) / model.density(truth, data)).sum() > -1


def test_mixture_survives_ties_an_outlier_and_few_points(rng):
    z = rng.normal(size=100)
    for x in np.where(np.arange(100) < 70, 0, z), np.append(z, 1e6), np.sign(z), z[:7]:
        model = models.GaussianMixture(3)
        draws = model.sample(model.estimate(x), rng, 20 * len(x))
        assert all_finite(model.estimate(draws.reshape(20, -1, 1)))


def test_mixture_sees_interleaved_groups_in_a_large_sample(rng):
    x = (rng.normal(size=(2000, 3)) + np.array([0, 10, 30])).ravel()
    assert_allclose(models.GaussianMixture(3).estimate(x)["means"][:, 0], [0, 10, 30], atol=0.1)


def test_one_component_is_the_normal_fit(rng):
    x = rng.normal(size=(50, 2)) @ [[1, 2], [0, 3]]
    assert_allclose(models.GaussianMixture(1).estimate(x)["covs"][0], np.cov(x.T, bias=True))


def test_a_far_outlier_leaves_the_normal_fit_precise(rng):
    x = np.concat([rng.normal(size=(99, 3)), [[1e9, 1e9, 1e9]]])
    model = models.MultivariateNormal()
    # As a batch, the estimate keeps the factor of a covariance that floats cannot hold.
    scores = model.score(model.estimate(x[None]), x[None])[0]
    # At the maximum, the squared Mahalanobis distances average to the dimension.
    assert_allclose(-np.mean(np.sum(scores * (x - x.mean(axis=0)), axis=1)), 3, rtol=1e-4)


def test_natural_slopes_stay_apart_when_columns_differ_in_scale(rng):
    x = rng.normal(size=(200, 3)) @ rng.normal(size=(3, 3)) * [1e-6, 1e6, 1]
    model, steps = models.MultivariateNormal(), x.std(axis=0)
    statistics = partial(model._statistics, model.init(x))
    # They are quadratic, so differences of any width are exact.
    slopes = np.concat([(statistics(x + h) - statistics(x - h)) / h.max() for h in np.diag(steps)])
    assert np.linalg.cond(slopes / np.linalg.norm(slopes, axis=0)) < 10


def test_a_wide_normal_refuses_derivatives_alone(rng):
    x, model = rng.normal(size=(250, 200)), models.MultivariateNormal()
    for test in cgof.ksd_test, cgof.mmd_test:
        result = test(x, model, estimator="mle", n_resamples=2, alpha=0.5, rng=0)
        assert_allclose(result.params["cov"], np.cov(x.T, bias=True), atol=1e-9)
        assert np.isfinite(result.null_distribution).all()
        for options in {}, {"estimator": "mle", "bootstrap": "corrected"}:
            with pytest.raises(ValueError, match=r"20,300 parameters.*2 GiB"):
                test(x, model, **options)


def test_fixed_parameters_lower_the_requirements():
    def needs(**fixed):
        found = models.MultivariateNormal(**fixed)._requirements(3)
        return found.dimension, found.min_rows, found.full_rank

    assert needs() == (None, 5, True)
    assert needs(mean=np.zeros(3)) == (3, 4, True)
    assert needs(cov=np.eye(2)) == (2, 2, False)
