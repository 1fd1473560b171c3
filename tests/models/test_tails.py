"""`log_cdf` and `log_sf`, against SciPy."""

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import models
from cgof._arrays.backend import to_host
from cgof.models._prepare.prepare import prepare

MEMBERS = [
    (models.Normal(), {"loc": 1.0, "scale": 2.0}, stats.norm(1, 2)),
    (models.LogNormal(), {"s": 0.5, "scale": 2.0}, stats.lognorm(0.5, scale=2)),
    (models.Exponential(), {"scale": 2.0}, stats.expon(scale=2)),
    (models.Gamma(), {"a": 0.75, "scale": 8.0}, stats.gamma(0.75, scale=8)),
    (models.Beta(), {"a": 2.0, "b": 5.0}, stats.beta(2, 5)),
    (models.StudentT(), {"df": 3.0, "loc": 1.0, "scale": 2.0}, stats.t(3, 1, 2)),
    (models.Poisson(), {"mu": 3.5}, stats.poisson(3.5)),
    (models.Poisson(), {"mu": 1000.0}, stats.poisson(1000)),
]
NAMES = [repr(model) for model, _, _ in MEMBERS]


def points_of(reference, smallest):
    levels = np.array([smallest, 1e-3, 0.1, 0.4, 0.5])
    inside = np.concat([reference.ppf(levels), reference.isf(levels)])
    return np.concat([inside, inside + 0.5, [-np.inf, np.inf, -1.0, 0.0, 1.0]]).astype("float32")


def prepared(model, x):
    options = {"one_axis": True, "data_like": np.zeros(0), "kernel_like": None, "simulates": False}
    with np.errstate(all="ignore"):
        ready = prepare(model, x[:, None].astype(float), **options)
    return ready.model, ready.coordinates.to_params(ready.coordinates.to_theta(ready.start))


@pytest.mark.parametrize(("model", "params", "reference"), MEMBERS, ids=NAMES)
def test_formulas_match_scipy_for_any_x(model, params, reference, asarray):
    x = points_of(reference, 1e-12).astype(float)
    for part, expected in (model.log_cdf, reference.logcdf), (model.log_sf, reference.logsf):
        found = to_host(part(params, asarray(x)))
        tolerance = 1e-8 if found.dtype == float else 1e-3
        underflows = np.isinf(expected(x)) & (found < -700)  # SciPy's does.
        found = np.where(underflows, -np.inf, found)
        np.testing.assert_allclose(found, expected(x), rtol=tolerance, atol=1e-15)


@pytest.mark.parametrize("source", ["log_density", "score", "log_cdf", "log_sf"])
@pytest.mark.parametrize(("model", "params", "reference"), MEMBERS, ids=NAMES)
def test_derived_tails_match_scipy(model, params, reference, source):
    if getattr(model, source) is None:
        pytest.skip("Counts have no score.")
    parts = {source: lambda p, x: getattr(model, source)(p, x)}
    if source in ("log_cdf", "log_sf"):
        parts["log_density"] = lambda p, x: 0 * x
    user = cgof.Model(init=params, support=model.support, discrete=model.discrete, **parts)
    ready, values = prepared(user, reference.rvs(100, random_state=0))
    x = points_of(reference, 1e-9).astype(float)
    for part, expected in (ready.log_cdf, reference.logcdf), (ready.log_sf, reference.logsf):
        found = part(values, x[:, None])
        np.testing.assert_allclose(np.exp(found), np.exp(expected(x)), atol=2e-6)
        seen = expected(x) > -25
        np.testing.assert_allclose(found[seen], expected(x)[seen], atol=0.03)


@pytest.mark.parametrize(("share", "rejects"), [(0.5, False), (0.75, True), (1.0, True)])
def test_the_weights_of_far_modes_are_seen(share, rejects, rng):
    def log_density(params, x):
        return np.logaddexp(*(-(((x - params["centre"] - at) / 0.1) ** 2) / 2 for at in (-50, 50)))

    x = np.where(np.arange(100) < 100 * share, 50, -50) + 0.1 * rng.normal(size=100)
    model = cgof.Model(init={"centre": 0.0}, log_density=log_density)
    assert cgof.composite_test(x, model, n_resamples=39, rng=0).reject == rejects
