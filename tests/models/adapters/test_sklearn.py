"""scikit-learn's density estimators, refitted or frozen."""

import numpy as np
import pytest

import cgof
from tests.models.adapters.test_trained import QUICK, check

sklearn = pytest.importorskip("sklearn")

from sklearn.base import BaseEstimator, clone  # noqa: E402
from sklearn.frozen import FrozenEstimator  # noqa: E402
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture  # noqa: E402
from sklearn.neighbors import KernelDensity  # noqa: E402


def clusters(rng, n=200, d=2):
    return rng.normal(size=(n, d)) + 5 * rng.integers(2, size=(n, 1))


class Wrapped(BaseEstimator):
    def __init__(self, k=2):
        self.k = k

    def fit(self, x):
        self.inner_ = GaussianMixture(self.k, random_state=0).fit(x)
        return self

    def score_samples(self, x):
        return self.inner_.score_samples(x)

    def sample(self, n):
        return self.inner_.sample(n)[0]


@pytest.mark.parametrize("kind", ["full", "tied", "diag", "spherical"])
@pytest.mark.parametrize("d", [1, 2])
def test_a_mixture_has_its_own_fit_and_aic(kind, d, rng):
    x, mixture = clusters(rng, d=d), GaussianMixture(2, covariance_type=kind, random_state=3)
    result, expected = cgof.composite_test(x, mixture, **QUICK), clone(mixture).fit(x)
    assert not result.reject
    assert not hasattr(mixture, "means_")
    np.testing.assert_allclose(result.params["covariances"], expected.covariances_)
    assert result.aic == pytest.approx(expected.aic(x))


def test_a_restricted_covariance_is_part_of_the_family(rng):
    x = clusters(rng) @ [[1, 0.8], [0, 0.6]]
    assert cgof.composite_test(x, GaussianMixture(2, covariance_type="diag"), **QUICK).reject
    assert not cgof.composite_test(x, GaussianMixture(2), **QUICK).reject


@pytest.mark.parametrize("test", [cgof.composite_test, cgof.ksd_test, cgof.mmd_test])
def test_a_clone_is_fitted_to_each_replicate(test, rng):
    seen = []

    class Watched(GaussianMixture):
        def fit(self, x, y=None):
            seen.append(x.tobytes())
            return super().fit(x)

    state = np.random.get_state()[1].copy()
    test(clusters(rng, 700, 5), Watched(2), n_resamples=19, rng=0)
    assert len(set(seen)) == 20
    np.testing.assert_array_equal(state, np.random.get_state()[1])


@pytest.mark.parametrize("make", [lambda k: BayesianGaussianMixture(n_components=k), Wrapped])
def test_other_families(make, rng):
    x = clusters(rng)
    result = cgof.composite_test(x, make(2), **QUICK)
    assert not result.reject
    assert len(set(result.null_distribution)) > 20
    assert result.family.sample(result.params, 0, 2000).mean() == pytest.approx(x.mean(), abs=0.2)
    assert cgof.composite_test(x, make(1), **QUICK).reject


@pytest.mark.parametrize(
    "estimator", [GaussianMixture(2, random_state=0), KernelDensity(bandwidth=0.4)], ids=repr
)
def test_a_frozen_estimator_is_fixed(estimator, rng):
    estimator = clone(estimator).fit(clusters(rng, 300))
    options = {"random_state": 1} if isinstance(estimator, KernelDensity) else {}
    x = estimator.sample(150, **options)
    x = x if options else rng.permutation(x[0])
    check(FrozenEstimator(estimator), x, x + 1, estimator.score_samples(x))


def test_draws_are_neither_sorted_nor_repeated(rng):
    x = clusters(rng)
    family = cgof.composite_test(x, FrozenEstimator(Wrapped().fit(x)), **QUICK).family
    first, second = (family.sample({}, seed, 400)[:, 0] for seed in (0, 1))
    assert abs(first[:200].mean() - first[200:].mean()) < 1
    assert not set(first) & set(second)


def test_a_fit_that_stops_early_is_reported_once(rng):
    with pytest.warns(UserWarning, match="Raise its max_iter") as caught:
        cgof.composite_test(clusters(rng), GaussianMixture(3, max_iter=1), **QUICK)
    assert len(caught) == 1


def test_what_cannot_be_tested_says_what_can(rng):
    x = clusters(rng)
    for model, message in [
        (KernelDensity().fit(x), r"FrozenEstimator\(kde.fit"),
        (FrozenEstimator(GaussianMixture()), "not fitted"),
        (FrozenEstimator(KernelDensity(kernel="cosine").fit(x)), 'kernel="gaussian"'),
        (sklearn.cluster.KMeans(), "needs score_samples and sample"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            cgof.composite_test(x, model)
