"""`composite_test` where there are no normal scores: several columns, or a sampler alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cgof import Model, composite_test, ksd_test, mmd_test, models
from tests.calibration.test_many_dimensions import spherical
from tests.kernels.definitions import host

MVN = models.MultivariateNormal()


def correlated(rng, n):
    return rng.normal(size=(n, 2)) @ np.array([[2.0, 0.6], [0.0, 0.4]])


def rounded(x):
    return np.column_stack([np.round(x[:, 0]), np.round(x[:, 1], 1)])


def test_every_backend_gives_the_answer_of_numpy(float64, rng):
    x = rounded(correlated(rng, 60))
    found, expected = (composite_test(v, MVN, n_resamples=19, rng=0) for v in (float64(x), x))
    assert found.pvalue == expected.pvalue
    assert_allclose(host(found.null_distribution), expected.null_distribution, rtol=1e-6)


def test_each_column_has_its_own_rounding(rng):
    result = composite_test(rounded(correlated(rng, 200)), MVN, n_resamples=19, rng=0)
    assert result.resolution == pytest.approx((1.0, 0.1))
    assert "rounded" in str(result)


@pytest.mark.parametrize("step", [1.0, 2.2])
def test_level_on_rounded_columns(step, rng):
    runs, options = 40, {"alpha": 0.2, "n_resamples": 19, "rng": rng}
    samples = np.round(rng.normal(size=(runs, 150, 2)) / step)
    rejections = sum(composite_test(x, MVN, **options).reject for x in samples)
    assert rejections <= stats.binom.ppf(0.995, runs, 0.2)


def test_a_column_of_two_values_is_taken_as_exact(rng):
    x = np.column_stack([rng.normal(size=200), rng.random(200) < 0.02])
    with pytest.warns(UserWarning, match="Column 1 has so many ties"):
        assert composite_test(x, MVN, n_resamples=39, rng=0).reject


def test_the_likelihood_of_rounded_columns_is_that_of_their_cells(rng):
    x = rounded(correlated(rng, 40))
    result = composite_test(x, MVN, n_resamples=19, rng=0)
    fit, half = stats.multivariate_normal(**result.params), np.array([0.5, 0.05])
    expected = np.log(fit.cdf(x + half, lower_limit=x - half)).sum()
    assert result.log_likelihood == pytest.approx(expected, abs=0.1)


def test_rounding_does_not_hide_a_misfit(rng):
    x = np.round(2 * rng.exponential(size=(200, 2)))
    assert composite_test(x, MVN, n_resamples=99, rng=0).reject


def test_a_step_that_a_column_does_not_lie_on_is_refused(rng):
    with pytest.raises(ValueError, match="resolution"):
        composite_test(rounded(correlated(rng, 50)), MVN, resolution=0.03)


def test_the_views_of_a_normal_are_the_classical_statistics(rng):
    n, d = 50, 3
    x = rng.gamma(3.0, size=(n, d))
    centred = x - x.mean(axis=0)
    products = centred @ np.linalg.solve(centred.T @ centred / n, centred.T)
    squares = np.diag(products)
    b2 = ((2 * d + 1) * n / 4) ** (2 / (d + 4)) / 2
    henze_zirkler = n * (
        np.exp(-b2 / 2 * (squares[:, None] + squares - 2 * products)).mean()
        - 2 * (1 + b2) ** (-d / 2) * np.exp(-b2 * squares / (2 + 2 * b2)).mean()
        + (1 + 2 * b2) ** (-d / 2)
    )
    views = {c.name: c.statistic for c in composite_test(x, MVN, n_resamples=19, rng=0).components}
    assert views["clusters"] == pytest.approx(henze_zirkler)
    assert views["skew"] == pytest.approx(n * (products**3).mean())


def test_the_weights_of_far_modes_are_seen(rng):
    centre = np.array([6.0, 0.0])

    def log_density(params, x):
        return np.logaddexp(*(-((x - s * centre) ** 2).sum(-1) / 2 for s in (-1, 1)))

    def sample(params, rng, n):
        return rng.choice([-1, 1], size=(n, 1)) * centre + rng.normal(size=(n, 2))

    x = rng.choice([-1, 1], p=[0.25, 0.75], size=(200, 1)) * centre + rng.normal(size=(200, 2))
    model = Model(init={}, log_density=log_density, sample=sample)
    assert composite_test(x, model, n_resamples=99, rng=0).reject
    assert not composite_test(sample({}, rng, 200), model, n_resamples=99, rng=0).reject


def test_a_sampler_alone_is_not_judged_by_few_simulations(rng):
    model = Model(
        sample=lambda params, rng, n: rng.poisson(params["rate"], size=(n, 1)).astype(float),
        estimate=lambda x: {"rate": x.mean()},
        init={"rate": 1.0},
    )
    runs, samples = 20, rng.negative_binomial(10, 1 / 2, size=(20, 100))
    rejections = sum(composite_test(x, model, n_resamples=39, rng=rng).reject for x in samples)
    assert rejections >= stats.binom.ppf(0.005, runs, 0.8)


def test_a_simulator_with_a_score_has_the_view_of_clusters(float64, rng):
    model = Model(
        init={"mean": np.zeros(2)},
        score=lambda params, x: params["mean"] - x,
        simulate=lambda params, noise: params["mean"] + noise,
        noise=lambda rng, n: rng.normal(size=(n, 2)),
    )
    x = rng.normal(size=(60, 2)) + 9 * rng.integers(2, size=(60, 2))
    result = composite_test(float64(x), model, n_resamples=19, rng=0)
    assert {view.name: view.pvalue for view in result.components}["clusters"] == 1 / 20


def test_a_mixture_has_the_view_of_clusters(rng):
    x = rng.normal(size=(120, 2)) + 9 * rng.integers(2, size=(120, 2))
    result = composite_test(x, models.GaussianMixture(2), n_resamples=19, rng=0)
    assert {view.name: view.pvalue for view in result.components}["clusters"] == 1 / 20


def test_shorter_replicates_give_each_view_even_p_values(rng):
    sets = (rng.normal(size=(1600, 2)) for _ in range(60))
    results = [
        composite_test(x, models.MultivariateNormal(), n_resamples=9, alpha=0.1, rng=rng)
        for x in sets
    ]
    assert {each.bootstrap for each in results} == {"parametric"}
    pvalues = np.array([[view.pvalue for view in each.components] for each in results])
    # A wrong scale would send the data to either end, or keep it from both.
    at_an_end = np.isin(np.round(10 * pvalues), [1, 2, 9, 10]).sum(axis=0)
    low, high = stats.binom.interval(0.999, len(results), 0.4)
    assert ((low <= at_an_end) & (at_an_end <= high)).all()


def test_tangents_from_some_of_many_rows_give_the_same_test(rng, monkeypatch):
    x, options = rng.normal(size=(70_000, 2)), {"bootstrap": "corrected", "rank": 16, "rng": 0}
    results = []
    for rows in 20_000, len(x):
        monkeypatch.setattr("cgof.estimators._ksd._TANGENT_ROWS", rows)
        results.append(ksd_test(x, models.MultivariateNormal(), estimator="mle", **options))
    assert results[0].statistic == pytest.approx(results[1].statistic, rel=0.05)
    assert results[0].threshold == pytest.approx(results[1].threshold, rel=0.05)


def test_many_rows_keep_their_power_against_heavy_tails(rng):
    x = stats.multivariate_t(np.zeros(3), df=25).rvs(4000, random_state=rng)
    result = composite_test(x, models.MultivariateNormal(), n_resamples=199, rng=0)
    assert (result.bootstrap, result.reject) == ("corrected", True)
    centred = x - x.mean(axis=0)
    squares = np.sum(centred @ np.linalg.inv(np.cov(x.T, bias=True)) * centred, axis=1)
    found = {each.name: each.statistic for each in result.components}
    assert found["heavy tails"] == pytest.approx((np.mean(squares**2) - 15) / 0.03**0.5, abs=0.1)


@pytest.mark.parametrize("test", [ksd_test, mmd_test])
def test_the_corrected_bootstrap_is_not_conservative_in_many_columns(test, rng):
    options = {"bootstrap": "corrected", "rank": 64, "estimator": "mle", "n_resamples": 99}
    samples = rng.normal(size=(15, 200, 30))
    pvalues = [test(x, spherical(30), rng=rng, **options).pvalue for x in samples]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
