"""The public face of `Model`: its arguments, `sample` and `density`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from cgof._arrays.backend import library_of, to_host
from cgof.models._model import Model


def quadratic(params, x):
    return -((x - params["loc"]) ** 2) / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log_density": None}, "needs one of"),
        ({"log_density": 3}, "must be a function"),
        ({"simulate": quadratic}, "go together"),
        ({"init": 0.0}, "must be a dict"),
        ({"init": {"loc": "zero"}}, "real number"),
        ({"init": {"loc": np.nan}}, "finite"),
        ({"bounds": {"lok": (0, 1)}}, "'lok'"),
        ({"bounds": {"loc": (1, 0)}}, "low < high"),
        ({"bounds": {"loc": (1, 2)}}, "outside its bounds"),
        ({"bounds": {"loc": "positive"}}, r"\(0, None\)"),
        ({"bounds": {"loc": "simplex"}}, "does not suit"),
        ({"support": 0}, "pair"),
        ({"start_ranges": {"loc": (0, None)}}, "finite ends"),
        ({"discrete": True, "score": quadratic}, "no score"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Model(**{"init": {"loc": 0.0}, "log_density": quadratic} | options)


def far_modes(x):
    return np.logaddexp(stats.norm.logpdf(x), stats.norm.logpdf(x, 500, 0.01))


def far_modes_cdf(x):
    return (stats.norm.cdf(x) + stats.norm.cdf(x, 500, 0.01)) / 2


LINES = [
    (stats.norm(1e9, 1), None),
    (stats.norm(3e-6, 1e-9), None),
    (stats.cauchy(-40, 3), None),
    (stats.laplace(2), None),
    (stats.uniform(2, 3), None),
    (stats.gamma(0.2), (0, None)),
    (stats.beta(0.3, 0.4), (0, 1)),
    (stats.poisson(3.5), (0, None)),
    (stats.poisson(1e6), (0, None)),
    (stats.binom(7, 0.9), (0, 7)),
    (stats.zipf(2.5), (1, None)),
]


@pytest.mark.parametrize(("truth", "support"), LINES)
def test_an_unnormalised_density_is_sampled_and_normalised(truth, support):
    discrete = hasattr(truth, "pmf")
    exact = truth.logpmf if discrete else truth.logpdf
    model = Model(
        init={}, log_density=lambda params, x: exact(x) + 7, support=support, discrete=discrete
    )
    draws, levels = model.sample({}, 0, 200), np.random.default_rng(0).random(200)
    assert_allclose(truth.cdf(draws), truth.cdf(truth.ppf(levels)), atol=5e-4 if discrete else 1e-4)
    assert_allclose(model.density({}, draws), np.exp(exact(draws)), rtol=2e-4)


def far_modes_score(x):
    share = special.expit(stats.norm.logpdf(x, 500, 0.01) - stats.norm.logpdf(x))
    return -x * (1 - share) - share * (x - 500) / 0.01**2


@pytest.mark.parametrize(
    "part",
    [{"log_density": lambda _, x: far_modes(x)}, {"score": lambda _, x: far_modes_score(x)}],
)
def test_a_narrow_far_mode_is_found(part):
    draws = Model(init={}, **part).sample({}, 0, 500)
    assert_allclose(far_modes_cdf(draws), np.random.default_rng(0).random(500), atol=1e-3)


def test_a_score_on_a_bounded_support_gives_the_density():
    model = Model(init={"a": 1.0}, score=lambda p, x: (p["a"] - 1) / x - 1, support=(0, None))
    x = np.array([-1.0, 0.01, 1.0, 6.0])
    assert_allclose(model.density({"a": 0.5}, x), stats.gamma.pdf(x, 0.5), rtol=2e-4)


@pytest.mark.parametrize(
    ("log_density", "support"),
    [
        (lambda _, x: 0 * x, None),
        (lambda _, x: x**3 - x**2, None),
        (lambda _, x: -np.log1p(abs(x)), None),
        (lambda _, x: -np.log(x), (0, 1)),
        (lambda _, x: -np.log1p(-x), (0, 1)),
    ],
)
def test_a_density_without_an_integral_is_refused(log_density, support):
    with pytest.raises(ValueError, match="cannot be normalised"):
        Model(init={}, log_density=log_density, support=support).sample({}, 0, 5)


def test_answers_come_in_the_callers_library(xp, asarray):
    model = Model(
        init={"loc": 0.0},
        fixed={"scale": 2.0},
        log_density=lambda p, x: -xp.abs((x - p["loc"]) / p["scale"]),
    )
    if xp.__name__ == "array_api_strict":
        model.log_density = lambda p, x: -abs((x - p["loc"]) / p["scale"])
    params, x = {"loc": asarray(1.0)}, asarray([0.0, 3.0])
    density, draws = model.density(params, x), model.sample(params, 0, 50)
    assert library_of(density) == library_of(draws) == library_of(x)
    assert_allclose(to_host(density), stats.laplace.pdf([0, 3], 1, 2), rtol=1e-4)
    expected = stats.laplace.ppf(np.random.default_rng(0).random(50), 1, 2)
    assert_allclose(to_host(draws), expected, atol=1e-3)


def test_what_cannot_be_had_is_explained():
    plane = Model(init={"loc": np.zeros(2)}, log_density=lambda p, x: quadratic(p, x).sum(axis=1))
    field = Model(init={"loc": np.zeros(2)}, score=lambda p, x: p["loc"] - x)
    with pytest.raises(ValueError, match="several dimensions"):
        field.sample({"loc": [0, 0]}, 0, 5)
    with pytest.raises(ValueError, match="one dimension only"):
        plane.density({"loc": [0, 0]}, np.zeros((3, 2)))
    with pytest.raises(ValueError, match="lacks 'loc'"):
        plane.sample({}, 0, 5)
    box = Model(init={}, sample=lambda p, rng, n: rng.normal(size=n))
    with pytest.raises(ValueError, match="no density"):
        box.density({}, [0.0])
