"""Models that a user writes or borrows, through the tests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cgof
from cgof import Model, kernels, models
from tests.kernels.definitions import host

SHAPE = {"init": {"loc": 0.0, "scale": 1.0}, "bounds": {"scale": (0, None)}}
TESTS = [cgof.ksd_test, cgof.mmd_test, cgof.composite_test]


def logistic(xp, part):
    def log_density(params, x):
        u = (x - params["loc"]) / params["scale"]
        return -2 * xp.log(xp.cosh(u / 2))

    def simulate(params, noise):
        return params["loc"] + params["scale"] * xp.log(noise / (1 - noise))

    if part == "log_density":
        return Model(**SHAPE, log_density=log_density)
    return Model(**SHAPE, simulate=simulate, noise=lambda rng, n: rng.uniform(size=n))


@pytest.mark.parametrize(
    ("test", "part"), [(cgof.ksd_test, "log_density"), (cgof.mmd_test, "simulate")]
)
def test_one_model_gives_one_answer_in_every_library(test, part, xp, float64, rng):
    x, options = rng.logistic(1, 2, size=80), {"n_resamples": 19, "rng": 0}
    found, expected = (
        test(float64(x), logistic(xp, part), **options),
        test(x, logistic(np, part), **options),
    )
    for name, value in expected.params.items():
        assert_allclose(host(found.params[name]), value, rtol=1e-4)
    assert found.pvalue == expected.pvalue > 0.05


def check_borrowed(test, model, convert, rng):
    """Check a Gumbel family on its own data, and on its mirror image."""
    x, options = rng.gumbel(30, 4, size=150), {"n_resamples": 19, "rng": 0}
    result = test(convert(x), model, **options)
    assert not result.reject
    assert_allclose([host(result.params[name]) for name in ("loc", "scale")], [30, 4], rtol=0.25)
    assert test(convert(60 - x), model, **options).reject


@pytest.mark.parametrize("test", TESTS)
def test_a_scipy_family(test, rng):
    check_borrowed(test, stats.gumbel_r, np.asarray, rng)


@pytest.mark.library("torch")
@pytest.mark.parametrize("test", TESTS)
def test_a_torch_family(test, float64, rng):
    from torch.distributions import Gumbel

    check_borrowed(test, models.from_torch(Gumbel, init=SHAPE["init"]), float64, rng)


@pytest.fixture(scope="module")
def numpyro_gumbel():
    family = pytest.importorskip("numpyro.distributions").Gumbel
    return models.from_numpyro(family, init=SHAPE["init"])


@pytest.mark.library("jax")
@pytest.mark.parametrize("test", TESTS)
def test_a_numpyro_family(test, numpyro_gumbel, float64, rng):
    check_borrowed(test, numpyro_gumbel, float64, rng)


@pytest.mark.parametrize("bootstrap", ["parametric", "wild", "corrected"])
def test_a_kernel_mean_takes_the_place_of_simulations(bootstrap, rng):
    def kernel_mean(params, x, kernel):
        square, variance = kernel.lengthscale**2, params["scale"] ** 2
        bump = np.exp(-((x - params["loc"]) ** 2) / (2 * (square + variance)))
        return bump / np.sqrt(1 + variance / square), 1 / np.sqrt(1 + 2 * variance / square)

    def sample(params, rng, n):
        return rng.normal(params["loc"], params["scale"], size=n)

    x, model = rng.normal(1, 2, size=80), Model(**SHAPE, sample=sample, kernel_mean=kernel_mean)
    options = {"kernel": kernels.Gaussian(1.5), "bootstrap": bootstrap, "n_resamples": 99, "rng": 0}
    found, expected = (cgof.mmd_test(x, each, **options) for each in (model, models.Normal()))
    assert found.n_simulations is None
    assert_allclose(found.statistic, expected.statistic, rtol=1e-3)
    assert_allclose(found.null_distribution.mean(), expected.null_distribution.mean(), rtol=0.3)


def test_an_exponential_family_gets_the_closed_form(rng):
    x, model = rng.normal(1, 2, size=60), cgof.ExponentialFamily(lambda x: np.stack([x, x**2], 1))
    found, expected = (
        cgof.ksd_test(x, each, n_resamples=19, rng=0) for each in (model, models.Normal())
    )
    assert "closed form" in found.estimator
    assert_allclose(found.statistic, expected.statistic, rtol=1e-5)


def test_a_density_that_does_not_vanish_at_its_boundary(rng):
    model = Model(
        init={"rate": 1.0},
        bounds={"rate": (0, None)},
        support=(0, None),
        log_density=lambda params, x: -params["rate"] * x,
    )
    assert not cgof.ksd_test(rng.exponential(5, size=200), model, n_resamples=39, rng=0).reject
    assert cgof.ksd_test(rng.gamma(3, size=200), model, n_resamples=39, rng=0).reject
