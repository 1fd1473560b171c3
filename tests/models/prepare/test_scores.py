"""Scores and their tangents, against closed forms, for a model in each library."""

import pickle

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cgof
from cgof import Model, kernels, models
from cgof._arrays.backend import to_host

MEMBER = {"loc": 0.3, "scale": 1.4}
# Tests of a few rows show as much, and run faster.
pytestmark = pytest.mark.filterwarnings("ignore:The corrected bootstrap")


def normal(xp, loc=0.0, scale=1.0, **options):
    def log_density(params, x):
        return -(((x - params["loc"]) / params["scale"]) ** 2) / 2 - xp.log(params["scale"])

    options = {"bounds": {"scale": (0, None)}} | options
    return Model(init={"loc": loc, "scale": scale}, log_density=log_density, **options)


@pytest.mark.library("numpy", "strict", "torch")  # JAX compiles too long.
def test_normal_in_the_library_of_the_data_survives_pickling(xp, float64, same_test, rng):
    x, model = float64(rng.normal(size=30)), normal(xp)
    same_test(x, model, models.Normal(), MEMBER)
    same_test(x, pickle.loads(cloudpickle.dumps(model)), models.Normal(), MEMBER)


@pytest.mark.library("jax", "torch")
def test_model_and_data_in_different_libraries(xp, float64, same_test, rng):
    x = rng.normal(size=30)
    same_test(x, normal(xp), models.Normal(), MEMBER, 1e-8)
    same_test(float64(x[:, None]), normal(np), models.Normal(), MEMBER)


@pytest.mark.parametrize(("loc", "scale"), [(0, 1e-6), (1e9, 1), (0, 1e9), (3e-6, 1e-6)])
@pytest.mark.parametrize("informed", [True, False])
def test_differences_at_any_scale(same_test, rng, loc, scale, informed):
    x = loc + scale * rng.normal(size=40)
    model = normal(np, loc, scale) if informed else normal(np, loc + 1e3 * scale)
    for params in {"loc": loc, "scale": scale}, {"loc": loc + scale, "scale": 2 * scale}:
        same_test(x, model, models.Normal(), params, 1e-4 if informed else 1e-3)


@pytest.mark.parametrize("part", ["log_density", "score"])
@pytest.mark.library("numpy", "strict", "torch")  # JAX compiles too long.
def test_scores_on_a_bounded_support_are_those_of_the_logarithm(xp, float64, same_test, rng, part):
    parts = {
        "log_density": lambda p, x: (p["a"] - 1) * xp.log(x) - x,
        "score": lambda p, x: (p["a"] - 1) / x - 1,
    }
    model = Model(init={"a": 1.0}, support=(0, None), **{part: parts[part]})
    same_test(float64(rng.gamma(0.1, size=30)), model, models.Gamma(scale=1), {"a": 0.3}, 1e-5)


@pytest.mark.library("numpy", "strict", "torch")  # JAX compiles too long.
def test_a_matrix_parameter_with_a_fixed_one(xp, float64, rng):
    def log_density(params, x):
        x -= params["mean"]  # in place, on purpose
        return -xp.sum((x @ params["precision"]) * x, axis=1) / 2

    model = Model(
        init={"precision": np.eye(2)},
        fixed={"mean": [1, 2]},
        bounds={"precision": "positive_definite"},
        log_density=log_density,
    )
    x = [1, 2] + rng.normal(size=(60, 2)) @ [[1, 0.5], [0, 1]]
    found, expected = cgof.fit(float64(x), model), cgof.fit(x, models.MultivariateNormal([1, 2]))
    assert_allclose(to_host(found.params["precision"]) @ expected.params["cov"], np.eye(2), 0, 1e-5)
    assert_allclose(found.discrepancy, expected.discrepancy, rtol=1e-6)


