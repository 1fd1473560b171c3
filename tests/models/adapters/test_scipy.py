import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import estimators, kernels, models
from cgof._arrays.backend import to_host
from cgof.models import from_scipy


def offers_ksd(data, model):
    try:
        cgof.fit(data, model, discrepancy="ksd", estimator="mle")
    except ValueError as error:
        if "mmd_test" not in str(error):
            raise
        return False
    return True


def fitted(model, data):
    return estimators.maximum_likelihood(data, model)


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
        (stats.nbinom, {"n": 2.5, "p": 0.3}),
        (stats.Normal, {"mu": 5, "sigma": 2}),
        (stats.make_distribution(stats.gamma), {"a": 3}),
        (stats.poisson, {"mu": 1e5}),
    ],
)
def test_parameters_are_recovered(family, true, rng):
    model = from_scipy(family)
    found = fitted(model, model.sample(true, rng, 4000))
    np.testing.assert_allclose([found[name] for name in true], list(true.values()), rtol=0.15)


def test_a_fit_depends_on_neither_its_batch_nor_the_units(rng):
    x, model = rng.gamma(3, size=(5, 60, 1)), from_scipy(stats.gamma)
    small, large = model.estimate(x[3]), model.estimate(1e9 + 1e4 * x[3])
    assert {name: values[3] for name, values in model.estimate(x).items() if name in small} == small
    assert large["a"] == pytest.approx(small["a"], rel=1e-2)
    assert large["scale"] == pytest.approx(1e4 * small["scale"], rel=1e-2)


@pytest.mark.parametrize(
    ("model", "has_score"),
    [
        (stats.gamma, False),
        (stats.genextreme, False),
        (stats.pearson3, False),
        (from_scipy(stats.uniform, loc=0), False),
        (from_scipy(stats.genpareto, loc=0), False),
        (from_scipy(stats.genpareto, c=0.2, loc=0), True),
        (from_scipy(stats.expon, loc=0), True),
        (stats.logistic, True),
        (stats.uniform(), True),
        (stats.laplace(), True),
        (stats.laplace, False),
        (stats.vonmises(1), True),
        (stats.rv_histogram(([1, 3, 2], [0, 0.3, 0.6, 0.9999]), density=True)(), False),
    ],
)
def test_the_ksd_is_offered_only_where_it_is_valid(model, has_score, rng):
    data = rng.beta(2, 3, 50)
    assert offers_ksd(data, model) == has_score
    assert np.isfinite(cgof.fit(data, model, discrepancy="mmd", estimator="mle").discrepancy)


def test_the_ksd_fit_matches_the_closed_form(rng):
    x, kernel = rng.beta(2, 0.2, 200).clip(max=1 - 1e-9), kernels.Gaussian(3.0)
    found = cgof.fit(x, from_scipy(stats.beta, loc=0, scale=1), kernel=kernel).params
    for name, expected in cgof.fit(x, models.Beta(), kernel=kernel).params.items():
        assert found[name] == pytest.approx(expected, rel=1e-3)


def test_scores_hold_far_from_the_origin(rng):
    x = 0.1 * rng.logistic(size=50)
    near, far = (cgof.fit(at + x, stats.logistic(at, 0.1)).discrepancy for at in (0, 1e9))
    assert far == pytest.approx(near, rel=1e-3)


def test_the_mmd_fit_matches_the_built_in_family(rng):
    x, noise, kernel = 3 * rng.weibull(2, 80), rng.random(200), kernels.Gaussian(1.0)
    found = estimators.minimum_mmd(x, from_scipy(stats.weibull_min, loc=0), kernel, noise)
    for name, expected in estimators.minimum_mmd(x, models.Weibull(), kernel, noise).items():
        assert found[name] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "frozen", [stats.exponnorm(40), stats.argus(1), stats.betabinom(9, 2, 3), stats.zipf(3, loc=2)]
)
def test_quantiles_without_a_formula_are_scipys(frozen, rng):
    noise = rng.random(20)
    np.testing.assert_allclose(from_scipy(frozen).simulate({}, noise), frozen.ppf(noise), rtol=2e-3)


@pytest.mark.parametrize(
    "frozen",
    [
        stats.gamma(2, 1, 3),
        stats.genextreme(0.3),
        stats.pearson3(-1),
        stats.norminvgauss(1.2, 0.5),
        stats.betabinom(9, 2, 3),
        stats.nbinom(2.5, 0.3, loc=2),
    ],
)
def test_tails_are_scipys(frozen):
    model, x = from_scipy(frozen), np.array([-np.inf, -3, 0, 0.5, 1, 2, 4.5, 9, np.inf])
    np.testing.assert_allclose(np.exp(model.log_cdf({}, x)), frozen.cdf(x), atol=1e-5)
    np.testing.assert_allclose(np.exp(model.log_sf({}, x)), 1 - frozen.cdf(x), atol=1e-5)


