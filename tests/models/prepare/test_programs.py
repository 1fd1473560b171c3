"""Ways of writing a model that are unusual, and still have one right answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cgof
from cgof import Model, models

SCALED = {"init": {"loc": 0.0, "scale": 1.0}, "bounds": {"scale": (0, None)}}


def normal(params, x):
    return -(((x - params["loc"]) / params["scale"]) ** 2) / 2 - np.log(params["scale"])


@pytest.mark.parametrize("constant", [np.max, np.mean])
def test_a_density_may_take_its_constant_from_the_rows(rng, constant):
    model = Model(**SCALED, log_density=lambda p, x: normal(p, x) - constant(normal(p, x)))
    x = rng.normal(3, 2, 60)
    found, expected = cgof.fit(x, model), cgof.fit(x, models.Normal())
    assert_allclose(list(found.params.values()), list(expected.params.values()), rtol=1e-5)


def test_a_density_of_many_columns_is_differenced_in_parts(rng):
    x, weights = rng.normal(size=(300, 40)), np.linspace(0.5, 2, 40)
    model = Model(init={}, log_density=lambda p, x: -(x**4) @ weights)
    kernel = cgof.kernels.Gaussian(5.0)
    expected = cgof.ksd_squared(x, -4 * weights * x**3, kernel)
    assert_allclose(cgof.fit(x, model, kernel=kernel).discrepancy, expected, rtol=1e-6)


@pytest.mark.parametrize("model", [Model(**SCALED, log_density=normal), models.StudentT(df=1e6)])
def test_init_may_be_assigned_plain_numbers(rng, model):
    x, model.init = rng.normal(3, 2, 60), {"loc": 2, "scale": 3.0}
    found = cgof.fit(x, model).params
    for name, value in cgof.fit(x, models.Normal()).params.items():
        assert_allclose(found[name], value, rtol=1e-4)


def test_a_support_with_two_free_ends_is_fitted_on_the_data_and_on_replicates(rng):
    model = Model(
        init={"low": 0.0, "high": 10.0},
        log_density=lambda p, x: np.where(
            (x >= p["low"]) & (x <= p["high"]), -np.log(p["high"] - p["low"]), -np.inf
        ),
        sample=lambda p, rng, n: rng.uniform(p["low"], p["high"], n),
        normalized=True,
    )
    x = rng.uniform(2, 5, 50)
    found, expected = (
        cgof.mmd_test(x, model, estimator=estimator, n_resamples=20, rng=0)
        for estimator in ("mle", lambda x: {"low": x.min(), "high": x.max()})
    )
    assert_allclose(list(found.params.values()), list(expected.params.values()), rtol=1e-5)
    assert_allclose(found.null_distribution, expected.null_distribution, rtol=1e-3)


def test_any_error_of_an_estimator_on_a_replicate_is_counted_and_named(rng):
    x = rng.normal(size=30)

    def estimator(data):
        if data.max() > x.max() + 1:
            raise RuntimeError("no convergence")
        return {"loc": data.mean(), "scale": data.std()}

    with pytest.warns(UserWarning, match="no convergence"):
        result = cgof.ksd_test(x, models.Normal(), estimator=estimator, alpha=0.5, rng=0)
    assert result.n_failed > 0


@pytest.mark.parametrize("part", ["log_density", "score"])
def test_one_column_is_not_broadcast_to_a_normal_of_two(part):
    params = {"mean": [0, 0], "cov": np.eye(2)}
    with pytest.raises(ValueError, match=r"shape \(n, 2\)"):
        getattr(models.MultivariateNormal(), part)(params, np.array([1.0, 2.0]))
