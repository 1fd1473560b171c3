"""Scores and their tangents, against closed forms, for a model in each library."""

import pickle

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cgof.models._model import Model


def normal(xp, loc=0.0, scale=1.0, **options):
    def log_density(params, x):
        return -(((x - params["loc"]) / params["scale"]) ** 2) / 2 - xp.log(params["scale"])

    options = {"bounds": {"scale": (0, None)}} | options
    return Model(init={"loc": loc, "scale": scale}, log_density=log_density, **options)


def check_normal(family, theta, z, tolerance=1e-6):
    loc, variance = theta[:, :1, None], np.exp(2 * theta[:, 1:, None])
    expected = (loc - z) / variance
    scores, tangents = family.score_tangents(theta, z)
    pairs = [(family.scores(theta, z), expected), (scores, expected)]
    pairs += [(tangents[:, 0], 1 / variance + 0 * z), (tangents[:, 1], -2 * expected)]
    for found, wanted in pairs:
        assert_allclose(found, wanted, atol=tolerance * abs(wanted).max())


def test_normal_in_the_library_of_the_data_survives_pickling(xp, float64, bind, rng):
    z, theta = rng.normal(size=(5, 30, 1)), rng.normal(size=(5, 2))
    family = bind(normal(xp), z[0, :, 0], float64([]))
    check_normal(family, theta, z)
    check_normal(pickle.loads(cloudpickle.dumps(family)), theta, z[:1])


@pytest.mark.library("jax", "torch")
def test_model_and_data_in_different_libraries(xp, float64, bind, rng):
    z, theta = rng.normal(size=(5, 30, 1)), rng.normal(size=(5, 2))
    check_normal(bind(normal(xp), z[0, :, 0]), theta, z, 1e-12)
    check_normal(bind(normal(np), z[0], float64([])), theta, z)


@pytest.mark.parametrize(("loc", "scale"), [(0, 1e-6), (1e9, 1), (0, 1e9), (3e-6, 1e-6)])
@pytest.mark.parametrize("informed", [True, False])
def test_differences_at_any_scale(bind, rng, loc, scale, informed):
    z = loc + scale * rng.normal(size=(3, 40, 1))
    family = bind(normal(np, loc, scale) if informed else normal(np, loc + 1e3 * scale), z[0, :, 0])
    theta = np.array([[loc, np.log(scale)], [loc + scale, np.log(2 * scale)], [loc, np.log(scale)]])
    check_normal(family, theta, z, 1e-4 if informed else 1e-3)


@pytest.mark.parametrize("part", ["log_density", "score"])
def test_scores_on_a_bounded_support_are_those_of_the_logarithm(xp, float64, bind, rng, part):
    parts = {
        "log_density": lambda p, x: (p["a"] - 1) * xp.log(x) - x,
        "score": lambda p, x: (p["a"] - 1) / x - 1,
    }
    x = rng.gamma(0.1, size=30)
    family = bind(Model(init={"a": 1.0}, support=(0, None), **{part: parts[part]}), x, float64([]))
    scores, tangents = family.score_tangents(
        np.array([[0.3]]), family.to_real_line(x[None, :, None])
    )
    assert_allclose(scores[0, :, 0], 0.3 - x, atol=1e-6)
    assert_allclose(tangents, 1, atol=1e-5)


