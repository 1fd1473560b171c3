"""`screen`: many columns against one family."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import cgof
from cgof import models


def columns(n, m, faulty=0, seed=0):
    """Each has its own location and scale. The first few are log-normal."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, m))
    x[:, :faulty] = np.exp(1.5 * x[:, :faulty])
    return x * rng.uniform(1, 2, m) + rng.normal(0, 10, m)


def test_adjusts_as_scipy_does_and_true_columns_are_uniform():
    screening = cgof.screen(columns(64, 2000, faulty=20), models.Normal(), rng=0)
    assert screening.names == list(range(2000))
    assert_allclose(screening.adjusted, stats.false_discovery_control(screening.pvalues))
    assert set(range(20)) <= set(screening.rejected)
    assert len(screening.rejected) <= 24
    assert stats.kstest(screening.pvalues[20:], "uniform").pvalue > 0.01


def test_one_fault_among_many_gets_the_replicates_that_it_needs():
    x = columns(100, 300, faulty=1)
    assert cgof.screen(x, models.Normal(), rng=0).rejected == [0]
    with pytest.warns(UserWarning, match="no column can be listed unless 6"):
        assert cgof.screen(x, models.Normal(), n_resamples=999, rng=0).rejected == []


def test_coarse_columns_with_gaps_stop_each_on_its_own():
    x = columns(60, 30, faulty=1).round()
    x[np.random.default_rng(0).random(x.shape) < 0.1] = np.nan
    with pytest.warns(UserWarning, match="and the like in 11 more: .* left out 7 of 60 rows"):
        screening = cgof.screen(x, models.Normal(), rng=0)
    assert screening.rejected == [0]
    assert screening.n_resamples[0] >= 30 / 0.05
    assert np.median(screening.n_resamples) == 49
    assert screening[1].resolution == 1
    assert screening[1].n_omitted == np.isnan(x[:, 1]).sum()
    assert [screening[0].pvalue, screening[1].pvalue] == screening.pvalues[:2].tolist()


@pytest.mark.parametrize(
    ("model", "change", "shares"),
    [
        (models.Normal(), lambda x: x, True),
        (models.Normal(), lambda x: x.round(2), True),
        (models.Normal(), lambda x: x.round(), False),
        (models.LogNormal(), np.exp, True),
        (stats.logistic, lambda x: x, True),
        # The shape of each fit differs, and so does its null.
        (models.Gamma(), lambda x: np.abs(x - x.mean(0)) ** np.linspace(0.2, 3, 10), False),
    ],
)
def test_replicates_are_shared_only_where_that_changes_nothing(model, change, shares):
    x = change(columns(40, 10))
    screening = cgof.screen(x, model, rng=0)
    assert (screening.n_resamples.min() == 999) == shares
    for j in 0, 9:
        alone = cgof.composite_test(x[:, j], model, rng=1).pvalue
        error = np.sqrt(0.25 / 999 + 0.25 / screening.n_resamples[j])
        assert abs(screening.pvalues[j] - alone) < 3 * error + 0.02
        assert screening[j].pvalue == screening.pvalues[j]


def test_counts_regressions_and_series():
    rng = np.random.default_rng(0)
    counts = {"spread": rng.geometric(0.2, 90), "short": rng.poisson(3, 30)}
    assert cgof.screen(counts, models.Poisson(), rng=0).rejected == ["spread"]
    t = rng.normal(size=80)
    responses = {"line": t + rng.normal(size=80), "curve": 2 * t**2 + rng.normal(size=80)}
    line = models.Regression(models.Normal(), loc=t)
    assert cgof.screen(responses, line, rng=0).rejected == ["curve"]
    noise = cgof.Process(sample=lambda _, rng, n: rng.normal(size=n))
    assert cgof.screen({"noise": t, "walk": t.cumsum()}, noise, rng=0).rejected == ["walk"]


def test_a_column_that_cannot_be_tested_leaves_the_rest():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(columns(60, 4, faulty=1), columns=list("abcd"))
    screening = cgof.screen(frame.assign(b="<i>", c=1.0), models.Normal(), rng=0)
    assert screening.rejected == ["a"]
    assert_array_equal(np.isnan(screening.adjusted), [False, True, True, False])
    assert_allclose(
        screening.adjusted[[0, 3]], stats.false_discovery_control(screening.pvalues[[0, 3]])
    )
    assert "Not tested, 'c': Normal needs values that vary" in repr(screening)
    assert "<i>" not in screening._repr_html_()
    with pytest.raises(ValueError, match=r"'b' could not be tested\. Found text"):
        screening["b"]
    rows = json.loads(json.dumps(screening.to_dict(), allow_nan=False))["columns"]
    assert [(row["pvalue"] is None, row["reason"] is None) for row in rows[:2]] == [
        (False, True),
        (True, False),
    ]
    with pytest.warns(UserWarning, match="No column could be tested.*missing"):
        cgof.screen(frame.shift(), models.Normal(), nan_policy="raise")


def test_prints_a_short_table_and_keeps_its_own_data():
    x = columns(64, 200, faulty=30)
    screening = pickle.loads(pickle.dumps(cgof.screen(x, models.Normal(), rng=0)))
    lines = repr(screening).splitlines()
    assert len(lines) < 20
    assert [int(line.split()[0]) for line in lines[3:13]] == screening.rejected[:10]
    assert f"and {len(screening.rejected) - 10} more" in lines[13]
    screening = cgof.screen(x, models.Normal(), rng=0)
    x[:] = 0
    assert screening[0].reject


def test_warnings_of_a_kind_are_given_once():
    x = columns(64, 4)
    for j in range(4):
        x[np.random.default_rng(j).permutation(64)[: 20 + j], j] = 0
    with pytest.warns(UserWarning, match="and the like in 3 more: There are many ties"):
        cgof.screen(x, models.Normal(), rng=0)


def test_plot_has_a_point_for_each_column():
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    screening = cgof.screen(columns(64, 30, faulty=2), models.Normal(), rng=0)
    rejected, rest = (each.get_offsets() for each in screening.plot(Figure().gca()).collections)
    assert len(rejected) == len(screening.rejected)
    assert_allclose([*rejected[:, 1], *rest[:, 1]], np.sort(screening.pvalues))


def test_workers_and_the_bar_change_nothing(capsys):
    x = columns(50, 6, faulty=1).round()
    alone = cgof.screen(x, models.Normal(), rng=0)
    with ThreadPoolExecutor(2) as pool:
        shared = cgof.screen(x, models.Normal(), rng=0, workers=pool, progress=True)
    assert_array_equal(alone.pvalues, shared.pvalues)
    assert "294/294" in capsys.readouterr().err


def test_an_array_of_any_library(float64):
    x = columns(40, 10, faulty=1)
    ours, theirs = (cgof.screen(each, models.Normal(), rng=0) for each in (x, float64(x)))
    assert_array_equal(ours.pvalues, theirs.pvalues)


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (np.zeros(5), {}, "use composite_test"),
        ([[1.0, 2.0], [3.0, 4.0]], {}, "either rows or columns"),
        ({}, {}, "no columns"),
        (np.eye(5), {"resolution": [1, 1]}, "2 steps, but samples has 5"),
    ],
)
def test_refusals(samples, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cgof.screen(samples, models.Normal(), **options)
