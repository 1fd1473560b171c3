"""The Stein residual of normal scores, against the exact KSD and SciPy's truncated normal."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import cgof
from cgof._arrays.backend import backend_of, to_host
from cgof._arrays.trees import tree_leaves
from cgof._discrepancies import normal_scores, score_views
from cgof._discrepancies.normal_scores import Scores, stein_residual

EDGES = np.array([-np.inf, -9.1, -9, -3, -1, 0.2, 0.21, 2, 9, 9.1, np.inf])


def compiled(function, *arguments):
    return backend_of(tree_leaves(arguments)[0]).jit(function)(*arguments)


def statistics(scores):
    return score_views.view_statistics(stein_residual(scores))


def test_scores_keep_their_digits_in_both_tails(asarray, rtol):
    z = np.array([-12, -3, -0.1, 0.5, 8, 12])
    found = compiled(
        normal_scores.normal_score, asarray(stats.norm.logcdf(z)), asarray(stats.norm.logsf(z))
    )
    assert_allclose(to_host(found), z, rtol=rtol)


def test_the_probability_of_an_interval(asarray, rtol):
    low, high = EDGES[:-1], EDGES[1:]
    tails = [(asarray(stats.norm.logcdf(z)), asarray(stats.norm.logsf(z))) for z in (low, high)]
    cdf, sf = stats.norm.cdf, stats.norm.sf
    expected = np.where(low < 0, cdf(high) - cdf(low), sf(low) - sf(high))
    assert_allclose(
        to_host(compiled(normal_scores.log_probability, *tails)), np.log(expected), rtol=rtol
    )


def test_row_moments_are_those_of_a_truncated_normal(asarray, dtype):
    low, high = EDGES[:-1], EDGES[1:]
    mean, variance = stats.truncnorm.stats(low, high)
    found = compiled(normal_scores.row_moments, Scores(asarray(low), asarray(high)))
    tolerance = 1e-6 if dtype == "float64" else 1e-3
    assert_allclose(to_host(found[0]), mean, rtol=tolerance)
    assert_allclose(to_host(found[1]), variance + mean**2 - 1, rtol=tolerance)

    points = np.array([-5, 0.3, 2])
    found = compiled(normal_scores.row_moments, Scores(asarray(points), asarray(points)))
    assert_allclose([to_host(each) for each in found], [points, points**2 - 1], rtol=tolerance)


def test_kernel_views_are_the_ksd_of_exact_scores(float64, rng):
    z = rng.standard_t(10, size=(2, 80))
    for scores in [Scores(float64(z)), Scores(float64(z), float64(z))]:
        found = to_host(compiled(statistics, scores))
        for view, column in zip(score_views.VIEWS[:3], found.T, strict=False):
            kernel = cgof.kernels.Gaussian(view.lengthscale)
            exact = cgof.ksd_squared(z[..., None], -z[..., None], kernel)
            assert_allclose(column, exact, rtol=0.1 if view.name == "fine" else 0.03)


def test_cells_filled_as_the_model_expects_leave_no_residual():
    scores = Scores(EDGES[:-1], EDGES[1:])
    residual = stein_residual(scores, np.diff(stats.norm.cdf(EDGES)))
    assert_allclose(to_host(residual), 0, atol=1e-12)


def test_the_excess_below_each_level(rng):
    z = rng.normal(0.5, size=500)
    found = to_host(score_views.excess_below(stein_residual(Scores(z))))
    levels = score_views.LEVELS
    assert_allclose(found, (z[:, None] <= levels).mean(0) - stats.norm.cdf(levels), atol=0.005)


@np.errstate(invalid="ignore")
def test_a_missing_score_spoils_its_own_sample_alone():
    found = to_host(compiled(statistics, Scores(np.array([[0, np.nan, 1], [0, np.inf, 1]]))))
    assert np.isnan(found[0]).all()
    assert np.isfinite(found[1]).all()
