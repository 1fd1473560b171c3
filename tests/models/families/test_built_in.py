"""What every built-in family must do, checked against SciPy and against differences."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import cgof
from cgof import estimators, kernels, models
from cgof._arrays.backend import to_host

COV = [[2.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 0.5]]
MEMBERS = {
    "Normal": ({"loc": 1.5, "scale": 0.7}, stats.norm),
    "MultivariateNormal": ({"mean": [1.0, -2.0, 0.5], "cov": COV}, stats.multivariate_normal),
    "StudentT": ({"df": 4.0, "loc": -1.0, "scale": 2.0}, stats.t),
    "Gamma": ({"a": 0.8, "scale": 3.0}, stats.gamma),
    "Exponential": ({"scale": 2.0}, stats.expon),
    "Beta": ({"a": 0.7, "b": 2.5}, stats.beta),
    "LogNormal": ({"s": 0.6, "scale": 2.0}, stats.lognorm),
    "Poisson": ({"mu": 3.5}, stats.poisson),
}
MIXTURES = [
    {"weights": [0.3, 0.7], "means": [[-2.0], [1.5]], "covs": [[[0.5]], [[1.2]]]},
    {
        "weights": [0.3, 0.5, 0.2],
        "means": [[-2.0, 0.0], [1.0, 2.0], [3.0, -2.0]],
        "covs": [[[0.5, 0.2], [0.2, 1.0]], [[1.2, -0.4], [-0.4, 0.6]], [[0.4, 0.0], [0.0, 0.7]]],
    },
]
PATTERNS = [
    (getattr(models, name)(**{key: params[key] for key in held}), params)
    for name, (params, _) in MEMBERS.items()
    for count in range(len(params) + 1)
    for held in combinations(params, count)
]
CASES = [
    *PATTERNS,
    *((models.GaussianMixture(len(params["weights"])), params) for params in MIXTURES),
    (models.KernelExpFamily(3), {"theta": [1.0, -2.0, 3.0]}),
]
FREE = [case for case in CASES if not case[0].fixed]


def cases(chosen):
    return pytest.mark.parametrize(("model", "params"), chosen, ids=[repr(m) for m, _ in chosen])


def named(*names):
    return [case for case in FREE if case[0].name in names]


def data_sets(model, params, count, n):
    return model.sample(params, 1, count * n).reshape(count, n, -1)


def row_of(batch, index):
    return {name: value[index] for name, value in batch.items() if not name.startswith(":")}


def slopes_in_parameters(function, model, params, step=1e-5):
    """Differentiate along a random direction in each free parameter, by differences."""
    rng, slopes = np.random.default_rng(2), []
    for name in [name for name in params if name not in (*model.fixed, "weights")]:
        move = rng.normal(size=np.shape(params[name]))
        move = step * (move + move.mT if name.startswith("cov") else move)
        ahead, behind = (function(params | {name: params[name] + m}) for m in (move, -move))
        slopes.append((ahead - behind) / (2 * step))
    return np.array(slopes)


def on_real_line(model, params, x):
    """Return the points at which the KSD's kernel acts, and the scores of their density."""
    scores = model.score(params, x)
    if model.name == "Beta":
        return np.log(x / (1 - x)), scores * x * (1 - x) + 1 - 2 * x
    return (np.log(x), scores * x + 1) if model.support else (x, scores)


@pytest.mark.parametrize("name", MEMBERS)
def test_densities_match_scipy_in_any_library(name, xp, asarray, rtol):
    params, reference = MEMBERS[name]
    model, frozen = getattr(models, name)(), reference(**params)
    x = asarray(frozen.rvs(20, random_state=0))
    expected = (frozen.pmf if name == "Poisson" else frozen.pdf)(to_host(x).astype(float))
    typed = {key: asarray(value) for key, value in params.items()}
    held = getattr(models, name)(**typed)
    for found in model.density(typed, x), xp.exp(model.log_density(typed, x)), held.density({}, x):
        assert (type(found), found.dtype, found.device) == (type(x), x.dtype, x.device)
        assert_allclose(to_host(found), expected, rtol=rtol)


