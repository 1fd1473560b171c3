"""`result.distribution` against SciPy's own."""

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import models

BELL = cgof.Model(init={"loc": 0.0}, log_density=lambda p, x: -((x - p["loc"]) ** 2) / 2)
CASES = {
    "built in": (models.Gamma(), stats.gamma, stats.gamma(0.3)),
    "counts": (models.Poisson(), stats.poisson, stats.poisson(4)),
    "with an end that moves": (stats.genextreme, stats.genextreme, stats.genextreme(0.2, 30)),
    "unnormalised": (BELL, stats.norm, stats.norm(3)),
}


def fit(*arguments, **options):
    return cgof.composite_test(*arguments, n_resamples=19, rng=0, **options)


@pytest.mark.parametrize(("model", "family", "truth"), CASES.values(), ids=CASES)
def test_it_answers_as_scipy_does(rng, model, family, truth):
    result = fit(truth.rvs(100, random_state=rng), model)
    ours, theirs = result.distribution, family(**result.params)
    levels = np.array([[0, 1e-6, 0.3], [0.99, 1, 2]])
    x = np.array([-5, *theirs.ppf([0.1, 0.7]), 3.5, 1e3, np.nan])
    for name, given in ("ppf", levels), ("isf", levels), ("cdf", x), ("sf", x):
        expected = getattr(theirs, name)(given)
        np.testing.assert_allclose(getattr(ours, name)(given), expected, rtol=1e-4, atol=1e-12)
    name = "pdf" if hasattr(theirs, "pdf") else "pmf"
    np.testing.assert_allclose(getattr(ours, name)(x), getattr(theirs, name)(x), atol=1e-5)
    assert ours.ppf(ours.cdf(x[1])) == pytest.approx(x[1])
    draws = ours.rvs((20, 100), random_state=0)
    assert draws.shape == (20, 100)
    assert abs(draws.mean() - theirs.mean()) < 4 * theirs.std() / 2000**0.5
    assert np.ndim(ours.rvs()) == np.ndim(ours.ppf(0.5)) == 0


def test_a_mass_at_zero_holds_its_quantiles(rng):
    rain = rng.exponential(size=200) * (np.arange(200) % 4 > 0)
    fitted = fit(rng.permutation(rain), models.ZeroInflated(models.Exponential())).distribution
    assert fitted.ppf([0.2, 0.625]) == pytest.approx([0, rain[rain > 0].mean() * np.log(2)])


def test_it_is_of_the_values_before_they_were_recorded(rng):
    delays = np.floor(rng.exponential(2, 200) + rng.random(200))
    result = fit(delays, models.Exponential(), rounding="difference", resolution=1)
    assert result.distribution.sf(0.2) == pytest.approx(np.exp(-0.2 / result.params["scale"]))


def test_any_backend_and_any_test_has_one(asarray, rng):
    result = cgof.ksd_test(asarray(rng.normal(size=50)), models.Normal(), n_resamples=19, rng=0)
    loc, scale = map(float, result.params.values())
    assert result.distribution.ppf(0.975) == pytest.approx(loc + 1.959964 * scale, rel=1e-4)


def test_several_columns_have_none(rng):
    with pytest.raises(ValueError, match="one variable"):
        _ = fit(rng.normal(size=(50, 2)), models.MultivariateNormal()).distribution
