import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import cgof
from cgof import ExponentialFamily, Model, kernels, models
from cgof._arrays.backend import library_of, to_host

SCALED = {"init": {"loc": 0.0, "scale": 1.0}, "bounds": {"scale": (0, None)}, "normalized": True}


def normal(xp):
    return Model(
        **SCALED,
        log_density=lambda p, x: -(((x - p["loc"]) / p["scale"]) ** 2) / 2 - xp.log(p["scale"]),
    )


def likeliest(x, model, **options):
    found = cgof.fit(x, model, estimator="mle", rng=0, **options).params
    return [float(value) for value in found.values()]


@pytest.mark.parametrize(("loc", "scale"), [(1, 2), (1e4, 3), (0, 1e-6), (5e9, 1e9)])
def test_normal_likelihood_from_a_poor_start(rng, loc, scale):
    for x in rng.normal(loc, scale, size=(4, 40)):
        assert_allclose(likeliest(x, normal(np)), [x.mean(), x.std()], rtol=0, atol=1e-6 * scale)


def test_normal_likelihood_in_each_library(xp, float64, rng):
    x = rng.normal(1, 2, size=30)
    assert_allclose(likeliest(float64(x), normal(xp)), [x.mean(), x.std()], atol=1e-6)


def test_laplace_likelihood_has_kinks(rng):
    model = Model(
        **SCALED, log_density=lambda p, x: -abs(x - p["loc"]) / p["scale"] - np.log(2 * p["scale"])
    )
    for x in rng.laplace(3, 2, size=(10, 41)):
        loc, scale = likeliest(x, model)
        assert_allclose(loc, np.median(x), atol=1e-4)
        assert_allclose(scale, abs(x - np.median(x)).mean(), rtol=1e-4)


def test_gamma_likelihood_against_scipy_and_on_replicates(rng):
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
    for x in rng.gamma(0.4, 50, size=(4, 60)):
        assert_allclose(likeliest(x, model), stats.gamma.fit(x, floc=0)[::2], rtol=1e-5)

    def by_scipy(x):
        return dict(zip(["a", "scale"], stats.gamma.fit(x, floc=0)[::2], strict=True))

    ours, theirs = (
        cgof.ksd_test(x, model, estimator=e, n_resamples=20, rng=0) for e in ("mle", by_scipy)
    )
    # A replicate's fit stops a hundredth of a standard error from its best.
    assert_allclose(ours.null_distribution, theirs.null_distribution, rtol=2e-2)


def test_a_maximum_on_the_edge_of_a_moving_support(rng):
    model = Model(
        init={"top": 5.0},
        log_density=lambda p, x: stats.uniform.logpdf(x, 0, p["top"]),
        normalized=True,
    )
    for x in rng.random((2, 30)):
        assert_allclose(likeliest(x, model, discrepancy="mmd"), x.max(), rtol=1e-4)


def test_an_estimator_gets_the_data_as_they_came(xp, asarray, rng):
    x = asarray(rng.normal(size=10))

    def estimator(data):
        assert (library_of(data), data.dtype, data.shape) == (library_of(x), x.dtype, (10,))
        return {"loc": xp.max(data), "scale": 2}

    found = cgof.fit(x, normal(np), estimator=estimator).params
    assert (float(found["loc"]), float(found["scale"])) == pytest.approx((float(xp.max(x)), 2))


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
def test_a_failed_estimator_raises_on_the_data_and_is_counted_on_replicates(
    rng, estimator, message
):
    x = rng.normal(size=10)
    with pytest.raises((ValueError, TypeError), match=message):
        cgof.fit(x, normal(np), estimator=estimator)

    def fails_at_times(data):
        fails = data.max() > x.max() + 0.3
        return estimator(data) if fails else {"loc": data.mean(), "scale": data.std()}

    with pytest.warns(UserWarning, match="replicates"):
        result = cgof.ksd_test(
            x, normal(np), estimator=fails_at_times, n_resamples=40, alpha=0.5, rng=0
        )
    assert 0 < result.n_failed < 20


@pytest.mark.library("numpy", "strict", "torch")  # JAX compiles too long.
def test_init_written_for_numpy_serves_any_data(float64, rng):
    model = Model(init=lambda x: {"loc": x.copy().mean()}, score=lambda p, x: p["loc"] - x)
    x = rng.normal(size=10)
    expected = cgof.fit(x, models.Normal(scale=1)).params["loc"]
    assert_allclose(float(cgof.fit(float64(x), model).params["loc"]), expected, atol=1e-6)


@pytest.mark.library("numpy", "strict", "torch")  # JAX compiles too long.
def test_exponential_family_starts_at_the_score_matching_estimate(xp, float64, rng):
    model = ExponentialFamily(lambda x: xp.stack([x, x**2], axis=1), lambda x: 3 * x)
    x, kernel = rng.normal(2, 3, size=50), kernels.Gaussian(2.0)

    def natural(loc, scale):
        return [loc / scale**2 - 3, -0.5 / scale**2]

    assert_allclose(model.init(float64(x))["theta"], natural(x.mean(), x.std()), rtol=1e-5)
    found = cgof.fit(float64(x), model, kernel=kernel)
    expected = cgof.fit(x, models.Normal(), kernel=kernel)
    assert_allclose(to_host(found.params["theta"]), natural(**expected.params), rtol=1e-6)
    assert_allclose(found.discrepancy, expected.discrepancy, rtol=1e-6)


@pytest.mark.library("numpy", "strict", "torch")  # JAX compiles too long.
def test_exponential_family_without_data(float64):
    model = ExponentialFamily(lambda x: x, np.log, support=(0, None))
    params = {"theta": float64([-2.0])}
    assert_allclose(model.density(params, [0.5, 2]), stats.gamma.pdf([0.5, 2], 2, 0, 0.5), 1e-4)
    assert stats.kstest(to_host(model.sample(params, 0, 500)), "gamma", (2, 0, 0.5)).pvalue > 0.01
    with pytest.raises(ValueError, match="cannot be normalised"):
        model.sample({"theta": [1.0]}, 0, 5)
