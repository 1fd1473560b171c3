"""What every built-in family must do, checked against SciPy and against differences."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cgof import kernels, models
from cgof._backend import to_host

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


def cases(chosen, *, having=None):
    if having:
        chosen = [case for case in chosen if getattr(bound(*case, n=30)[0], having)]
    return pytest.mark.parametrize(("model", "params"), chosen, ids=[repr(m) for m, _ in chosen])


def bind(model, x):
    values = x.reshape(len(x), -1)
    family = model._bind(values, one_axis=x.ndim == 1, like=x, rng=np.random.default_rng(0))
    return family, values[None]


def bound(model, params, n=80):
    return bind(model, model.sample(params, 1, n))


def nearby(family, count=3):
    return 0.2 * np.random.default_rng(2).standard_normal((count, family.size))


def differences(function, theta, step=1e-5):
    """Differentiate a batched function, with the coordinates on a new second axis."""
    value = function(theta)
    slopes = np.empty((len(value), theta.shape[1], *value.shape[1:]))
    for index, move in enumerate(step * np.eye(theta.shape[1])):
        slopes[:, index] = (function(theta + move) - function(theta - move)) / (2 * step)
    return slopes


def log_likelihood(model, family, theta, x):
    points = x[0]
    return np.array([model.log_density(family.params(row), points).mean() for row in theta])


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
def test_parameters_are_recovered_in_any_library(model, params, float64):
    x = model.sample({key: float64(value) for key, value in params.items()}, 0, 20_000)
    for key, value in model.estimate(x).items():
        assert type(value) is type(x)
        assert_allclose(to_host(value), params[key], rtol=0.08, atol=0.04)


@pytest.mark.parametrize("name", [name for name in MEMBERS if name != "MultivariateNormal"])
def test_simulations_are_quantiles_and_samples_follow_them(name, rng):
    params, reference = MEMBERS[name]
    family, _ = bound(getattr(models, name)(), params)
    theta = nearby(family)
    frozen = reference(**family.params(theta[0]))
    noise = family.noise(rng, 1, 200)
    levels = stats.norm.cdf(noise) if noise.min() < 0 else noise
    assert_allclose(family.simulate(theta, noise)[:1], frozen.ppf(levels), rtol=1e-8)
    draws = family.sample(theta[0], rng, 4, 1000).ravel()
    points = frozen.ppf([0.05, 0.3, 0.5, 0.9])
    assert_allclose((draws[:, None] <= points).mean(axis=0), frozen.cdf(points), atol=0.03)


@cases(CASES, having="has_score")
def test_scores_are_gradients_of_the_log_density_on_the_real_line(model, params):
    family, x = bound(model, params)
    theta, z, support = nearby(family), family.to_real_line(x), model._support
    for row, scores in zip(theta, family.scores(theta, z), strict=True):

        def log_density(z, row=row):
            logs = model.log_density(family.params(row), support.from_real_line(z))
            return logs + support.log_jacobian(z).sum(axis=1)

        assert_allclose(scores, differences(log_density, z[0]), atol=1e-6)


@cases(CASES, having="has_score")
def test_score_tangents_match_differences(model, params):
    family, x = bound(model, params)
    theta, z = nearby(family), family.to_real_line(x)
    scores, tangents = family.score_tangents(theta, z)
    assert_allclose(scores, family.scores(theta, z), atol=1e-12)
    expected = differences(lambda theta: family.scores(theta, z), theta)
    assert_allclose(tangents, expected, atol=1e-6, rtol=1e-6, strict=True)


@cases(CASES, having="smooth")
def test_simulation_tangents_match_differences(model, params, rng):
    family, _ = bound(model, params)
    theta, noise = nearby(family), family.noise(rng, 1, 50)
    y, tangents = family.simulation_tangents(theta, noise)
    assert_array_equal(y, family.simulate(theta, noise))
    expected = differences(lambda theta: family.simulate(theta, noise), theta)
    assert_allclose(tangents, expected, atol=1e-4, rtol=1e-5, strict=True)


@cases(CASES, having="natural")
def test_natural_parameters_give_the_same_scores(model, params):
    family, x = bound(model, params)
    theta, z = nearby(family), family.to_real_line(x)
    offset, slopes = family.natural.basis(z)
    targets = (family.scores(theta, z) - offset).reshape(len(theta), -1)
    design = slopes[0].reshape(family.size, z.size)
    eta = np.linalg.lstsq(design.T, targets.T)[0].T
    assert_allclose(eta @ design, targets, atol=1e-10)
    assert_allclose(family.natural.to_theta(eta), theta, atol=1e-10, strict=True)
    if not model.fixed and not family.natural.regularise:
        assert np.isnan(family.natural.to_theta(-eta)).all()


@cases(CASES)
def test_kernel_mean_matches_simulation_and_differences(model, params, rng):
    family, x = bound(model, params)
    kernel = kernels.Average(kernels.Gaussian(0.7), kernels.Average(*map(kernels.Gaussian, [1, 3])))
    embedding = family.kernel_mean(kernel)
    if model.name not in ("Normal", "MultivariateNormal", "GaussianMixture", "Poisson"):
        assert embedding is None
        return
    theta, x = nearby(family), x[:, :8]
    on_data, (norm, slopes, gram) = embedding.at(theta, x, True), embedding.products(theta)
    y = family.sample(theta[0], rng, 1, 20_000)
    assert_allclose(on_data[0, 0], kernel(x[0], y[0]).mean(axis=1), atol=0.008)
    assert_allclose(norm, embedding.squared_norm(theta))

    # A function's inner product with μ is its mean under the model.
    on_draws = embedding.at(theta[:1], y, True)[0]
    assert_allclose(on_draws.mean(axis=1), [norm[0], *slopes[0]], atol=0.004)
    expected = differences(lambda theta: embedding.at(theta, x, False)[:, 0], theta)
    assert_allclose(on_data[:, 1:], expected, atol=1e-8)
    assert_allclose(2 * slopes, differences(embedding.squared_norm, theta), atol=1e-8)
    points = y[0, :, 0] if y.shape[2] == 1 else y[0]
    fisher_scores = differences(
        lambda rows: model.log_density(family.params(rows[0]), points)[None], theta[:1]
    )[0]
    assert_allclose(gram[0], fisher_scores @ on_draws[1:].T / len(points), atol=0.005)
    assert_allclose(gram, gram.mT, atol=1e-12)


@cases(PATTERNS)
def test_estimates_maximise_the_likelihood(model, params, rng):
    family, _ = bound(model, params)
    x = family.sample(np.zeros(family.size), rng, 3, 200)
    theta = family.estimate(x)
    assert theta.shape == family.start(x).shape == (3, family.size)
    for row, data in zip(theta[:, None], x[:, None], strict=True):
        assert_allclose(family.estimate(data), row, atol=1e-10)
        height = lambda theta, data=data: log_likelihood(model, family, theta, data)  # noqa: E731
        assert_allclose(differences(height, row), 0, atol=1e-7)
        assert np.all(height(row + nearby(family)) <= height(row))
        for key, value in model.fixed.items():
            assert_array_equal(family.params(row[0])[key], value)


@cases(FREE)
def test_a_bad_row_is_nan_and_spares_the_others(model, params, rng):
    family, x = bound(model, params)
    theta, noise = nearby(family, 4), family.noise(rng, 1, 10)
    theta[1], theta[2], theta[3] = np.nan, 800, -800
    functions = [lambda theta: family.simulate(theta, noise)]
    if family.smooth:
        functions.append(lambda theta: family.simulation_tangents(theta, noise)[1])
    if family.has_score:
        functions.append(lambda theta: family.score_tangents(theta, family.to_real_line(x))[0])
    if embedding := family.kernel_mean(kernels.Gaussian(1.0)):
        functions.append(lambda theta: embedding.at(theta, x, True))
        functions.append(lambda theta: embedding.products(theta)[2])
    for function in functions:
        values = function(theta)
        assert_allclose(values[:1], function(theta[:1]), atol=1e-12)
        assert np.isnan(values[1]).any()
    if family.has_own_estimator:
        fits = family.estimate(np.concat([x, x * np.nan]))
        assert_allclose(fits[:1], family.estimate(x))
        assert np.isnan(fits[1]).all()


@pytest.mark.parametrize(("shift", "unit"), [(1e9, 1.0), (0.0, 1e-3), (0.0, 1e12)])
@cases([case for case in FREE if case[0].name not in ("Beta", "Poisson", "KernelExpFamily")])
def test_theta_and_draws_do_not_depend_on_units(model, params, shift, unit):
    x = model.sample(params, 1, 150)
    shift = 0.0 if model.support else shift
    if model.name == "MultivariateNormal":
        unit = np.array([unit, 1.0, 1 / unit])
    results = []
    for family, data in bind(model, x), bind(model, shift + unit * x):
        theta = family.estimate(data)
        draws = family.sample(theta[0], np.random.default_rng(0), 2, 150)
        results.append((theta, family.estimate(draws), draws))
    (theta, refits, draws), (other_theta, other_refits, other_draws) = results
    assert_allclose(other_theta, theta, atol=2e-4)
    assert_allclose(other_refits, refits, atol=2e-3)
    assert_allclose((other_draws - shift) / unit, draws, atol=2e-4)


@cases([case for case in FREE if case[0].name in MEMBERS])
def test_start_withstands_outliers(model, params):
    family, x = bound(model, params, n=500)
    clean, spoiled = family.estimate(x), x.copy()
    spoiled[:, :50] = 1 - 1e-9 if model.name == "Beta" else 1e6
    assert_allclose(family.start(spoiled), clean, atol=1.0)


@cases(FREE)
def test_a_users_estimator_gets_the_data_as_it_came(model, params, asarray):
    x = asarray(model.sample(params, 0, 60))
    values = to_host(x).astype(float).reshape(60, -1)
    family = model._bind(values, one_axis=x.ndim == 1, like=x, rng=np.random.default_rng(0))

    def estimator(data):
        assert (type(data), data.shape, data.dtype) == (type(x), x.shape, x.dtype)
        return {key: asarray(value) for key, value in params.items()}

    theta = family.estimate_with(estimator, np.stack([values, values]))
    for key, value in family.params(theta[1]).items():
        assert_allclose(value, params[key], atol=1e-6)


@cases(FREE)
def test_models_and_bound_families_pickle(model, params):
    family, x = bound(pickle.loads(pickle.dumps(model)), params)
    assert_array_equal(pickle.loads(pickle.dumps(family)).start(x), family.start(x))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: models.Normal(scale=-1), ValueError, "scale must be positive"),
        (lambda: models.Gamma(a=0), ValueError, "a must be positive"),
        (lambda: models.Normal(loc=np.nan), ValueError, "finite"),
        (lambda: models.Normal(loc=[0, 1]), ValueError, "one number"),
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