@pytest.mark.parametrize("params", MIXTURES)
def test_mixture_density_matches_scipy_in_any_library(params, xp, asarray, rtol):
    model = models.GaussianMixture(len(params["weights"]))
    x = model.sample(params, 0, 20)
    parts = zip(*params.values(), strict=True)
    expected = sum(w * stats.multivariate_normal(mean, cov).pdf(x) for w, mean, cov in parts)
    assert_allclose(to_host(model.density(params, asarray(x))), expected, rtol=rtol)
    assert_allclose(to_host(xp.exp(model.log_density(params, asarray(x)))), expected, rtol=rtol)


@cases([case for case in FREE if case[0].estimate])
def test_parameters_are_recovered_in_any_library(model, params, xp, float64):
    if "jax" in xp.__name__ and model.name in ("Beta", "GaussianMixture", "KernelExpFamily"):
        pytest.skip("JAX compiles too long.")
    x = model.sample({key: float64(value) for key, value in params.items()}, 0, 20_000)
    for key, value in model.estimate(x).items():
        assert type(value) is type(x)
        assert_allclose(to_host(value), params[key], rtol=0.08, atol=0.04)


@pytest.mark.parametrize("name", [name for name in MEMBERS if name != "MultivariateNormal"])
def test_simulations_are_quantiles_and_samples_follow_them(name, rng):
    params, reference = MEMBERS[name]
    model, frozen = getattr(models, name)(), reference(**params)
    noise = model.noise(rng, 200)
    levels = stats.norm.cdf(noise) if noise.min() < 0 else noise
    assert_allclose(model.simulate(params, noise), frozen.ppf(levels), rtol=1e-8)
    draws, points = model.sample(params, rng, 4000), frozen.ppf([0.05, 0.3, 0.5, 0.9])
    assert_allclose((draws[:, None] <= points).mean(axis=0), frozen.cdf(points), atol=0.03)


@cases([case for case in FREE if not case[0].discrete])
def test_scores_are_gradients_of_the_log_density(model, params):
    x = data_sets(model, params, 1, 80)[0]
    steps = 1e-5 * (np.minimum(x, abs(1 - x)) if model.support else np.ones_like(x))
    for scores, axis in zip(model.score(params, x).T, np.eye(x.shape[1]), strict=True):
        ahead, behind = (model.log_density(params, x + s * axis) for s in (steps, -steps))
        assert_allclose(scores, (ahead - behind) / (2 * steps @ axis), rtol=1e-6, atol=1e-6)


@cases([case for case in CASES if not case[0].discrete])
def test_the_ksd_fit_is_a_stationary_point(model, params):
    x, kernel = model.sample(params, 1, 150), kernels.Gaussian(1.0)

    def ksd(params):
        return cgof.ksd_squared(*on_real_line(model, params, x), kernel)

    found = cgof.fit(x, model, kernel=kernel, estimator=cgof.MinimumDistance(ridge=0.0))
    assert_allclose(found.discrepancy, ksd(found.params), rtol=1e-8)
    assert_allclose(slopes_in_parameters(ksd, model, found.params), 0, atol=1e-5)


@cases([case for case in PATTERNS if not case[0].discrete])
def test_the_mmd_fit_to_given_noise_is_a_stationary_point(model, params, rng):
    x, noise, kernel = model.sample(params, 1, 60), model.noise(rng, 70), kernels.Gaussian(1.0)

    def mmd(params):
        return cgof.mmd_squared(x, model.simulate(params, noise), kernel)

    found = estimators.minimum_mmd(x, model, kernel, noise)
    assert mmd(found) <= mmd(params)
    assert_allclose(slopes_in_parameters(mmd, model, found), 0, atol=1e-6)


