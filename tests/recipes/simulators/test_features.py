from functools import partial

import numpy as np
import pytest

import cgof

OPTIONS = {"n_resamples": 39, "rng": 0, "progress": False}
TESTS = pytest.mark.parametrize("test", [cgof.composite_test, cgof.mmd_test])


def words(p, rng, n):
    return ["a" * first + "b" * second for first, second in rng.poisson(p["mean"], (n, 2))]


def letters(batch):
    return [[word.count("a"), word.count("b")] for word in batch]


def word_model(**parts):
    return cgof.Model(init={"mean": 2.0}, bounds={"mean": (0, None)}, sample=words, **parts)


IMAGES = cgof.Model(init={}, sample=lambda p, rng, n: rng.normal(size=(n, 4, 3)))


@TESTS
def test_strings_are_fitted_as_they_are_and_tested_by_their_features(test):
    seen = []

    def estimate(batch):
        seen.append(batch)
        return {"mean": np.mean([len(word) for word in batch]) / 2}

    rng, model = np.random.default_rng(0), word_model(estimate=estimate)
    test = partial(test, estimator="mle") if test is cgof.mmd_test else test
    right = words({"mean": 4}, rng, 100)
    result = test(right, model, features=letters, **OPTIONS)
    assert not result.reject
    assert result.params["mean"] == pytest.approx(np.mean(letters(right)))
    assert len({tuple(batch) for batch in seen}) >= 40, "each replicate is refitted"
    assert test(["ab" * k for k in rng.poisson(4, 100)], model, features=letters, **OPTIONS).reject


def test_with_no_estimate_the_features_are_matched():
    data = words({"mean": 6}, np.random.default_rng(1), 200)
    result = cgof.composite_test(data, word_model(), features=letters, **OPTIONS)
    assert result.params["mean"] == pytest.approx(np.mean(letters(data)), rel=0.05)


@TESTS
def test_rows_of_any_shape_are_flattened(test, float64):
    x = np.random.default_rng(2).normal(size=(80, 4, 3))
    assert not test(float64(x), IMAGES, **OPTIONS).reject
    x[:, 3, 1] += 1.5
    assert test(float64(x), IMAGES, **OPTIONS).reject


def test_features_get_the_draws_in_the_data_s_library(xp, asarray):
    x = np.random.default_rng(3).normal(size=(80, 4, 3))
    x[:, 1] = x[:, 0]
    kinds = set()

    def contrast(batch):
        kinds.add((type(batch), batch.dtype))
        return xp.sum(xp.abs(batch[:, 0, :] - batch[:, 1, :] / 2), axis=1)

    assert cgof.composite_test(asarray(x), IMAGES, features=contrast, **OPTIONS).reject
    assert kinds == {(type(asarray(x)), asarray(x).dtype)}


def test_a_built_in_family_is_fitted_to_the_raw_rows():
    x = np.random.default_rng(4).normal(3, size=(100, 2))
    model = cgof.models.MultivariateNormal()
    result = cgof.composite_test(x, model, features=lambda rows: rows**2, **OPTIONS)
    np.testing.assert_allclose(result.params["mean"], x.mean(axis=0))
    assert not result.reject


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (lambda x: np.log(x[:, 0]), "not finite"),
        (lambda x: np.ones((len(x), 2)), "constant"),
        (lambda x: x[0], r"must return shape \(20, k\)"),
        (lambda x: x, r"must return shape \(20, k\)"),
        (lambda x: ["a"] * len(x), "array of numbers"),
    ],
)
def test_bad_features_are_refused(features, message):
    x, y = np.random.default_rng(5).normal(size=(2, 20, 4, 3))
    with pytest.raises(ValueError, match=message):
        cgof.composite_test(x, IMAGES, features=features)
    with pytest.raises(ValueError, match=message):
        cgof.two_sample_test(x, y, features=features)


def test_features_are_refused_where_rows_are_not_alike():
    x = np.random.default_rng(6).normal(size=30)
    for model in cgof.models.Regression(cgof.models.Normal(), loc=x), cgof.models.ARIMA((1, 0, 0)):
        with pytest.raises(ValueError, match="features"):
            cgof.composite_test(x[::-1], model, features=np.abs)
