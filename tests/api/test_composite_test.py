"""`composite_test`: its choices, its level and its power."""

import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

from cgof import Model, composite_test, models
from tests.kernels.definitions import host


@pytest.mark.parametrize("model", [models.Normal(), models.Poisson()], ids=repr)
def test_every_backend_gives_the_answer_of_numpy(model, float64, rng):
    x = rng.poisson(4, size=80) if model.discrete else rng.normal(size=80)
    found, expected = (composite_test(v, model, n_resamples=49, rng=0) for v in (float64(x), x))
    assert found.pvalue == expected.pvalue
    assert_allclose(host(found.null_distribution), expected.null_distribution, rtol=1e-6)


def test_level(rng):
    runs, options = 100, {"alpha": 0.2, "n_resamples": 19, "rng": rng}
    samples = rng.normal(size=(runs, 30))
    rejections = sum(composite_test(x, models.Normal(), **options).reject for x in samples)
    fewest, most = binom.interval(0.995, runs, 0.2)
    assert fewest <= rejections <= most


@pytest.mark.parametrize(
    ("model", "draw"),
    [
        (models.Normal(), lambda rng: rng.uniform(size=150)),
        (models.Normal(), lambda rng: rng.standard_t(3, size=150)),
        (models.Normal(), lambda rng: rng.gamma(3, size=150)),
        (models.Exponential(), lambda rng: rng.gamma(2, size=150)),
        (models.Poisson(), lambda rng: rng.negative_binomial(2, 0.3, size=150)),
        (models.MultivariateNormal(), lambda rng: rng.exponential(size=(100, 3))),
    ],
)
def test_power(model, draw, rng):
    assert composite_test(draw(rng), model, n_resamples=99, rng=0).reject


@pytest.mark.parametrize(
    ("model", "shape", "scale", "shift"),
    [
        (models.StudentT(), 60, 1e3, -5e4),
        (models.Gamma(), 60, 1e-3, 0),
        (models.MultivariateNormal(), (60, 2), [1e-3, 1e3], [7, 0]),
    ],
)
def test_units_do_not_matter(model, shape, scale, shift, rng):
    x = rng.gamma(20, size=shape)
    one, other = (composite_test(v, model, n_resamples=49, rng=0) for v in (x, x * scale + shift))
    assert one.pvalue == other.pvalue
    assert_allclose(*([view.statistic for view in r.components] for r in (one, other)), rtol=1e-3)


def test_it_fits_by_maximum_likelihood_where_it_can(rng):
    x = rng.normal(5, 3, size=50)
    result = composite_test(x, models.Normal(), n_resamples=19, rng=0)
    assert (result.discrepancy, result.bootstrap, result.estimator) == ("ksd", "parametric", "mle")
    assert_allclose([result.params["loc"], result.params["scale"]], [x.mean(), x.std()])


def test_a_density_with_no_sampler_gets_the_corrected_bootstrap(rng):
    model = Model(init={"s": 1.0}, bounds={"s": (0, None)}, score=lambda p, x: -x / p["s"] ** 2)
    result = composite_test(rng.normal(0, 50, size=(150, 2)), model, rng=0)
    assert (result.discrepancy, result.bootstrap, result.reject) == ("ksd", "corrected", False)
    assert_allclose(result.params["s"], 50, rtol=0.15)
    assert composite_test(rng.laplace(0, [10, 50], size=(150, 2)), model, rng=0).reject


def test_a_simulator_gets_the_mmd(rng):
    model = Model(
        init={"m": 0.0}, simulate=lambda p, e: p["m"] + e, noise=lambda r, n: r.normal(size=n)
    )
    result = composite_test(rng.normal(20, size=60), model, n_resamples=39, rng=0)
    assert (result.discrepancy, result.reject) == ("mmd", False)
    assert composite_test(rng.normal(20, 3, size=60), model, n_resamples=39, rng=0).reject


@pytest.mark.library("jax")
def test_compiling_changes_no_answer(float64, rng, monkeypatch):
    dist = pytest.importorskip("numpyro.distributions")
    x, options = float64(rng.gamma(3, size=60).round(1)), {"n_resamples": 19, "rng": 0}
    families = models.Normal(), models.from_numpyro(dist.Exponential, init={"rate": 1.0})
    on_host = [composite_test(x, family, **options) for family in families]
    monkeypatch.setenv("CGOF_COMPILE", "always")
    for family, expected in zip(families, on_host, strict=True):
        found = composite_test(x, family, **options)
        assert type(found.null_distribution) is type(expected.null_distribution) is type(x)
        assert_allclose(found.null_distribution, expected.null_distribution, rtol=1e-3)