@cases(FREE)
def test_kernel_mean_matches_simulation_and_is_fitted(model, params, rng):
    kernel = kernels.Average(kernels.Gaussian(0.7), kernels.Average(*map(kernels.Gaussian, [1, 3])))
    if model.name not in ("Normal", "MultivariateNormal", "GaussianMixture", "Poisson"):
        assert model.kernel_mean is None
        return
    x, y = model.sample(params, 1, 80), model.sample(params, rng, 20_000)
    values, norm = model.kernel_mean(params, x[:8], kernel)
    assert_allclose(values, kernel(x[:8], y).mean(axis=1), atol=0.008)
    assert_allclose(norm, model.kernel_mean(params, y, kernel)[0].mean(), atol=0.004)

    def mmd(params):
        values, norm = model.kernel_mean(params, x, kernel)
        return norm - 2 * values.mean() + kernel(x, x).mean()

    found = cgof.fit(x, model, discrepancy="mmd", kernel=kernel)
    assert_allclose(found.discrepancy, mmd(found.params), rtol=1e-8)
    assert_allclose(slopes_in_parameters(mmd, model, found.params), 0, atol=1e-6)


@cases(named("Normal", "MultivariateNormal", "Poisson"))
def test_the_corrected_bootstrap_of_a_kernel_mean_is_that_of_its_formula(model, params):
    """The family's own inner products of tangents, against their projection on landmarks."""
    x, options = model.sample(params, 1, 400), {"bootstrap": "corrected", "rng": 0}
    plain = cgof.Model(
        init=params,
        bounds=model.bounds,
        sample=model.sample,
        discrete=model.discrete,
        kernel_mean=lambda *arguments: model.kernel_mean(*arguments),
    )
    options |= {"n_resamples": 50, "estimator": lambda _: params}
    own, projected = (cgof.mmd_test(x, each, **options) for each in (model, plain))
    assert_allclose(own.statistic, projected.statistic, rtol=0.05)
    assert_allclose(own.null_distribution, projected.null_distribution, rtol=0.05)


@cases([case for case in PATTERNS if len(case[0].fixed) < len(case[1])])
def test_estimates_maximise_the_likelihood(model, params):
    x = data_sets(model, params, 3, 200)
    fits = model.estimate(x)
    for index, data in enumerate(x):
        fit = model.estimate(data)
        for name, value in fit.items():
            expected = model.fixed[name] if name in model.fixed else fits[name][index]
            assert_allclose(value, expected, atol=1e-10)

        def height(params, data=data):
            return model.log_density(params, data).mean()

        assert_allclose(slopes_in_parameters(height, model, fit), 0, atol=2e-7)
        assert height(fit) >= height(params)


@cases(FREE)
def test_a_bad_member_is_nan_and_spares_the_others(model, params, rng):
    x, noise = data_sets(model, params, 1, 80), model.noise(rng, 10).reshape(1, 10, -1)
    factors = [1, np.nan, np.inf, 0]
    functions = [lambda members: model.simulate(members, noise)]
    if model.score:
        functions.append(lambda members: model.score(members, x))
    if model.kernel_mean:
        functions.append(lambda members: model.kernel_mean(members, x, kernels.Gaussian(1.0))[0])
    with np.errstate(all="ignore"):
        members = {name: np.multiply.outer(factors, value) for name, value in params.items()}
        for function in functions:
            values = function(members)
            assert_allclose(values[:1], function(row_of(members, slice(1))), atol=1e-12)
            assert np.isnan(values[1]).any()
        fits = model.estimate(np.concat([x, x * np.nan]))
    for name, value in model.estimate(x[0]).items():
        assert_allclose(fits[name][0], value)
        assert not np.allclose(fits[name][1], fits[name][1], equal_nan=False)


@pytest.mark.parametrize(("shift", "unit"), [(1e9, 1.0), (0.0, 1e-3), (0.0, 1e12)])
@cases([case for case in FREE if case[0].name not in ("Beta", "Poisson", "KernelExpFamily")])
def test_fits_and_their_draws_do_not_depend_on_units(model, params, shift, unit):
    x = model.sample(params, 1, 150)
    shift = 0.0 if model.support else shift
    if model.name == "MultivariateNormal":
        unit = np.array([unit, 1.0, 1 / unit])
    draws, others = x, shift + unit * x
    for tolerance in 2e-4, 2e-3:
        draws, others = (model.sample(model.estimate(y), 0, 150) for y in (draws, others))
        assert_allclose((others - shift) / unit, draws, atol=tolerance)


