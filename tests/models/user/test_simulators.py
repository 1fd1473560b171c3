import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cgof.models._model import Model

SCALED = {"init": {"loc": 0.0, "scale": 1.0}, "bounds": {"scale": (0, None)}}


def gaussian_noise(rng, n):
    return rng.normal(size=n)


def test_simulations_and_tangents(xp, float64, bind, rng):
    def simulate(params, noise):
        return params["loc"] + params["scale"] * xp.sinh(noise)

    model = Model(**SCALED, simulate=simulate, noise=gaussian_noise)
    family = bind(model, rng.normal(size=30), float64([]))
    theta, noise = rng.normal(size=(3, 2)), family.noise(rng, 3, 10)
    spread = np.exp(theta[:, 1:]) * np.sinh(noise)
    draws, tangents = family.simulation_tangents(theta, noise)
    assert family.smooth
    assert_allclose(draws[..., 0], theta[:, :1] + spread)
    assert_allclose(tangents[..., 0], np.stack([np.ones_like(spread), spread], axis=1), rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "smooth"),
    [
        (np.exp, True),
        (abs, True),
        (lambda y: np.maximum(y, 0), True),
        (np.sort, True),
        (lambda y: 1e9 + y, True),
        (np.round, False),
        (lambda y: np.round(y, 3), False),
        (lambda y: y + (y > 1), False),
    ],
)
def test_jumps_are_found(bind, rng, change, smooth):
    model = Model(
        **SCALED, simulate=lambda p, e: change(p["loc"] + p["scale"] * e), noise=gaussian_noise
    )
    assert bind(model, rng.normal(size=50)).smooth == smooth


def test_a_black_box_runs_on_common_random_numbers(bind, rng):
    model = Model(**SCALED, sample=lambda p, rng, n: list(rng.normal(p["loc"], p["scale"], n)))
    family = bind(model, rng.normal(size=30))
    draws = family.simulate(np.array([[0.0, 0], [2, 0]]), family.noise(rng, 1, 12))
    assert draws.shape == (2, 12, 1)
    assert_allclose(draws[1], draws[0] + 2)
    assert not family.smooth
    assert stats.kstest(family.sample(np.zeros(2), rng, 20, 50).ravel(), "norm").pvalue > 0.01


def test_a_fixed_count_stays_an_integer():
    model = Model(
        init={"p": 0.5},
        fixed={"trials": 4},
        sample=lambda p, rng, n: rng.binomial(p["trials"], p["p"], n),
    )
    assert_array_equal(model.sample({"p": 1.0}, 0, 3), [4, 4, 4])


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (lambda p, rng, n: np.full(n, np.nan), "sample, at a=1, returned NaN"),
        (lambda p, rng, n: rng.random((2, n)), r"returned shape \(2, 30\)"),
        (lambda p, rng, n: np.random.default_rng(1).random(n), "same values for every rng"),
        (lambda p, rng, n: rng.random(n) - 1, "support is values from 0"),
        (lambda p, rng, n: rng.gamma(2 - p["a"], size=n), "sample, at a=3, raised ValueError"),
    ],
)
def test_faults_of_a_sampler_are_named(bind, rng, sample, message):
    model = Model(init={"a": 1.0}, sample=sample, support=(0, None))
    with pytest.raises(ValueError, match=message):
        bind(model, rng.random(30)).sample(np.array([3.0]), rng, 4, 30)


def test_randomness_from_elsewhere_is_reported(bind, rng):
    with pytest.warns(UserWarning, match="same rng"):
        bind(Model(init={}, sample=lambda p, _, n: rng.random(n)), rng.random(30))
    model = Model(init={}, simulate=lambda p, e: e + rng.random(len(e)), noise=gaussian_noise)
    with pytest.raises(ValueError, match="same noise"):
        bind(model, rng.random(30))


def test_a_density_simulates_by_its_inverse_cdf(xp, float64, bind, rng):
    model = Model(**SCALED, log_density=lambda p, x: -xp.square((x - p["loc"]) / p["scale"]) / 2)
    family = bind(model, rng.normal(size=30), float64([]))
    theta, noise = np.array([[0.3, 0.2], [-40, -3]]), family.noise(rng, 1, 20)
    spread = np.exp(theta[:, 1:]) * stats.norm.ppf(noise)
    draws, tangents = family.simulation_tangents(theta, noise)
    assert_allclose(draws[..., 0], theta[:, :1] + spread, atol=1e-4)
    assert_allclose(tangents[..., 0], np.stack([np.ones_like(spread), spread], axis=1), atol=1e-2)


def test_random_starts(bind, rng):
    model = Model(
        init={"loc": 0.0, "scale": 1e-6},
        bounds={"scale": (0, None)},
        start_ranges={"scale": (2, 3)},
        simulate=lambda p, e: p["loc"] + p["scale"] * e,
        noise=gaussian_noise,
    )
    starts = bind(model, rng.normal(size=30)).random_starts(rng, 300)
    assert stats.kstest(np.exp(starts[:, 1]), "uniform", (2, 1)).pvalue > 0.01
    assert 1e-7 < starts[:, 0].std() < 1e-5


def test_kernel_mean(bind, rng):
    def kernel_mean(params, x, kernel):
        if kernel != "gaussian":
            return None
        variance = params["scale"] ** 2
        values = np.exp(-((x - params["loc"]) ** 2) / (2 + 2 * variance)) / np.sqrt(1 + variance)
        return values, (1 + 2 * variance) ** -0.5

    x = rng.normal(size=(1, 9, 1))
    model = Model(**SCALED, sample=lambda p, rng, n: rng.normal(size=n), kernel_mean=kernel_mean)
    family = bind(model, x[0, :, 0])
    assert family.kernel_mean("other") is None
    embedding, theta = family.kernel_mean("gaussian"), np.zeros((1, 2))
    values, by_loc, _ = embedding.at(theta, x, True)[0]
    assert_allclose(values, np.exp(-(x.ravel() ** 2) / 4) / 2**0.5)
    assert_allclose(by_loc, values * x.ravel() / 2, atol=1e-8)
    norm, slopes, _ = embedding.products(theta)
    assert_allclose([*norm, *slopes[0]], [3**-0.5, 0, -(3**-1.5)], atol=1e-8)
