import subprocess
import sys

import numpy as np
import pytest
from cgof.models._as_model import as_model
from scipy import special, stats

from cgof import models
from cgof._backend import to_host
from cgof.models import from_scipy


def bind(model, data, like=None):
    x = np.asarray(data, dtype=float)[:, None]
    like = x if like is None else like
    return as_model(model)._bind(x, one_axis=True, like=like, rng=np.random.default_rng(0))


def fitted(model, data):
    family = bind(model, data)
    return family.params(family.estimate(data[None, :, None])[0])


@pytest.mark.parametrize(
    ("family", "shapes", "fixed"),
    [
        (stats.gamma, [0.5], {"loc": 0}),
        (stats.weibull_min, [1.5], {"loc": 0}),
        (stats.beta, [0.7, 3], {"loc": 0, "scale": 1}),
        (stats.t, [3], {}),
        (stats.cauchy, [], {}),
        (stats.gumbel_r, [], {"scale": 1}),
        (stats.expon, [], {}),
        (stats.uniform, [], {}),
        (stats.laplace, [], {"loc": 0}),
    ],
)
def test_the_estimate_is_scipys(family, shapes, fixed, rng):
    data = family.rvs(*shapes, size=300, random_state=rng)
    found = fitted(from_scipy(family, **fixed), data)
    expected = family.fit(data, **{f"f{name}": value for name, value in fixed.items()})
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    np.testing.assert_allclose([found[name] for name in names], expected, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("family", "true"),
    [
        (stats.gamma, {"a": 0.6, "loc": 5, "scale": 2}),
        (stats.genextreme, {"c": -0.2, "loc": 5, "scale": 2}),
        (stats.beta, {"a": 0.8, "b": 2, "loc": 5, "scale": 2}),
        (stats.nbinom, {"n": 5, "p": 0.3}),
        (stats.poisson, {"mu": 1e5}),
    ],
)
def test_parameters_are_recovered(family, true, rng):
    model = from_scipy(family, n=5) if "n" in true else from_scipy(family)
    found = fitted(model, model.sample(true, rng, 4000))
    np.testing.assert_allclose([found[name] for name in true], list(true.values()), rtol=0.15)


def test_a_fit_depends_on_neither_its_batch_nor_the_units(rng):
    x = rng.gamma(3, size=(5, 60, 1))
    family = bind(stats.gamma, x[0, :, 0])
    theta = family.estimate(x)
    np.testing.assert_array_equal(family.estimate(x[3:4], near=theta[0])[0], theta[3])
    small, large = family.params(theta[0]), fitted(stats.gamma, 1e9 + 1e4 * x[0, :, 0])
    assert large["a"] == pytest.approx(small["a"], rel=1e-2)
    assert large["scale"] == pytest.approx(1e4 * small["scale"], rel=1e-2)


@pytest.mark.parametrize(
    ("model", "moving", "has_score"),
    [
        (stats.gamma, True, False),
        (stats.genextreme, True, False),
        (stats.pearson3, True, False),
        (from_scipy(stats.uniform, loc=0), True, False),
        (from_scipy(stats.genpareto, loc=0), True, False),
        (from_scipy(stats.genpareto, c=0.2, loc=0), False, True),
        (from_scipy(stats.expon, loc=0), False, True),
        (stats.logistic, False, True),
        (stats.uniform(), False, True),
        (stats.laplace(), False, True),
        (stats.laplace, False, False),
        (stats.vonmises(1), False, True),
        (stats.rv_histogram(([1, 3, 2], [0, 0.3, 0.6, 0.9999]), density=True)(), False, False),
    ],
)
def test_the_ksd_is_offered_only_where_it_is_valid(model, moving, has_score, rng):
    family = bind(model, rng.beta(2, 3, 50))
    assert (family.moving_support, family.has_score) == (moving, has_score)
    assert np.isfinite(family.simulate(family.centre[None], family.noise(rng, 1, 9))).all()


def test_scores_and_tangents_match_the_closed_form(rng):
    x = rng.beta(2, 0.2, size=(1, 200, 1)).clip(max=1 - 1e-15)
    family = bind(from_scipy(stats.beta, loc=0, scale=1), x[0, :, 0])
    z, shapes = family.to_real_line(x), np.array([[2, 0.2], [0.5, 3]])
    scores, tangents = family.score_tangents(np.log(shapes), z)
    a, b = shapes.T[..., None, None]
    terms = np.stack([a * special.expit(-z), -b * special.expit(z)], axis=1)
    np.testing.assert_allclose(scores, terms.sum(axis=1), atol=1e-6)
    np.testing.assert_allclose(tangents, terms, atol=1e-5)


def test_scores_hold_far_from_the_origin(rng):
    x = 1e9 + 0.1 * rng.logistic(size=(1, 50, 1))
    scores = bind(stats.logistic, x[0, :, 0]).scores(np.array([[1e9, np.log(0.1)]]), x)
    np.testing.assert_allclose(scores, -10 * np.tanh(5 * (x - 1e9)), atol=1e-4)


