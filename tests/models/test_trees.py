"""Parameters that are nested, or are a module of Equinox, Flax or PyTorch."""

import json
import pickle
from typing import Any, NamedTuple

import numpy as np
import pytest

import cgof
from cgof import estimators, kernels, models
from cgof._arrays.backend import to_host

DATA = np.random.default_rng(0).normal(1.0, 2.0, size=120)
PLANE = np.random.default_rng(1).normal([1.0, -1.0], [1.0, 0.5], size=(150, 2))
KERNEL = kernels.IMQ(1.0)


class Spread(NamedTuple):
    scale: Any
    unused: Any = None


def nested_density(params, x):
    return -(((x - params["centre"][0]["loc"]) / params["spread"].scale) ** 2) / 2


def nested(**options):
    start = {"centre": [{"loc": 0.0}], "spread": Spread(1.0)}
    return cgof.Model(**{"init": start, "log_density": nested_density} | options)


def flat(**options):
    def log_density(params, x):
        return -(((x - params["loc"]) / params["scale"]) ** 2) / 2

    return cgof.Model(init={"loc": 0.0, "scale": 1.0}, log_density=log_density, **options)


def test_a_tree_is_fitted_as_the_flat_dict_is(float64):
    data = float64(DATA)
    found = cgof.fit(data, nested(bounds={"spread": (0, None)}), kernel=KERNEL).params
    expected = cgof.fit(DATA, flat(bounds={"scale": (0, None)}), kernel=KERNEL).params
    assert type(found["centre"]) is list
    assert found["spread"].unused is None
    assert type(found["spread"].scale) is type(data)
    assert to_host(found["spread"].scale) == pytest.approx(expected["scale"], rel=1e-5)
    assert to_host(found["centre"][0]["loc"]) == pytest.approx(expected["loc"], rel=1e-5)


@pytest.mark.parametrize(
    "fixed",
    [
        {"centre.0.loc": 0.5},
        {"centre[0].loc": 0.5},
        {("centre", 0, "loc"): 0.5},
        {"centre": [{"loc": 0.5}]},
        {"centre": {0: {"loc": 0.5}}},
    ],
)
def test_fixed_addresses_a_leaf(fixed):
    found = cgof.fit(DATA, nested(fixed=fixed), kernel=KERNEL).params
    expected = cgof.fit(DATA, flat(fixed={"loc": 0.5}), kernel=KERNEL).params
    assert found["centre"][0]["loc"] == 0.5
    assert found["spread"].scale == pytest.approx(expected["scale"], rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*(bound|converge)")
def test_a_bound_holds_its_leaf():
    found = cgof.fit(DATA, nested(bounds={"centre": {0: {"loc": (-1, 0.25)}}})).params
    assert 0.2 < found["centre"][0]["loc"] <= 0.25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"centre.1.loc": 0.0}}, r"no leaf of init.*'centre.0.loc'"),
        ({"fixed": {"centre.0.loc": [1.0, 2.0]}}, "a number or shape"),
        ({"bounds": {"spread.scal": (0, 9)}}, "'spread.scal', which is no parameter"),
        ({"bounds": {"spread.scale": (2, 9)}}, "outside its bounds"),
        ({"init": {"a": {"b": 1.0}, "a.b": 2.0}}, "Two parameters have the path"),
    ],
)
def test_a_wrong_path_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        nested(**options)


def test_lists_that_read_as_arrays_stay_arrays():
    start = {"rows": [np.zeros(2), np.ones(2)], "pair": (0.0, 1.0)}
    model = cgof.Model(init=start, log_density=nested_density)
    assert {name: value.shape for name, value in model.init.items()} == {
        "rows": (2, 2),
        "pair": (2,),
    }


@pytest.mark.parametrize("from_data", [False, True])
def test_every_function_and_the_result_use_the_tree(from_data):
    def estimate(x):
        return {"centre": [{"loc": x.mean()}], "spread": Spread(x.std())}

    def sample(params, rng, n):
        return rng.normal(params["centre"][0]["loc"], params["spread"].scale, n)

    model = nested(estimate=estimate, sample=sample, **{"init": estimate} if from_data else {})
    result = cgof.ksd_test(DATA, model, estimator=estimate, n_resamples=19, rng=0)
    assert not result.reject
    assert "centre.0.loc = " in str(result)
    expected = {"centre.0.loc": DATA.mean(), "spread.scale": DATA.std()}
    assert result.to_dict()["params"] == pytest.approx(expected)
    params = pickle.loads(pickle.dumps(result)).params
    assert model.sample(params, 0, 4000).std() == pytest.approx(DATA.std(), rel=0.05)
    peak = 1 / (DATA.std() * np.sqrt(2 * np.pi))
    assert model.density(params, [DATA.mean()]) == pytest.approx(peak, rel=1e-4)
    assert estimators.maximum_likelihood(DATA, model)["spread"].scale == pytest.approx(DATA.std())


