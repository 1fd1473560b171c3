"""Reading intervals, refusing those that cannot be tested, and the limits of replicates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cgof
from cgof import Intervals, models
from cgof._data.censoring import find_limits

INF = np.inf
X = np.array([0.4, 1.13, 1.9, 2.71, 3.3, 0.85])
QUICK = {"n_resamples": 19, "rng": 0}


@pytest.mark.parametrize(
    ("low", "high", "message"),
    [
        ([1, 3], [2, 2], r"\(3, 2\] in row 1 has its lower end above.*swapped"),
        ([1, 2], [1, 2, 3], "low has 2, but high has 3"),
        ([1, INF], [1, INF], "is infinite"),
        ([1, -INF], [1, INF], "says nothing"),
        (1, 2, "single numbers"),
        (np.ones((3, 2)), np.ones((3, 2)), "one dimension"),
        (["a"], [1], "text"),
        (pd.Series([1, 2]), pd.Series([1, 2], index=[1, 0]), "indexes of low and high differ"),
    ],
)
def test_malformed_intervals(low, high, message):
    with pytest.raises(ValueError, match=message):
        Intervals(low, high)


@pytest.mark.parametrize(
    ("low", "high", "message"),
    [
        (X, X + 1, r"\(0.4, 1.4\] overlaps \(0.85, 1.85\].*visits="),
        ([*X, 1], [*X, 2], "overlaps the exact value 1.13"),
        (X, INF, "Every row is censored"),
        (0, X, "Every row is censored"),
        ([*X, 0, 0, 4], [*X, 0.1, 0.2, INF], "both sides.*0.2.*4"),
        ([*X, -3], [*X, -2], r"\(-3, -2\] in row 6 is outside the support of Gamma"),
    ],
)
def test_intervals_that_cannot_be_tested(low, high, message):
    with pytest.raises(ValueError, match=message):
        cgof.composite_test(Intervals(low, high), models.Gamma(), **QUICK)


@pytest.mark.parametrize("call", [cgof.ksd_test, cgof.mmd_test, cgof.mmd_bound_test, cgof.fit])
@pytest.mark.parametrize("data", [Intervals(X, X + 0.01), stats.CensoredData(X, right=[4])])
def test_other_functions_point_to_composite_test(call, data):
    with pytest.raises(TypeError, match="Use composite_test"):
        call(data, models.Normal())


def test_a_simulator_cannot_take_intervals():
    model = cgof.Model(init={"m": 0.0}, sample=lambda p, rng, n: rng.normal(p["m"], size=n))
    with pytest.raises(ValueError, match="need the model's CDF"):
        cgof.composite_test(Intervals([*X, 4], [*X, INF]), model)


def test_missing_ends_follow_nan_policy():
    data = Intervals([*X, 4, np.nan, None], [*X, INF, np.nan, None])
    with pytest.raises(ValueError, match="2 missing values, the first in row 7"):
        cgof.composite_test(data, models.Normal())
    with pytest.warns(UserWarning, match="left out 2 of 9"):
        result = cgof.composite_test(data, models.Normal(), nan_policy="omit", **QUICK)
    assert (result.n_observations, result.n_omitted, result.n_censored) == (7, 2, 1)


def test_every_spelling_of_the_same_rows_gives_one_answer():
    spellings = [
        Intervals([*X, -INF, 4], [*X, 0.2, INF]),
        Intervals(pd.Series([*X, 0, 4]), [*X, 0.2, INF]),
        stats.CensoredData(X, left=[0.2], right=[4]),
    ]
    results = [cgof.composite_test(data, models.Gamma(), **QUICK).to_dict() for data in spellings]
    assert results[0] == results[1] == results[2]
    points, plain = (cgof.composite_test(x, models.Gamma(), **QUICK) for x in (Intervals(X, X), X))
    assert points.to_dict() == plain.to_dict()


@pytest.mark.parametrize("side", [1, -1])
def test_an_exact_row_draws_its_limit_from_the_reverse_kaplan_meier_estimate(side, rng):
    times, censored = np.array([1.0, 2, 3, 4, 5, 6]), np.array([0, 1, 0, 1, 1, 0], dtype=bool)
    ends = side * times, side * np.where(censored, INF, times)
    limits = find_limits(*ends[::side], np.ones(6, int)).draw(rng, (20_000, 6))[side > 0] * side
    assert (limits[:, censored] == times[censored]).all()
    survival = stats.ecdf(stats.CensoredData.right_censored(times, ~censored)).sf.evaluate
    for row in np.flatnonzero(~censored):
        expected = survival(np.maximum(times, times[row])) / survival(times[row])
        assert (limits[:, row, None] > times).mean(axis=0) == pytest.approx(expected, abs=0.015)
