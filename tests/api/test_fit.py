"""`fit`: the built-in families, and each kind of estimator."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar

from cgof import MinimumDistance, Model, fit, kernels, ksd_squared, ksd_test, mmd_test, models
from tests.kernels.definitions import host

FAMILIES = [
    (models.Normal(), {"loc": 30.0, "scale": 2.0}),
    (models.MultivariateNormal(), {"mean": [3.0, -2.0], "cov": [[2.0, 1.0], [1.0, 1.5]]}),
    (models.StudentT(), {"df": 2.5, "loc": 10.0, "scale": 3.0}),
    (models.Gamma(), {"a": 0.7, "scale": 20.0}),
    (models.Exponential(), {"scale": 0.01}),
    (models.Beta(), {"a": 0.8, "b": 3.0}),
    (models.LogNormal(), {"s": 0.6, "scale": 5.0}),
    (models.Poisson(), {"mu": 6.0}),
    (models.KernelExpFamily(2), {"theta": [2.5, -3.0]}),
]
WAVY = {
    "init": {"shift": 0.0},
    "simulate": lambda params, noise: noise + params["shift"] * np.sin(params["shift"]),
    "noise": lambda rng, n: rng.normal(size=n),
}


def user_normal(**options):
    return Model(
        init={"loc": 0.0, "scale": 1.0},
        bounds={"scale": (0, None)},
        score=lambda params, x: (params["loc"] - x) / params["scale"] ** 2,
        **options,
    )


def assert_close(found, expected, rtol):
    for name, value in expected.items():
        assert_allclose(host(found[name]), value, rtol=rtol, err_msg=name)


@pytest.mark.parametrize(("model", "truth"), FAMILIES, ids=[m.name for m, _ in FAMILIES])
def test_a_family_recovers_its_parameters(model, truth, float64):
    result = fit(float64(model.sample(truth, 0, 20_000)), model, rng=0)
    assert result.converged
    assert_close(result.params, truth, rtol=0.15)


@pytest.mark.parametrize("options", [{"discrepancy": "mmd"}, {"estimator": "mle"}], ids=str)
@pytest.mark.parametrize(("model", "truth"), FAMILIES[:-1], ids=[m.name for m, _ in FAMILIES[:-1]])
def test_the_other_estimators_recover_them_too(model, truth, options):
    assert_close(fit(model.sample(truth, 0, 5000), model, rng=0, **options).params, truth, 0.2)


@pytest.mark.parametrize("discrepancy", ["ksd", "mmd"])
def test_a_mixture_recovers_its_components(discrepancy, float64, rng):
    x = np.where(rng.uniform(size=5000) < 0.3, rng.normal(-2, 0.5, 5000), rng.normal(3, 1, 5000))
    model = models.GaussianMixture(2)
    params = fit(float64(x), model, discrepancy=discrepancy, kernel=kernels.Gaussian(1.0)).params
    points = np.array([-2.5, -2, -1.5, 2, 3, 4])
    expected = 0.3 * stats.norm(-2, 0.5).pdf(points) + 0.7 * stats.norm(3, 1).pdf(points)
    assert_allclose(model.density(params, points), expected, rtol=0.15)


def test_the_toggle_switch_recovers_its_distribution(float64):
    model = models.ToggleSwitch(steps=20)
    truth = model.init | {"alpha1": 12.0, "mu": 240.0, "sigma": 0.15}
    x = model.sample(truth, 0, 500)
    fitted = {name: host(value) for name, value in fit(float64(x), model, rng=0).params.items()}
    gaps = [stats.ks_2samp(model.sample(p, 1, 4000), x).statistic for p in (fitted, model.init)]
    assert gaps[0] < 0.12 < gaps[1]


def check_optimizer(optimizer, rng):
    x = rng.normal(0.7, 1.4, size=60)
    estimator = MinimumDistance(optimizer=optimizer, steps=150)
    expected = ksd_test(x, models.Normal(), n_resamples=19, rng=0)
    assert_close(fit(x, user_normal(), estimator=estimator).params, expected.params, rtol=0.01)
    found = ksd_test(x, models.Normal(), estimator=estimator, n_resamples=19, rng=0)
    assert_allclose(found.null_distribution, expected.null_distribution, rtol=0.05)


@pytest.mark.parametrize("method", ["L-BFGS-B", "Nelder-Mead"])
def test_a_scipy_optimizer(method, rng):
    check_optimizer(method, rng)


@pytest.mark.library("jax")
def test_an_optax_optimizer(rng):
    check_optimizer(pytest.importorskip("optax").adam(0.05), rng)


@pytest.mark.library("torch")
def test_a_torch_optimizer(rng):
    check_optimizer(partial(pytest.importorskip("torch").optim.Adam, lr=0.05), rng)


@pytest.mark.library("jax")
def test_the_papers_recipe_for_the_mmd(float64, rng):
    x = rng.normal(0.4, 1.4, size=80)
    adam = MinimumDistance(optimizer=pytest.importorskip("optax").adam(0.05), steps=200)
    options = {"n_simulations": 80, "bootstrap": "wild", "n_resamples": 49, "rng": 0}
    found = mmd_test(float64(x), models.Normal(), estimator=adam, **options)
    assert_close(found.params, mmd_test(x, models.Normal(), **options).params, rtol=0.01)


def test_restarts_leave_a_local_minimum(rng):
    x = rng.normal(7, size=100)
    result = fit(x, Model(**WAVY, start_ranges={"shift": (0, 10)}), rng=0)
    assert_allclose(WAVY["simulate"](result.params, 0), 7, atol=0.4)
    few = MinimumDistance(starts=30, keep=2)
    again = fit(x, Model(**WAVY, start_ranges={"shift": (0, 10)}), estimator=few, rng=0)
    assert_allclose(WAVY["simulate"](again.params, 0), 7, atol=0.4)


@pytest.mark.parametrize(
    ("keep", "ranges", "afresh"), [(8, (0, 10), 1), (1, (0, 10), 1), (3, (7.2, 7.5), 0)]
)
def test_replicates_repeat_the_search_unless_it_has_one_minimum(keep, ranges, afresh, rng):
    means = set()

    def init(x):
        means.add(round(float(np.mean(x)), 6))
        return {"shift": 7.3}

    model = Model(**WAVY | {"init": init}, start_ranges={"shift": ranges})
    search = MinimumDistance(starts=8, keep=keep)
    mmd_test(rng.normal(6.5, size=40), model, estimator=search, n_resamples=19, rng=0)
    assert (len(means) > 19) == afresh


def test_a_function_fits_the_data_and_every_replicate(rng):
    seen = []

    def quartiles(data):
        seen.append(float(np.median(data)))
        return {"loc": seen[-1], "scale": stats.iqr(data, scale="normal")}

    x = rng.normal(size=50)
    result = ksd_test(x, models.Normal(), estimator=quartiles, n_resamples=19, rng=0)
    assert_allclose(result.params["loc"], np.median(x))
    assert (result.estimator, len(set(seen))) == ("quartiles", 20)


def test_a_ridge_shrinks_the_estimate_and_is_left_out_of_the_discrepancy(rng):
    x = rng.normal(1, size=60)
    model = Model(init={"m": 0.0}, score=lambda params, x: params["m"] - x)
    result = fit(x, model, estimator=MinimumDistance(ridge=1.0))

    def distance(m):
        return ksd_squared(x, m - x, kernels.Gaussian())

    best = minimize_scalar(lambda m: distance(m) + m**2).x
    assert_allclose([result.params["m"], result.discrepancy], [best, distance(best)], rtol=1e-4)


@pytest.mark.parametrize("optimizer", [None, "Nelder-Mead"])
def test_too_few_steps_warn(optimizer, rng):
    estimator = MinimumDistance(optimizer=optimizer, steps=1)
    with pytest.warns(UserWarning, match="did not converge"):
        assert not fit(rng.normal(2, 3, size=60), user_normal(), estimator=estimator).converged
