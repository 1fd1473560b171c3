import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from cgof.kernels import median_heuristic
from tests.kernels.definitions import host, run


def from_pairs(squares):
    return np.sqrt(np.median(squares) / 2)


@pytest.mark.parametrize("shape", [(6, 2), (40, 5)])
def test_it_is_the_median_over_distinct_pairs(shape, asarray, rtol, rng):
    x = rng.normal(size=shape)
    expected = from_pairs(pdist(x, "sqeuclidean"))
    assert_allclose(host(run(median_heuristic, asarray(x))), expected, rtol=rtol)


@pytest.mark.parametrize("tied", [10, 28, 29, 35, 39])
def test_ties_are_left_out_only_where_they_make_it_zero(tied, asarray, rtol, rng):
    x = rng.normal(size=(40, 5))
    x[:tied] = x[0]
    squares = pdist(x, "sqeuclidean")
    expected = from_pairs(squares) or from_pairs(squares[squares > 0])
    assert_allclose(host(run(median_heuristic, asarray(x))), expected, rtol=rtol)


def test_points_that_are_all_the_same_give_one(asarray):
    assert host(run(median_heuristic, asarray(np.full((6, 2), 3.7)))) == 1


def test_each_sample_of_a_batch_has_its_own(float64, rng):
    x = rng.normal(size=(3, 6, 2))
    expected = [from_pairs(pdist(sample, "sqeuclidean")) for sample in x]
    assert_allclose(host(run(median_heuristic, float64(x))), expected)


def test_a_large_sample_is_thinned_whatever_its_order(rng):
    x = rng.exponential(size=(3000, 1))
    assert_allclose(median_heuristic(x), from_pairs(pdist(x, "sqeuclidean")), rtol=0.01)
    assert_allclose(median_heuristic(np.sort(x, axis=0)), median_heuristic(x))
