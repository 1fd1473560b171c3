"""The built-in families where formulas lose precision, or a likelihood has no plain maximum."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.special import gammaln

from cgof import kernels, models
from cgof._backend import to_host


def bind(model, x):
    values = x.reshape(len(x), -1)
    family = model._bind(values, one_axis=x.ndim == 1, like=x, rng=np.random.default_rng(0))
    return family, values[None]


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
    family, z = bind(models.KernelExpFamily(60), np.array([-1e150, -50.0, 1e6]))
    assert_allclose(family.scores(np.ones((1, 60)), z), -z / 9)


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

    family, _ = bind(model, np.arange(3.0))
    noise = family.noise(rng, 2, 100)
    levels = np.interp(family.simulate(np.stack([theta, theta]), noise), x, cdf / cdf[-1])
    assert_allclose(levels, noise, atol=2e-3)
    for draws in family.sample(theta, rng, 5, 1000), model.sample({"theta": theta}, rng, 5000):
        assert stats.kstest(np.interp(draws.ravel(), x, cdf / cdf[-1]), "uniform").pvalue > 1e-3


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
    family, x = bind(model, model.sample(params, rng, 50_000))
    theta = family.estimate(x)
    for name, value in params.items():
        assert_allclose(family.params(theta[0])[name], value, rtol=0.15)
    draws = family.sample(theta[0], rng, 200, 30)
    assert np.isfinite(family.to_real_line(draws)).all()
    assert np.isfinite([family.estimate(draws), family.start(draws)]).all()


def test_t_fit_is_as_likely_as_scipys(rng):
    for df in 1, 3, 10:
        x = rng.standard_t(df, 200)
        ours = stats.t.logpdf(x, **models.StudentT().estimate(x)).sum()
        assert ours >= stats.t.logpdf(x, *stats.t.fit(x)).sum() - 0.05


def test_t_fit_converges_on_light_tails_few_points_and_ties(rng):
    model = models.StudentT()
    assert_allclose(model.estimate(rng.random(200))["df"], 1000)
    family, _ = bind(model, rng.normal(size=50))
    for x in rng.normal(size=(300, 5, 1)), np.round(rng.normal(0, 0.5, (300, 50, 1))):
        assert np.isfinite(family.estimate(x)).all()


@pytest.mark.parametrize("scale", [1e-6, 1e-2, 1e6])
@pytest.mark.parametrize("df", [None, 3.0])
def test_t_fit_converges_when_the_fixed_scale_is_wrong(df, scale, rng):
    family, _ = bind(models.StudentT(df, scale=scale), rng.normal(size=50))
    assert np.isfinite(family.estimate(rng.normal(size=(50, 50, 1)))).all()


@pytest.mark.parametrize("mu", [1e-3, 0.7, 40.0, 5e4])
def test_poisson_simulations_are_quantiles(mu, rng):
    family, _ = bind(models.Poisson(mu), np.arange(5.0))
    noise = np.concat([family.noise(rng, 1, 500), [[[1e-12], [1 - 1e-9]]]], axis=1)
    assert_array_equal(family.simulate(np.zeros((1, 0)), noise), stats.poisson.ppf(noise, mu))


def test_poisson_kernel_mean_is_a_sum_for_any_kernel(rng):
    family, _ = bind(models.Poisson(), rng.poisson(2.0, 50).astype(float))
    kernel, theta = kernels.IMQ(3.0), np.array([[0.0], [7.0], [-9.0], [0.3]])
    x, counts = rng.poisson(30.0, (4, 6, 1)).astype(float), np.arange(800.0)
    embedding, matrix = family.kernel_mean(kernel), kernel(counts, counts)
    values, norms = embedding.at(theta, x, False), embedding.products(theta)[0]
    for row, points, value, norm in zip(theta, x, values, norms, strict=True):
        masses = stats.poisson.pmf(counts, **family.params(row))
        assert_allclose(value[0], masses @ kernel(counts, points))
        assert_allclose(norm, masses @ matrix @ masses)
    assert bind(models.Poisson(), 1e6 + np.arange(9.0))[0].kernel_mean(kernel) is None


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
    family, _ = bind(model, x[0])
    for theta, data in zip(family.estimate(x), x, strict=True):
        fit = family.params(theta)
        assert np.all(np.diff(fit["means"][:, 0]) >= 0)
        assert np.log(model.density(fit, data) / model.density(truth, data)).sum() > -1


def test_mixture_survives_ties_an_outlier_and_few_points(rng):
    z = rng.normal(size=100)
    for x in np.where(np.arange(100) < 70, 0, z), np.append(z, 1e6), np.sign(z), z[:7]:
        family, data = bind(models.GaussianMixture(3), x)
        draws = family.sample(family.estimate(data)[0], rng, 20, len(x))
        assert np.isfinite(family.estimate(draws)).all()


def test_mixture_sees_interleaved_groups_in_a_large_sample(rng):
    x = (rng.normal(size=(2000, 3)) + np.array([0, 10, 30])).ravel()
    assert_allclose(models.GaussianMixture(3).estimate(x)["means"][:, 0], [0, 10, 30], atol=0.1)


def test_one_component_is_the_normal_fit(rng):
    x = rng.normal(size=(50, 2)) @ [[1, 2], [0, 3]]
    assert_allclose(models.GaussianMixture(1).estimate(x)["covs"][0], np.cov(x.T, bias=True))


def test_a_far_outlier_leaves_the_normal_fit_precise(rng):
    x = np.concat([rng.normal(size=(99, 3)), [[1e9, 1e9, 1e9]]])
    family, data = bind(models.MultivariateNormal(), x)
    scores = family.scores(family.estimate(data), data)[0]
    # At the maximum, the squared Mahalanobis distances average to the dimension.
    assert_allclose(-np.mean(np.sum(scores * (x - x.mean(axis=0)), axis=1)), 3, rtol=1e-4)


def test_natural_slopes_stay_apart_when_columns_differ_in_scale(rng):
    x = rng.normal(size=(200, 3)) @ rng.normal(size=(3, 3)) * [1e-6, 1e6, 1]
    family, data = bind(models.MultivariateNormal(), x)
    slopes = family.natural.basis(data)[1].reshape(family.size, -1)
    assert np.linalg.cond(slopes / np.linalg.norm(slopes, axis=1, keepdims=True)) < 10


def test_a_wide_normal_refuses_derivatives_alone(rng):
    family, x = bind(models.MultivariateNormal(), rng.normal(size=(250, 200)))
    theta, embedding = family.estimate(x), family.kernel_mean(kernels.Gaussian(20.0))
    assert_allclose(family.params(theta[0])["cov"], np.cov(x[0].T, bias=True), atol=1e-9)
    assert np.isfinite(family.scores(theta, family.sample(theta[0], rng, 1, 250))).all()
    assert 0 < embedding.squared_norm(theta)[0] < 1
    for derivatives in (
        lambda: family.score_tangents(theta, x),
        lambda: family.simulation_tangents(theta, x),
        lambda: family.natural.basis(x),
        lambda: embedding.products(theta),
    ):
        with pytest.raises(ValueError, match=r"20,300 free parameters.*limit of 2 GiB"):
            derivatives()


def test_fixed_parameters_lower_the_requirements():
    def needs(**fixed):
        found = models.MultivariateNormal(**fixed)._requirements(3)
        return found.dimension, found.min_rows, found.full_rank

    assert needs() == (None, 5, True)
    assert needs(mean=np.zeros(3)) == (3, 4, True)
    assert needs(cov=np.eye(2)) == (2, 2, False)