def test_control_flow_and_refused_parameters(xp, float64, same_test, rng):
    def log_density(params, x):
        if params["loc"] > 0.5:
            raise ValueError("too far")
        return normal(xp).log_density(params, x)

    model, x = normal(xp), float64(rng.normal(size=30))
    model.log_density = log_density
    same_test(x, model, models.Normal(), MEMBER)

    def estimator(data):
        return {"loc": 9.0 * bool(xp.mean(data) > 0.2), "scale": 1.0}

    with pytest.warns(UserWarning, match="too far"):
        result = cgof.ksd_test(x, model, estimator=estimator, n_resamples=20, alpha=0.5, rng=0)
    assert 0 < result.n_failed < 10


@pytest.mark.library("torch")
def test_a_detached_parameter_is_differenced(xp, float64, same_test, rng):
    model = normal(xp)
    model.log_density = lambda p, x: normal(xp).log_density(p | {"loc": p["loc"].detach()}, x)
    same_test(float64(rng.normal(size=30)), model, models.Normal(), MEMBER)


@pytest.mark.library("torch")
def test_a_module_with_single_precision_weights(same_test, rng):
    import torch

    net = torch.nn.Sequential(torch.nn.Linear(2, 3), torch.nn.Tanh())
    offset = torch.nn.Linear(3, 1)
    offset.weight.data = torch.tensor([[0.5, -0.25, 1.0]])
    init = {"0.weight": rng.normal(size=(3, 2)), "0.bias": rng.normal(size=3)}
    model = Model(
        init=init, log_density=lambda p, x: offset(torch.func.functional_call(net, p, (x,)))
    )

    def score(params, x):
        weight, bias = params["0.weight"], params["0.bias"]
        return ([0.5, -0.25, 1.0] / np.cosh(x @ weight.T + bias) ** 2) @ weight

    same_test(rng.normal(size=(25, 2)), model, Model(init=init, score=score), init, 1e-3)


@pytest.mark.library("torch")
def test_a_distribution_that_validates_spoils_only_its_replicate(rng):
    import torch

    def estimator(data):
        return {"loc": 0.0, "scale": -1.0 if data.mean() > 0.2 else 1.0}

    def log_density(p, x):  # Importing zuko turns validation off by default.
        return torch.distributions.Normal(p["loc"], p["scale"], validate_args=True).log_prob(x)

    model = normal(torch, bounds={})
    model.log_density = log_density
    x, options = rng.normal(size=30), {"n_resamples": 20, "alpha": 0.5, "rng": 0}
    with pytest.warns(UserWarning, match="replicates"):
        found = cgof.ksd_test(x, model, estimator=estimator, **options).null_distribution
    whole = cgof.ksd_test(x, model, estimator=lambda _: {"loc": 0.0, "scale": 1.0}, **options)
    kept = np.isfinite(found)
    assert 10 < kept.sum() < 20
    assert_allclose(found[kept], whole.null_distribution[kept])


@pytest.mark.library("jax")
def test_single_precision_jax(xp, same_test, rng):
    import jax

    x = rng.normal(size=30)
    with jax.enable_x64(False):
        same_test(x.astype("float32"), normal(xp), models.Normal(), MEMBER, 1e-4)
        with pytest.warns(UserWarning, match="float32"):
            cgof.fit(1e7 + x, normal(xp, 1e7), estimator=lambda _: {"loc": 1e7, "scale": 1.0})


@pytest.fixture
def compilations():
    """A list that gains an item whenever JAX compiles."""
    import jax

    events = []

    def listener(event, duration, **_):
        events.extend([event] if "backend_compile" in event else [])

    jax.monitoring.register_event_duration_secs_listener(listener)
    yield events
    jax.monitoring.unregister_event_duration_listener(listener)