@pytest.mark.parametrize(
    ("centre", "low", "scale"), [(3, -np.pi, 1), (0.1, 0, 1), (350, 0, 180 / np.pi)]
)
def test_the_advice_on_angles_works(centre, low, scale, rng):
    with pytest.raises(ValueError, match=r"from_scipy\(scipy.stats.vonmises, scale=1\)"):
        from_scipy(stats.vonmises)
    model, turn = from_scipy(stats.vonmises, scale=scale), 2 * np.pi * scale
    angles = low + (centre + scale * rng.vonmises(0, 2, 200) - low) % turn
    result = cgof.composite_test(angles, model, n_resamples=99, rng=0)
    assert not result.reject
    assert result.params["kappa"] == pytest.approx(
        stats.vonmises.fit(angles / scale, fscale=1)[0], rel=1e-4
    )
    angles[:80] = low + (angles[:80] + turn / 2 - low) % turn
    assert cgof.composite_test(rng.permutation(angles), model, n_resamples=99, rng=0).reject


@pytest.mark.parametrize(
    ("kind", "true"),
    [(stats.Normal, {"mu": 1000, "sigma": 0.1}), (stats.Uniform, {"a": 1000, "b": 1002})],
)
def test_a_class_is_fitted_wherever_the_data_is(kind, true, rng):
    result = cgof.composite_test(kind(**true).sample(100, rng=rng), kind, n_resamples=99, rng=0)
    assert not result.reject
    assert result.params == pytest.approx(true, abs=0.05)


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
    model, x = from_scipy(model), np.array([-1.0, 2, 4])
    expected = same.pmf(x) if model.discrete else same.pdf(x)
    np.testing.assert_allclose(to_host(model.density({}, float64(x))), expected)
    draws = model.sample({}, 0, 4000)
    assert draws.mean() == pytest.approx(same.mean(), abs=4 * same.std() / np.sqrt(4000))
    assert cgof.fit(float64(draws[:30]), model).converged


def test_a_frozen_multivariate_normal_is_fully_fixed(rng):
    frozen, x = stats.multivariate_normal([1, 2], [[2, 1], [1, 3]]), rng.normal(size=(4, 2))
    np.testing.assert_allclose(from_scipy(frozen).density({}, x), frozen.pdf(x))


def test_a_subclass_of_ones_own_is_fitted(rng):
    class Power(stats.rv_continuous):
        def _pdf(self, x, k):
            return k * x ** (k - 1)

    model = from_scipy(Power(a=0, b=1), loc=0, scale=1)
    data = model.sample({"k": 3}, rng, 2000)
    assert stats.kstest(data, lambda x: x**3).pvalue > 0.001
    assert fitted(model, data)["k"] == pytest.approx(-1 / np.log(data).mean(), rel=1e-3)


def test_a_users_estimator_gets_the_data_as_it_came(xp, float64, rng):
    x, model = rng.exponential(size=20), from_scipy(stats.expon, loc=0)
    found = cgof.fit(float64(x), model, estimator=lambda data: {"scale": xp.mean(data, axis=0)})
    np.testing.assert_allclose(to_host(found.params["scale"]), x.mean())


@pytest.mark.parametrize(
    ("family", "fixed", "message"),
    [
        (stats.binom, {}, r"from_scipy\(binom, n=...\)"),
        (stats.binom, {"n": 2.5}, "no member with n=2.5"),
        (stats.gamma, {"shape": 2}, "no parameter"),
        (stats.gamma, {"scale": -1}, "no member with scale=-1"),
        (stats.gamma(2), {"loc": 0}, "all its parameters"),
        (stats.gamma([[1, 2], [3, 4]]), {}, "column"),
        (stats.poisson, {"loc": 0.5}, "needs an integer"),
        (stats.vonmises, {}, "angles"),
        (stats.wishart, {}, "write a cgof.Model"),
        (stats.Normal, {"loc": 0}, "no parameter"),
        (stats.Mixture, {}, "such as scipy.stats.gamma"),
    ],
)
def test_what_cannot_be_a_model_is_refused(family, fixed, message):
    with pytest.raises((TypeError, ValueError), match=message):
        from_scipy(family, **fixed)


def test_data_that_no_member_can_produce_is_refused():
    with pytest.raises(ValueError, match="No member"):
        cgof.fit([0, 1, 5], from_scipy(stats.uniform, scale=1))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (models.Normal, r"instance of it: Normal\("),
        (np.zeros(3), "swapped"),
        ([1.0, 2.0], "swapped"),
        ("norm", "not the string"),
        (lambda params, x: x, "log_density=function"),
        (3.5, "not 3.5"),
    ],
)
def test_other_model_arguments_get_the_valid_form(model, message):
    with pytest.raises(TypeError, match=message):
        cgof.composite_test([1.0, 2.5, 0.3, 4.1], model)


def test_a_model_passes_without_importing_scipy_stats():
    code = (
        "import sys, cgof; cgof.fit([1.0, 2.5, 0.3, 4.1], cgof.models.Normal());"
        "assert 'scipy.stats' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("decimals", [2, 12])
@pytest.mark.parametrize(
    ("family", "shape", "fixed"),
    [(stats.genextreme, 0.1, {}), (stats.genextreme, -0.2, {}), (stats.genpareto, 0.2, {"loc": 0})],
)
def test_extremes_get_the_usual_estimate_where_it_is_regular(rng, family, shape, fixed, decimals):
    data = family.rvs(shape, size=70, random_state=rng).round(decimals)
    usual = family.fit(data, shape, **{f"f{name}": value for name, value in fixed.items()})
    options = {"resolution": 0.01 * (decimals == 2), "n_resamples": 19, "rng": 0}
    result = cgof.composite_test(data, models.from_scipy(family, **fixed), **options)
    assert [result.params[name] for name in ("c", "loc", "scale")] == pytest.approx(usual, abs=3e-3)
