import numpy as np
import pytest
from numpy.testing import assert_allclose

import cgof
from cgof._arrays.backend import to_host


@pytest.fixture
def same_test():
    """Compare two models at given parameters, by the corrected bootstrap.

    Its statistic shows a model's scores or simulations, and its replicates their derivatives in θ.
    """

    def check(x, model, reference, params, rtol=1e-6, test=cgof.ksd_test):
        options = {"bootstrap": "corrected", "n_resamples": 20, "rng": 0}
        found = test(x, model, estimator=lambda _: params, **options)
        expected = test(np.array(to_host(x)), reference, estimator=lambda _: params, **options)
        assert_allclose(found.statistic, expected.statistic, rtol=rtol)
        assert_allclose(to_host(found.null_distribution), expected.null_distribution, rtol=rtol)

    return check
