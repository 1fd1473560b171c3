"""Work is counted before it starts."""

import pytest

import cgof
from cgof import models


def test_exact_sums_on_a_million_rows_are_refused(rng):
    with pytest.raises(ValueError, match=r"would take days.*rank"):
        cgof.ksd_test(rng.normal(size=1_000_000), models.Normal(), rank=None)


@pytest.mark.parametrize("run", [cgof.composite_test, cgof.mmd_test, cgof.fit])
def test_thousands_of_components_are_refused(run, rng):
    with pytest.raises(ValueError, match=r"limit.*a model with fewer"):
        run(rng.normal(size=100_000), models.GaussianMixture(10_000))


@pytest.mark.filterwarnings("error")
def test_a_long_job_warns_before_it_starts(rng):
    with pytest.raises(UserWarning, match=r"long job.*rank"):
        cgof.ksd_test(rng.normal(size=60_000), models.Normal(), rank=None)
    with pytest.raises(UserWarning, match=r"long job.*fewer columns"):
        cgof.composite_test(
            rng.normal(size=(400, 300)), models.MultivariateNormal(), n_resamples=10**5
        )
