"""The low-rank path against the exact one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cgof import composite_test, kernels, ksd_test, mmd_test, models
from tests.kernels.definitions import host

CASES = [(ksd_test, {}), (mmd_test, {}), (mmd_test, {"n_simulations": 100})]


@pytest.mark.parametrize("bootstrap", ["parametric", "wild", "corrected"])
@pytest.mark.parametrize(("test", "options"), CASES)
def test_it_agrees_with_the_exact_path(test, options, bootstrap, rng):
    x, count = rng.normal(size=100), 39 if bootstrap == "parametric" else 1999
    options = options | {"bootstrap": bootstrap, "n_resamples": count, "rng": 0}
    low, exact = (test(x, models.Normal(), rank=rank, **options) for rank in (40, None))
    assert (low.rank, exact.rank) == (40, None)
    assert_allclose(low.statistic, exact.statistic, rtol=0.03)
    assert_allclose(low.null_distribution.mean(), exact.null_distribution.mean(), rtol=0.1)


@pytest.mark.parametrize("bootstrap", ["wild", "corrected"])
@pytest.mark.parametrize("test", [ksd_test, mmd_test])
def test_groups_of_sorted_rows_give_the_exact_null_distribution(test, bootstrap, rng):
    x = np.sort(rng.normal(size=2300))
    options = {
        "kernel": kernels.Gaussian(1.0),
        "bootstrap": bootstrap,
        "n_resamples": 499,
        "rng": 0,
    }
    low, exact = (test(x, models.Normal(), rank=rank, **options) for rank in ("auto", None))
    assert low.rank is not None
    assert_allclose(low.statistic, exact.statistic, rtol=0.01)
    assert_allclose(low.null_distribution.mean(), exact.null_distribution.mean(), rtol=0.2)


@pytest.mark.parametrize("test", [ksd_test, mmd_test])
def test_every_backend_gives_the_answer_of_numpy(test, float64, rng):
    x, options = rng.normal(size=80), {"rank": 16, "bootstrap": "corrected", "rng": 0}
    found, expected = (test(data, models.Normal(), **options) for data in (float64(x), x))
    assert found.pvalue == expected.pvalue
    assert_allclose(host(found.null_distribution), expected.null_distribution, rtol=1e-4)


def test_a_large_sample_shows_a_slight_misfit(rng):
    model = models.MultivariateNormal()
    result = composite_test(rng.standard_t(12, size=(20_000, 2)), model, rng=0)
    assert result.reject and result.rank is not None
    assert composite_test(rng.normal(size=(20_000, 2)), model, rng=0).pvalue > result.pvalue


def test_a_rank_that_the_fit_would_use_up_is_refused(rng):
    with pytest.raises(ValueError, match="higher rank"):
        ksd_test(rng.normal(size=50), models.Normal(), rank=2)
