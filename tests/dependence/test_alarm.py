"""A rejection of rows that depend on each other says so first, and no other rejection does."""

import numpy as np
import pytest

import cgof
from cgof import models
from cgof._data.neighbours import resemblance
from tests.calibration.dependence import series

QUICK = {"n_resamples": 39, "rng": 0}
ALARM = "The rows seem to depend on each other"


@pytest.mark.parametrize("test", [cgof.composite_test, cgof.ksd_test, cgof.mmd_test])
def test_it_comes_before_any_other_cause(rng, test):
    with pytest.warns(UserWarning, match=ALARM):
        result = test(np.exp(series(rng, 150, 0.7)), models.Normal(), **QUICK)
    assert result.warnings[0].startswith(ALARM) and result.departure.startswith(ALARM)
    assert f"Cause: {ALARM}" in str(result) and "serial=True" in result.warnings[0]


def test_compare_gives_it_once(rng):
    x = np.exp(np.exp(series(rng, 300, 0.7) / 2))
    with pytest.warns(UserWarning, match=ALARM):
        comparison = cgof.compare(x, [models.Normal(), models.Exponential()], **QUICK)
    assert len(comparison.warnings) == 1
    assert "main finding: rows that depend" in " ".join(str(comparison).split())


def test_drifting_errors_and_schools_are_no_curve(rng):
    day, school = np.arange(200.0), np.repeat(np.arange(30), 20)
    pupils = rng.normal(size=30)[school] + rng.normal(size=600)
    for x, errors in (day, series(rng, 200, 0.7)), (rng.normal(size=30)[school], pupils):
        with pytest.warns(UserWarning, match="neighbouring residuals are alike"):
            cgof.composite_test(x + errors, models.Regression(models.Normal(), loc=x), **QUICK)


def test_clustered_volatility_is_named(rng):
    returns = np.exp(series(rng, 600, 0.95)) * rng.normal(size=600)
    with pytest.warns(UserWarning, match="alike in size"):
        cgof.composite_test(returns, models.Normal(), **QUICK)


@pytest.mark.parametrize("curve", [np.square, np.sign, lambda x: np.sin(3 * x)])
@pytest.mark.parametrize("by_response", [False, True])
def test_a_missed_curve_in_sorted_rows_is_no_dependence(rng, curve, by_response):
    x = rng.normal(size=400)
    y = 2 * curve(x) + rng.normal(size=400)
    order = np.argsort(y if by_response else x)
    model = models.Regression(models.Normal(), loc=x[order])
    result = cgof.composite_test(y[order], model, **QUICK)
    assert result.reject and not result.warnings


def test_rows_sorted_by_wrong_predictions_are_no_dependence(rng):
    p = np.sort(rng.random(600))
    result = cgof.composite_test(1 * (rng.random(600) < p**3), models.Binomial(1, p=p), **QUICK)
    assert result.reject and not result.warnings


def test_sorted_values_and_tables_are_no_dependence(rng):
    x = rng.exponential(size=(200, 2)) @ [[1, 1], [0, 1]]
    counts = {"frequencies": [60, 1, 30, 50, 2]}
    for data, model, options in [
        (np.sort(x[:, 0])[::-1], models.Normal(), {}),
        (x[np.argsort(x[:, 0])], models.MultivariateNormal(), {}),
        ([0, 3, 9, 1, 4], models.Poisson(), counts),
    ]:
        result = cgof.composite_test(data, model, **QUICK, **options)
        assert result.reject and not result.warnings


@pytest.mark.parametrize(("d", "share"), [(1, None), (20, None), (1, 0.02), (20, 0.02)])
def test_false_alarms_are_rare(rng, d, share):
    """Whole tests would cost too much here. At a rate of 1%, 9 of 300 has a chance of 0.4%."""
    tables = rng.random((300, 120, d))
    tables = tables if share is None else 1.0 * (tables < share)
    assert sum(resemblance(table) is not None for table in tables) < 9
