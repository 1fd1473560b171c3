import pytest

import cgof
from cgof import kernels, models


@pytest.mark.parametrize("test", [cgof.ksd_test, cgof.mmd_test])
@pytest.mark.parametrize("bootstrap", ["parametric", "wild"])
def test_each_view_has_the_statistic_of_its_single_test(rng, test, bootstrap):
    data, options = rng.laplace(size=60), {"bootstrap": bootstrap, "n_resamples": 19, "rng": 0}
    scales = [kernels.Gaussian(lengthscale) for lengthscale in (0.3, 1.0, 3.0)]
    together = test(data, models.Normal(), kernel=scales, **options)
    alone = [test(data, models.Normal(), kernel=kernel, **options) for kernel in scales]
    expected = [result.statistic for result in alone]
    assert [view.statistic for view in together.components] == pytest.approx(expected)
    assert together.params == alone[1].params