@pytest.mark.library("jax")
def test_a_second_test_of_one_model_compiles_nothing(float64, rng, compilations):
    from jax.scipy.stats import norm

    model = Model(
        init={"loc": 0.0},
        log_density=lambda p, x: norm.logpdf(x, p["loc"]),
        log_cdf=lambda p, x: norm.logcdf(x, p["loc"]),
        sample=lambda p, rng, n: rng.normal(p["loc"], size=n),
        normalized=True,
    )
    x = float64(np.round(rng.normal(size=40), 1))
    cgof.composite_test(x, model, n_resamples=19, rng=0)
    first = len(compilations)
    cgof.composite_test(x, model, n_resamples=19, rng=0)
    assert len(compilations) == first > 0


@pytest.mark.library("jax")
def test_compiled_code_is_reused_until_the_closure_changes(float64, rng, compilations):
    state, kernel = {"weight": 1.0}, kernels.Gaussian(1.0)
    model = Model(init={"a": 1.0}, log_density=lambda p, x: -state["weight"] * p["a"] * x**2)

    def count_and_check():
        x, before = rng.normal(size=20), len(compilations)
        found = cgof.fit(float64(x), model, kernel=kernel, estimator=lambda _: {"a": 1.0})
        expected = cgof.ksd_squared(x, -2 * state["weight"] * x, kernel)
        assert_allclose(found.discrepancy, expected, rtol=1e-11)
        return len(compilations) - before

    assert count_and_check() > 0
    assert count_and_check() == 0
    state["weight"] += 1e-7
    assert count_and_check() > 0


@pytest.mark.parametrize(
    ("log_density", "message"),
    [
        (lambda p, x: x.sum(), r"log_density, at a=1.5, returned shape \(\).*\(20,\)"),
        (lambda p, x: np.log(x), r"log_density, at a=1.5, returned NaN"),
        (lambda p, x: p["b"], r"(?s)log_density, at a=1.5, failed.*KeyError"),
        (lambda p, x: None, "not an array"),
    ],
)
def test_faults_at_the_start_are_named(rng, log_density, message):
    with pytest.raises(ValueError, match=message):
        cgof.fit(rng.normal(size=20), Model(init={"a": 1.5}, log_density=log_density))


def test_a_wrong_shape_raises_at_any_parameters(rng):
    model = Model(init={"a": 1.0}, score=lambda p, x: -x if p["a"] < 2 else x[1:])
    with pytest.raises(ValueError, match=r"score, at a=3, returned shape \(19,\)"):
        cgof.fit(rng.normal(size=20), model, estimator=lambda _: {"a": 3.0})


def test_one_column_is_not_broadcast_to_a_model_of_two(rng):
    def model(width):
        init = {"mean": np.zeros(width)}
        return Model(init=init, log_density=lambda p, x: -((x - p["mean"]) ** 2).sum(axis=1))

    assert cgof.ksd_test(rng.normal(size=20), model(1), n_resamples=20, rng=0).n_failed == 0
    with pytest.raises(ValueError, match=r"shape \(n, 2\)"):
        cgof.fit(rng.normal(size=20), model(2))


def test_a_parameter_of_the_constant_alone_has_no_tangent(same_test, rng):
    x, parts = rng.normal(size=50) / 2**0.5, {"log_density": lambda p, x: p["c"] - x**2}
    model = Model(init={"c": 1.0}, **parts)
    assert cgof.fit(x, model).params["c"] == 1
    for c in 0.3, 40:
        same_test(x, model, Model(init={}, fixed={"c": c}, **parts), {"c": c})


@pytest.mark.library("numpy", "strict", "torch")  # JAX compiles too long.
def test_a_model_with_every_parameter_fixed(xp, float64, same_test, rng):
    model = normal(xp, fixed={"loc": 1, "scale": 2})
    same_test(float64(rng.normal(size=30)), model, models.Normal(1, 2), {})


def test_too_many_parameters_are_refused(rng):
    model = Model(init={"w": np.zeros(10**6)}, log_density=lambda p, x: -(x**2))
    with pytest.raises(ValueError, match=r"limit is 2 GiB.*fixed="):
        cgof.fit(rng.normal(size=20), model)