def test_a_matrix_parameter_with_a_fixed_one(xp, float64, bind, rng):
    def log_density(params, x):
        x -= params["mean"]  # in place, on purpose
        return -xp.sum((x @ params["precision"]) * x, axis=1) / 2

    model = Model(
        init={"precision": np.eye(2)},
        fixed={"mean": [1, 2]},
        bounds={"precision": "positive_definite"},
        log_density=log_density,
    )
    z, theta = rng.normal(size=(1, 20, 2)), rng.normal(size=3)
    family = bind(model, z[0], float64([]))

    def exact(theta):
        return ([1, 2] - z[0]) @ family.params(theta)["precision"]

    scores, tangents = family.score_tangents(theta[None], z)
    assert_allclose(scores[0], exact(theta), atol=1e-6)
    expected = [(exact(theta + step) - exact(theta - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert_allclose(tangents[0], expected, rtol=1e-5, atol=1e-5)
    assert not family.has_sampler


def test_control_flow_and_a_refused_row(xp, float64, bind, rng):
    def log_density(params, x):
        if params["loc"] > 5:
            raise ValueError("too far")
        return normal(xp).log_density(params, x)

    model = normal(xp)
    model.log_density = log_density
    z, theta = rng.normal(size=(1, 30, 1)), np.array([[0.5, 0.1], [9, 0], [np.nan, 0]])
    family = bind(model, z[0, :, 0], float64([]))
    check_normal(family, theta[:1], z)
    assert np.isnan(family.scores(theta, z)).all(axis=(1, 2)).tolist() == [False, True, True]


@pytest.mark.library("torch")
def test_a_detached_parameter_is_differenced(xp, float64, bind, rng):
    model = normal(xp)
    model.log_density = lambda p, x: normal(xp).log_density(p | {"loc": p["loc"].detach()}, x)
    z = rng.normal(size=(2, 30, 1))
    check_normal(bind(model, z[0, :, 0], float64([])), rng.normal(size=(2, 2)), z)


@pytest.mark.library("torch")
def test_a_module_with_single_precision_weights(bind, rng):
    import torch

    net = torch.nn.Sequential(torch.nn.Linear(2, 3), torch.nn.Tanh())
    offset = torch.nn.Linear(3, 1)
    init = {"0.weight": rng.normal(size=(3, 2)), "0.bias": np.zeros(3)}
    model = Model(
        init=init, log_density=lambda p, x: offset(torch.func.functional_call(net, p, (x,)))
    )
    z = rng.normal(size=(1, 25, 2))
    family = bind(model, z[0])
    last = offset.weight.detach().numpy()[0]

    def exact(theta):
        weight, bias = family.params(theta).values()
        return (last / np.cosh(z[0] @ weight.T + bias) ** 2) @ weight

    theta = rng.normal(size=9)
    scores, tangents = family.score_tangents(theta[None], z)
    assert_allclose(scores[0], exact(theta), atol=5e-6)
    expected = [(exact(theta + step) - exact(theta - step)) / 2e-6 for step in 1e-6 * np.eye(9)]
    assert_allclose(tangents[0], expected, atol=1e-5)


@pytest.mark.library("torch")
def test_a_distribution_that_validates_spoils_only_its_row(bind, rng):
    import torch

    model = normal(torch, bounds={})
    model.log_density = lambda p, x: torch.distributions.Normal(p["loc"], p["scale"]).log_prob(x)
    z = rng.normal(size=(1, 30, 1))
    scores = bind(model, z[0, :, 0]).scores(np.array([[0, 2.0], [0, -1], [0, 1]]), z)
    assert_allclose(scores, np.concat([-z / 4, z * np.nan, -z]))


@pytest.mark.library("jax")
def test_single_precision_jax(xp, bind, rng):
    import jax

    z = rng.normal(size=(3, 30, 1))
    with jax.enable_x64(False):
        check_normal(bind(normal(xp), z[0, :, 0]), rng.normal(size=(3, 2)), z, 2e-6)
        with pytest.warns(UserWarning, match="float32"):
            bind(normal(xp, 1e7), 1e7 + z[0, :, 0])


@pytest.mark.library("jax")
def test_compiled_code_is_reused_until_the_closure_changes(xp, float64, bind, rng):
    import jax

    state, compilations = {"weight": 1.0}, []
    model = Model(init={"a": 1.0}, log_density=lambda p, x: -state["weight"] * p["a"] * x**2)

    def listener(event, duration, **_):
        compilations.extend([event] if "backend_compile" in event else [])

    def count_and_check():
        z, before = rng.normal(size=(1, 20, 1)), len(compilations)
        scores = bind(model, z[0, :, 0], float64([])).scores(np.ones((7, 1)), z)
        assert_allclose(scores[-1:], -2 * state["weight"] * z, rtol=1e-12)
        return len(compilations) - before

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        assert count_and_check() > 0
        assert count_and_check() == 0
        state["weight"] += 1e-7
        assert count_and_check() > 0
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)


@pytest.mark.parametrize(
    ("log_density", "message"),
    [
        (lambda p, x: x.sum(), r"log_density, at a=1.5, returned shape \(\).*\(20,\)"),
        (lambda p, x: np.log(x), r"log_density, at a=1.5, returned NaN"),
        (lambda p, x: p["b"], r"(?s)log_density, at a=1.5, failed.*KeyError"),
        (lambda p, x: None, "not an array"),
    ],
)
def test_faults_at_the_start_are_named(bind, rng, log_density, message):
    with pytest.raises(ValueError, match=message):
        bind(Model(init={"a": 1.5}, log_density=log_density), rng.normal(size=20))


def test_a_wrong_shape_raises_at_any_parameters(bind, rng):
    model = Model(init={"a": 1.0}, score=lambda p, x: -x if p["a"] < 2 else x[1:])
    z = rng.normal(size=(1, 20, 1))
    with pytest.raises(ValueError, match=r"score, at a=3, returned shape \(19,\)"):
        bind(model, z[0, :, 0]).scores(np.array([[3.0]]), z)


def test_one_column_is_not_broadcast_to_a_model_of_two(bind, rng):
    def model(width):
        init = {"mean": np.zeros(width)}
        return Model(init=init, log_density=lambda p, x: -((x - p["mean"]) ** 2).sum(axis=1))

    assert bind(model(1), rng.normal(size=20)).has_sampler
    with pytest.raises(ValueError, match=r"shape \(n, 2\)"):
        bind(model(2), rng.normal(size=20))


def test_a_parameter_of_the_constant_alone_has_no_tangent(bind, rng):
    model = Model(init={"c": 1.0}, log_density=lambda p, x: p["c"] - x**2)
    z = rng.normal(size=(1, 50, 1))
    assert not bind(model, z[0, :, 0]).score_tangents(np.array([[0.3], [40]]), z)[1].any()


def test_a_model_with_every_parameter_fixed(xp, float64, bind, rng):
    z = rng.normal(size=(2, 30, 1))
    family = bind(normal(xp, fixed={"loc": 1, "scale": 2}), z[0, :, 0], float64([]))
    scores, tangents = family.score_tangents(family.start(z), z)
    assert_allclose(scores, (1 - z) / 4, atol=1e-8)
    assert tangents.shape == (2, 0, 30, 1)


def test_too_many_parameters_are_refused(bind, rng):
    model = Model(init={"w": np.zeros(10**6)}, log_density=lambda p, x: -(x**2))
    with pytest.raises(ValueError, match=r"limit is 2 GiB.*fixed="):
        bind(model, rng.normal(size=20))
