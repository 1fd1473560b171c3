import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from cgof._backend import library_of, to_host
from cgof.models._exponential_family import ExponentialFamily
from cgof.models._model import Model

SCALED = {"init": {"loc": 0.0, "scale": 1.0}, "bounds": {"scale": (0, None)}, "normalized": True}


def normal(xp):
    return Model(
        **SCALED,
        log_density=lambda p, x: -(((x - p["loc"]) / p["scale"]) ** 2) / 2 - xp.log(p["scale"]),
    )


@pytest.mark.parametrize(("loc", "scale"), [(1, 2), (1e4, 3), (0, 1e-6), (5e9, 1e9)])
def test_normal_likelihood_from_a_poor_start(bind, rng, loc, scale):
    x = rng.normal(loc, scale, size=(4, 40, 1))
    theta = bind(normal(np), x[0, :, 0]).estimate(x)
    assert_allclose(theta[:, :1], x.mean(axis=1), rtol=0, atol=1e-6 * scale)
    assert_allclose(theta[:, 1:], np.log(x.std(axis=1)), atol=1e-6)


def test_normal_likelihood_in_each_library(xp, float64, bind, rng):
    x = rng.normal(1, 2, size=(2, 30, 1))
    theta = bind(normal(xp), x[0, :, 0], float64([])).estimate(x)
    assert_allclose(theta, np.c_[x.mean(axis=1), np.log(x.std(axis=1))], atol=1e-6)


def test_laplace_likelihood_has_kinks(bind, rng):
    model = Model(
        **SCALED, log_density=lambda p, x: -abs(x - p["loc"]) / p["scale"] - np.log(2 * p["scale"])
    )
    x = rng.laplace(3, 2, size=(30, 41, 1))
    theta, medians = bind(model, x[0, :, 0]).estimate(x), np.median(x, axis=1)
    assert_allclose(theta[:, :1], medians, atol=1e-4)
    assert_allclose(np.exp(theta[:, 1]), abs(x[..., 0] - medians).mean(axis=1), rtol=1e-4)


def test_gamma_likelihood_against_scipy_with_a_failed_row(bind, rng):
    def log_density(params, x):
        a, scale = params["a"], params["scale"]
        return (a - 1) * np.log(x) - x / scale - special.gammaln(a) - a * np.log(scale)

    model = Model(
        init={"a": 1.0, "scale": 1.0},
        bounds={"a": (0, None), "scale": (0, None)},
        support=(0, None),
        log_density=log_density,
        normalized=True,
    )
    x = rng.gamma(0.4, 50, size=(5, 60, 1))
    x[4, 0] = np.nan
    theta = bind(model, x[0, :, 0]).estimate(x)
    assert_allclose(np.exp(theta[:4]), [stats.gamma.fit(r, floc=0)[::2] for r in x[:4]], rtol=1e-5)
    assert np.isnan(theta[4]).all()


def test_a_maximum_on_the_edge_of_a_moving_support(bind, rng):
    model = Model(
        init={"top": 5.0},
        log_density=lambda p, x: stats.uniform.logpdf(x, 0, p["top"]),
        normalized=True,
    )
    x = rng.random((2, 30, 1))
    assert_allclose(bind(model, x[0, :, 0]).estimate(x), x.max(axis=1), rtol=1e-4)


def test_an_estimator_gets_the_data_as_they_came(xp, asarray, bind, rng):
    like, x = asarray([]), rng.normal(size=(2, 10, 1))

    def estimator(data):
        assert (library_of(data), data.dtype, data.shape) == (library_of(like), like.dtype, (10,))
        return {"loc": xp.max(data), "scale": 2}

    theta = bind(normal(np), x[0, :, 0], like).estimate_with(estimator, x)
    assert_allclose(theta, np.c_[x.max(axis=1), np.log([2, 2])], rtol=1e-6)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (lambda x: (0, 1), "must be a dict"),
        (lambda x: {"loc": 0}, "lacks 'scale'"),
        (lambda x: {"loc": 0, "scale": 1, "df": 3}, "'df'"),
        (lambda x: {"loc": x, "scale": 1}, r"shape \(10,\)"),
        (lambda x: {"loc": 0, "scale": -1}, "outside its bounds"),
        (lambda x: 1 / 0, "estimator failed"),
    ],
)
def test_a_failed_estimator_raises_alone_and_is_nan_in_a_batch(bind, rng, estimator, message):
    x = rng.normal(size=(2, 10, 1))
    family = bind(normal(np), x[0, :, 0])
    with pytest.raises((ValueError, TypeError), match=message):
        family.estimate_with(estimator, x[:1])
    assert np.isnan(family.estimate_with(estimator, x)).all()


def test_init_written_for_numpy_serves_any_data(float64, bind, rng):
    model = Model(init=lambda x: {"loc": x.copy().mean()}, score=lambda p, x: p["loc"] - x)
    x = rng.normal(size=(3, 10, 1))
    assert_allclose(bind(model, x[0, :, 0], float64([])).start(x), x.mean(axis=1))


def test_exponential_family_starts_at_the_score_matching_estimate(xp, float64, bind, rng):
    model = ExponentialFamily(lambda x: xp.stack([x, x**2], axis=1), lambda x: 3 * x)
    x = rng.normal(2, 3, size=(2, 50, 1))
    family = bind(model, x[0, :, 0], float64([]))
    offsets, slopes = family.natural.basis(x)
    assert_allclose(offsets, 3, rtol=1e-8)
    assert_allclose(slopes, np.stack([x**0, 2 * x], axis=1), atol=1e-8)
    mean, variance = x.mean(axis=1), x.var(axis=1)
    expected = np.c_[mean / variance - 3, -0.5 / variance]
    assert_allclose(family.start(x), expected, rtol=1e-5)
    assert_allclose(family.scores(expected, x)[..., 0], (mean - x[..., 0]) / variance, atol=1e-7)


def test_exponential_family_without_data(float64):
    model = ExponentialFamily(lambda x: x, np.log, support=(0, None))
    params = {"theta": float64([-2.0])}
    assert_allclose(model.density(params, [0.5, 2]), stats.gamma.pdf([0.5, 2], 2, 0, 0.5), 1e-4)
    assert stats.kstest(to_host(model.sample(params, 0, 500)), "gamma", (2, 0, 0.5)).pvalue > 0.01
    with pytest.raises(ValueError, match="cannot be normalised"):
        model.sample({"theta": [1.0]}, 0, 5)