@cases(named(*MEMBERS))
def test_start_withstands_outliers(model, params):
    x = model.sample(params, 1, 500)
    clean, spoiled = model.estimate(x), x.copy()
    spoiled[:50] = 1 - 1e-9 if model.name == "Beta" else 1e6
    for name, value in model.init(spoiled).items():
        if name == "cov":
            assert_allclose(np.log(np.linalg.eigvals(value @ np.linalg.inv(clean[name]))), 0, 0, 2)
        elif name in model.bounds:
            assert_allclose(np.log(value), np.log(clean[name]), atol=1.0)
        else:
            assert_allclose(value, clean[name], atol=0.5)


@cases(named("Normal", "MultivariateNormal"))
@pytest.mark.library("numpy", "strict", "torch")  # JAX compiles too long.
def test_a_users_estimator_gets_the_data_as_it_came(model, params, asarray):
    x, seen = asarray(model.sample(params, 0, 60)), []

    def estimator(data):
        seen.append((type(data), data.shape, data.dtype))
        return {key: asarray(value) for key, value in params.items()}

    result = cgof.ksd_test(x, model, estimator=estimator, n_resamples=2, alpha=0.5, rng=0)
    assert len(seen) >= 3
    assert all(each == (type(x), x.shape, x.dtype) for each in seen)
    for key, value in result.params.items():
        assert_allclose(to_host(value), params[key], atol=1e-6)


@cases(FREE)
def test_models_pickle(model, params):
    copy, x = pickle.loads(pickle.dumps(model)), model.sample(params, 1, 80)
    assert_array_equal(copy.sample(params, 1, 80), x)
    np.testing.assert_equal(copy.estimate(x), model.estimate(x))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: models.Normal(scale=-1), ValueError, "scale must be positive"),
        (lambda: models.Gamma(a=0), ValueError, "a must be positive"),
        (lambda: models.Normal(loc=np.nan), ValueError, "finite"),
        (lambda: models.Normal(loc=np.eye(2)), ValueError, "column"),
        (lambda: models.Poisson("3"), TypeError, "real number"),
        (lambda: models.MultivariateNormal(cov=[[1, 2], [2, 1]]), ValueError, "positive definite"),
        (lambda: models.MultivariateNormal(cov=[[1, 0.5], [0, 1]]), ValueError, "symmetric"),
        (lambda: models.MultivariateNormal([0, 0], np.eye(3)), ValueError, r"cov \(d, d\)"),
        (lambda: models.GaussianMixture(0), ValueError, "positive integer"),
        (lambda: models.KernelExpFamily(2.5), TypeError, "positive integer"),
        (lambda: models.KernelExpFamily(2, lengthscale=-1), ValueError, "lengthscale"),
        (lambda: models.Normal().sample({"loc": 0}, 0, 5), ValueError, "lacks 'scale'"),
        (lambda: models.Normal(0, 1).sample({"mu": 0}, 0, 5), ValueError, "no parameter"),
        (lambda: models.Normal(0, 1).density({}, np.ones((4, 2))), ValueError, "2 columns"),
    ],
)
def test_bad_arguments_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_repr_shows_what_is_fixed():
    assert repr(models.Normal()) == "Normal()"
    assert repr(models.Normal(scale=2)) == "Normal(scale=2.0)"
    assert repr(models.MultivariateNormal([0, 1])) == "MultivariateNormal(mean=[0.0, 1.0])"
    assert repr(models.KernelExpFamily(4, 2)) == "KernelExpFamily(n_basis=4, lengthscale=2.0)"


def test_density_is_zero_outside_the_support():
    assert_array_equal(models.Gamma(2, 1).density({}, [-1.0, np.inf, np.nan]), [0, 0, np.nan])
    assert_array_equal(models.Poisson(2).density({}, [-1.0, 2.5]), [0, 0])
    assert_allclose(models.Exponential(2).density({}, [0.0]), [0.5])
