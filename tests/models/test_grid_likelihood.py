import numpy as np
import pytest
from scipy.optimize import minimize

import cgof


def test_the_kernel_exp_family_is_fitted_by_likelihood(rng):
    model = cgof.models.KernelExpFamily(2)
    data = model.sample({"theta": np.array([1.0, -2.0])}, rng, 300)

    def loss(theta):
        return -np.log(model.density({"theta": theta}, data)).sum()

    # Forward differences of 1e-8 would magnify the rounding of the density's integral.
    expected = minimize(loss, [0, 0], jac="3-point")
    found = cgof.fit(data, model, estimator="mle")
    assert found.params["theta"] == pytest.approx(expected.x, abs=2e-3)


def test_a_rich_basis_still_has_a_maximum(rng):
    result = cgof.composite_test(
        rng.normal(size=40), cgof.models.KernelExpFamily(25), n_resamples=19, rng=0
    )
    assert (result.estimator, result.n_failed) == ("mle", 0)
