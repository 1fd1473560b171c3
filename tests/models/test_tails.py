"""`log_cdf` and `log_sf`, against SciPy."""

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import models
from cgof._arrays.backend import to_host
from cgof.models._prepare.prepare import prepare
from cgof.models._prepare.tried import Tried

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
    with np.errstate(all="ignore"):
        ready = prepare(model, x[:, None].astype(float), Tried(True, np.zeros(0)))
    return ready, ready.coordinates.to_params(ready.start[0])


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
    assert cgof.composite_test(rng.permutation(x), model, n_resamples=39, rng=0).reject == rejects


@pytest.mark.parametrize("part", ["log_cdf", "log_sf"])
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_one_tail_alone_defines_a_model(part, unit, rng):
    def tail(params, x):
        return getattr(stats.logistic, part.replace("_", ""))(x, params["loc"], params["scale"])

    member = {"loc": 3 * unit, "scale": 2 * unit}
    init = {"loc": unit, "scale": unit}
    model = cgof.Model(init=init, bounds={"scale": (0, None)}, **{part: tail})
    x = stats.logistic.rvs(**member, size=200, random_state=rng)
    result = cgof.composite_test(x, model, n_resamples=39, rng=0)
    np.testing.assert_allclose(list(result.params.values()), stats.logistic.fit(x), rtol=1e-3)
    assert not result.reject
    assert cgof.composite_test(abs(x - member["loc"]), model, n_resamples=39, rng=0).reject
    np.testing.assert_allclose(model.density(member, x), stats.logistic.pdf(x, **member), rtol=1e-4)
    assert stats.kstest(model.sample(member, 0, 2000), stats.logistic(**member).cdf).pvalue > 0.01


def test_a_cdf_alone_defines_counts_and_can_be_truncated(rng):
    model = cgof.Model(
        init={"mu": 1.0},
        bounds={"mu": (0, None)},
        support=(0, None),
        discrete=True,
        log_cdf=lambda params, x: stats.poisson.logcdf(x, params["mu"]),
    )
    x = rng.poisson(3.0, 300)
    for data, wrap in (x, lambda m: m), (x[x > 0], lambda m: cgof.models.Truncated(m, low=1)):
        found, expected = (
            cgof.composite_test(data, wrap(each), n_resamples=39, rng=0)
            for each in (model, cgof.models.Poisson())
        )
        assert found.params["mu"] == pytest.approx(expected.params["mu"], rel=1e-4)