def test_simulation_tangents_match_the_closed_form(rng):
    family = bind(stats.weibull_min, rng.weibull(2, 50))
    noise = family.noise(rng, 1, 20)
    y, tangents = family.simulation_tangents(np.array([[np.log(2), 1, np.log(3)]]), noise)
    w = np.sqrt(-np.log1p(-noise[0]))
    np.testing.assert_allclose(y[0, :, 0], 1 + 3 * w)
    np.testing.assert_allclose(tangents[0, ..., 0], [-3 * w * np.log(w), w**0, 3 * w], atol=1e-6)


@pytest.mark.parametrize(
    "frozen", [stats.exponnorm(40), stats.argus(1), stats.betabinom(9, 2, 3), stats.zipf(3, loc=2)]
)
def test_quantiles_without_a_formula_are_scipys(frozen, rng):
    family = bind(frozen, frozen.rvs(20, random_state=rng))
    noise = family.noise(rng, 1, 20)
    found = family.simulate(np.zeros((1, 0)), noise)[..., 0]
    np.testing.assert_allclose(found, frozen.ppf(noise), rtol=2e-3)


@pytest.mark.parametrize(
    ("model", "same"),
    [
        (stats.gamma(2, 1, scale=3), stats.gamma(2, 1, 3)),
        (stats.binom(10, 0.3), stats.binom(10, 0.3)),
        (stats.norm(3, 2), stats.norm(3, 2)),
        (stats.Normal(mu=3, sigma=2), stats.norm(3, 2)),
        (stats.rv_discrete(values=([2, 4], [0.5, 0.5])),) * 2,
    ],
)
def test_a_frozen_distribution_is_fully_fixed(model, same, float64):
    model, x = as_model(model), np.array([-1.0, 2, 4])
    expected = same.pmf(x) if model.discrete else same.pdf(x)
    np.testing.assert_allclose(to_host(model.density({}, float64(x))), expected)
    draws = model.sample({}, 0, 4000)
    assert draws.mean() == pytest.approx(same.mean(), abs=4 * same.std() / np.sqrt(4000))
    assert bind(model, draws[:30], float64(x)).size == 0


def test_a_frozen_multivariate_normal_is_fully_fixed(rng):
    frozen, x = stats.multivariate_normal([1, 2], [[2, 1], [1, 3]]), rng.normal(size=(4, 2))
    np.testing.assert_allclose(as_model(frozen).density({}, x), frozen.pdf(x))


def test_a_subclass_of_ones_own_is_fitted(rng):
    class Power(stats.rv_continuous):
        def _pdf(self, x, k):
            return k * x ** (k - 1)

    model = from_scipy(Power(a=0, b=1), loc=0, scale=1)
    data = model.sample({"k": 3}, rng, 2000)
    assert stats.kstest(data, lambda x: x**3).pvalue > 0.001
    assert fitted(model, data)["k"] == pytest.approx(-1 / np.log(data).mean(), rel=1e-3)


def test_a_users_estimator_gets_the_data_as_it_came(xp, float64, rng):
    x = rng.exponential(size=(3, 20, 1))
    family = bind(from_scipy(stats.expon, loc=0), x[0, :, 0], float64([0.0]))
    theta = family.estimate_with(lambda data: {"scale": xp.mean(data, axis=0)}, x)
    np.testing.assert_allclose(np.exp(theta), x.mean(axis=1))


@pytest.mark.parametrize(
    ("family", "fixed", "message"),
    [
        (stats.binom, {}, r"from_scipy\(binom, n=...\)"),
        (stats.binom, {"n": 2.5}, "no member with n=2.5"),
        (stats.gamma, {"shape": 2}, "no parameter"),
        (stats.gamma, {"scale": -1}, "no member with scale=-1"),
        (stats.gamma(2), {"loc": 0}, "all its parameters"),
        (stats.gamma([1, 2]), {}, r"shape \(2,\)"),
        (stats.poisson, {"loc": 0.5}, "needs an integer"),
        (stats.vonmises, {}, "angles"),
        (stats.dirichlet, {}, "write a cgof.Model"),
        (stats.Normal, {}, "such as scipy.stats.gamma"),
    ],
)
def test_what_cannot_be_a_model_is_refused(family, fixed, message):
    with pytest.raises((TypeError, ValueError), match=message):
        from_scipy(family, **fixed)


def test_data_that_no_member_can_produce_is_refused():
    with pytest.raises(ValueError, match="No member"):
        bind(from_scipy(stats.uniform, scale=1), [0, 1, 5])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (models.Normal, r"instance of it: Normal\("),
        (np.zeros(3), "swapped"),
        ([1.0, 2.0], "swapped"),
        ("norm", "not the string"),
        (lambda params, x: x, "log_density=function"),
        (None, "not None"),
    ],
)
def test_other_model_arguments_get_the_valid_form(model, message):
    with pytest.raises(TypeError, match=message):
        as_model(model)


def test_a_model_passes_without_importing_scipy_stats():
    code = (
        "import sys; from cgof import models; from cgof.models._as_model import as_model;"
        "m = models.Normal(); assert as_model(m) is m and 'scipy.stats' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