def test_a_wrapper_keeps_the_tree():
    model = models.Truncated(nested(bounds={"spread.scale": (0, None)}), -1, None)
    result = cgof.composite_test(DATA[DATA > -1], model, n_resamples=19, rng=0)
    plain = models.Truncated(flat(bounds={"scale": (0, None)}), -1, None)
    expected = cgof.composite_test(DATA[DATA > -1], plain, n_resamples=19, rng=0)
    assert result.params["spread"].scale == pytest.approx(expected.params["scale"])
    assert model.sample(result.params, 0, 50).min() > -1


def test_a_large_tree_is_summarised():
    weights = np.arange(3000.0).reshape(50, 60)
    model = cgof.Model(
        init={"loc": 0.0},
        fixed={"net": {"weights": weights}},
        log_density=lambda params, x: -((x - params["loc"]) ** 2) / params["net"]["weights"][0, 8],
    )
    result = cgof.ksd_test(DATA, model, bootstrap="corrected", n_resamples=19, rng=0)
    assert "3,001 numbers in 2 arrays" in str(result)
    summary = json.loads(json.dumps(result.to_dict()))["params"]["net.weights"]
    assert summary == {"shape": [50, 60], "mean": 1499.5, "sd": pytest.approx(weights.std())}
    np.testing.assert_array_equal(result.params["net"]["weights"], weights)


def assert_is_normal_fit(weight, bias):
    """The energy |Wx + b|² / 2 is a normal's, whose fit is known."""
    weight, bias = to_host(weight), to_host(bias)
    expected = estimators.minimum_ksd(PLANE, models.MultivariateNormal(), KERNEL)
    np.testing.assert_allclose(np.linalg.inv(weight.T @ weight), expected["cov"], atol=5e-3)
    np.testing.assert_allclose(-np.linalg.solve(weight, bias), expected["mean"], atol=5e-3)


def fitted(net, energy, **options):
    model = cgof.Model(init=net, log_density=lambda net, x: -energy(net, x) / 2, **options)
    return cgof.fit(PLANE, model, kernel=KERNEL, rng=0)


@pytest.mark.library("jax")
def test_an_equinox_module():
    import equinox as eqx
    import jax

    linear = eqx.nn.Linear(2, 2, key=jax.random.key(0))
    net = eqx.nn.Sequential([linear, eqx.nn.Dropout(0.1, True), eqx.nn.Lambda(lambda u: u**2)])
    result = fitted(net, lambda net, x: jax.vmap(net)(x).sum(1))
    assert jax.tree.structure(result.params) == jax.tree.structure(net)
    assert result.params[1].p == 0.1
    assert isinstance(result.params[0].weight, jax.Array)
    assert "layers.0.weight = " in str(result)
    assert_is_normal_fit(result.params[0].weight, result.params[0].bias)


@pytest.mark.library("jax")
def test_flax_modules():
    import jax
    from flax import linen, nnx

    dense = linen.Dense(2)
    variables = dense.init(jax.random.key(0), PLANE)
    found = fitted(variables, lambda variables, x: (dense.apply(variables, x) ** 2).sum(1)).params
    assert_is_normal_fit(found["params"]["kernel"].T, found["params"]["bias"])

    rngs = nnx.Rngs(0)
    norm = nnx.BatchNorm(2, use_bias=False, use_scale=False, use_running_average=True, rngs=rngs)
    net = nnx.Sequential(nnx.Linear(2, 2, rngs=rngs), norm)
    result = fitted(net, lambda net, x: (net(x) ** 2).sum(1), bounds={"layers.0.bias": (-9, 9)})
    assert_is_normal_fit(result.params.layers[0].kernel[...].T, result.params.layers[0].bias[...])


@pytest.mark.library("torch")
def test_a_torch_module_is_copied_and_left_unchanged():
    import torch

    with torch.random.fork_rng():
        torch.manual_seed(0)
        net = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.BatchNorm1d(2)).eval()
    net[1].requires_grad_(False)
    before = {name: value.clone() for name, value in net.state_dict().items()}
    found = fitted(net, lambda net, x: (net(x) ** 2).sum(1)).params
    assert_is_normal_fit(found[0].weight, found[0].bias)
    assert [type(weight) for weight in found.parameters()] == [torch.nn.Parameter] * 4
    found.train()(torch.ones(3, 2)).sum().backward()
    torch.testing.assert_close(net.state_dict(), before, rtol=0, atol=0)
    assert not net.training
