from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import cgof
from cgof import Model, estimators, kernels, models
from cgof._problems.problem import pose
from cgof._recipes.paper import mmd_plan

SCALED = {"init": {"loc": 0.0, "scale": 1.0}, "bounds": {"scale": (0, None)}}


def gaussian_noise(rng, n):
    return rng.normal(size=n)


def jumps(model, x):
    with np.errstate(all="ignore"), pose(x, model, "mmd", nan_policy="raise", rng=0) as problem:
        return mmd_plan(problem).distance.jumps


def test_simulations_and_tangents(xp, float64, same_test, rng):
    def simulate(params, noise):
        return params["loc"] + params["scale"] * xp.log(xp.exp(noise))

    model = Model(**SCALED, simulate=simulate, noise=gaussian_noise)
    test, params = partial(cgof.mmd_test, n_simulations=320), {"loc": 0.3, "scale": 1.4}
    same_test(float64(rng.normal(size=80)), model, models.Normal(), params, test=test)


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
def test_jumps_are_found(rng, change, smooth):
    model = Model(
        **SCALED, simulate=lambda p, e: change(p["loc"] + p["scale"] * e), noise=gaussian_noise
    )
    assert jumps(model, rng.normal(size=50)) != smooth


def test_a_black_box_runs_on_common_random_numbers(rng):
    model = Model(**SCALED, sample=lambda p, rng, n: list(rng.normal(p["loc"], p["scale"], n)))
    x = rng.normal(size=100)
    here, moved = (cgof.fit(x + shift, model, rng=0).params for shift in (0, 2))
    assert_allclose([moved["loc"] - 2, moved["scale"]], [here["loc"], here["scale"]], atol=0.02)
    assert jumps(model, x)
    assert stats.kstest(model.sample(model.init, rng, 1000), "norm").pvalue > 0.01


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
def test_faults_of_a_sampler_are_named(rng, sample, message):
    model = Model(init={"a": 1.0}, sample=sample, support=(0, None))
    with pytest.raises(ValueError, match=message):
        cgof.mmd_test(rng.random(30), model, estimator=lambda _: {"a": 3.0}, rng=0)


def test_randomness_from_elsewhere_is_reported(rng):
    with pytest.warns(UserWarning, match="same rng"):
        cgof.fit(rng.random(30), Model(init={}, sample=lambda p, _, n: rng.random(n)))
    model = Model(init={}, simulate=lambda p, e: e + rng.random(len(e)), noise=gaussian_noise)
    with pytest.raises(ValueError, match="same noise"):
        cgof.fit(rng.random(30), model)


@pytest.mark.library("numpy", "strict", "torch")  # JAX compiles too long.
def test_a_density_simulates_by_its_inverse_cdf(xp, float64, rng):
    model = Model(**SCALED, log_density=lambda p, x: -xp.square((x - p["loc"]) / p["scale"]) / 2)
    x, levels, kernel = rng.normal(size=30), rng.random(40), kernels.Gaussian(1.0)
    expected = estimators.minimum_mmd(x, models.Normal(), kernel, stats.norm.ppf(levels))
    found = estimators.minimum_mmd(float64(x), model, kernel, levels)
    assert_allclose([float(v) for v in found.values()], list(expected.values()), atol=0.02)


@pytest.mark.parametrize("params", [{"loc": 0.3, "scale": 1.2}, {"loc": -40, "scale": 0.05}])
def test_the_inverse_cdf_is_accurate_far_from_the_start(rng, params):
    density = Model(**SCALED, log_density=lambda p, x: -(((x - p["loc"]) / p["scale"]) ** 2) / 2)
    exact = Model(
        **SCALED, simulate=lambda p, u: stats.norm.ppf(u, **p), noise=lambda rng, n: rng.random(n)
    )
    x, options = rng.normal(size=30, **params), {"estimator": lambda _: params, "rng": 0}
    found, expected = (cgof.fit(x, m, discrepancy="mmd", **options) for m in (density, exact))
    assert_allclose(found.discrepancy, expected.discrepancy, rtol=2e-3)


def test_random_starts(rng):
    seen = []

    def sample(params, rng, n):
        seen.append([float(params["loc"]), float(params["scale"])])
        return rng.normal(params["loc"], params["scale"], n)

    model = Model(
        init={"loc": 0.0, "scale": 1e-6},
        bounds={"scale": (0, None)},
        start_ranges={"scale": (2, 3)},
        sample=sample,
    )
    estimator = cgof.MinimumDistance(starts=300, keep=1)
    cgof.fit(rng.normal(0, 2.5, size=30), model, estimator=estimator, rng=0)
    locs, scales = np.array([row for row in seen if 2 < row[1] < 3][:299]).T
    assert stats.kstest(scales, "uniform", (2, 1)).pvalue > 0.01
    assert 0 < locs.std() < 10


def test_kernel_mean(same_test, rng):
    def kernel_mean(params, x, kernel):
        if not isinstance(kernel, kernels.Gaussian):
            return None
        variance = params["scale"] ** 2
        values = np.exp(-((x - params["loc"]) ** 2) / (2 + 2 * variance)) / np.sqrt(1 + variance)
        return values, (1 + 2 * variance) ** -0.5

    x, params = rng.normal(size=80), {"loc": 0.1, "scale": 1.1}
    model = Model(**SCALED, sample=lambda p, rng, n: rng.normal(size=n), kernel_mean=kernel_mean)
    test = partial(cgof.mmd_test, kernel=kernels.Gaussian(1.0))
    same_test(x, model, models.Normal(), params, 0.02, test)
    other = test(x, model, kernel=kernels.IMQ(1.0), estimator=lambda _: params, n_resamples=20)
    assert other.n_simulations == 80
