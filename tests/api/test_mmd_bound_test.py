import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from cgof import kernels, mmd_bound_test, mmd_test, models

KERNEL = kernels.Gaussian(0.5)


def test_the_statistic_and_the_threshold_are_as_defined(asarray, dtype, rng):
    x = rng.normal(size=80)
    result = mmd_bound_test(asarray(x), models.Normal(), kernel=KERNEL, alpha=0.1)
    variance, log_term = 1 - np.exp(-2 * pdist(x[:, None]) ** 2).mean(), np.log(40)
    bound = np.sqrt(2 * variance * log_term / 80) + 16 / 3 * log_term / 80
    statistic = mmd_test(x, models.Normal(), kernel=KERNEL, bootstrap="wild").statistic
    found, rtol = [result.statistic, result.threshold], 1e-8 if dtype == "float64" else 2e-3
    assert_allclose(found, [statistic, 80 * bound**2], rtol=rtol)
    assert result.pvalue is None and result.null_distribution is None


@pytest.mark.parametrize("n", [5, 30, 200])
def test_a_true_model_is_kept(n, rng):
    samples = rng.normal(size=(10, n))
    assert not any(mmd_bound_test(x, models.Normal(), kernel=KERNEL).reject for x in samples)


def test_a_gross_misfit_is_rejected(rng):
    x = rng.normal(0, 0.1, size=500) + rng.choice([-3, 3], size=500)
    assert mmd_bound_test(x, models.Normal(), kernel=KERNEL).reject


def test_a_lengthscale_from_the_data_warns(rng):
    with pytest.warns(UserWarning, match="voids the bound's guarantee"):
        mmd_bound_test(rng.normal(size=30), models.Normal())


@pytest.mark.parametrize(
    ("model", "kernel", "cause"),
    [
        (models.StudentT(), KERNEL, "exact kernel mean"),
        (models.Normal(), kernels.Energy(), "constant k"),
        (models.Normal(), kernels.Tilted(KERNEL), "constant k"),
    ],
)
def test_it_refuses_what_the_bound_does_not_cover(model, kernel, cause, rng):
    with pytest.raises(ValueError, match=cause):
        mmd_bound_test(rng.normal(size=30), model, kernel=kernel)
