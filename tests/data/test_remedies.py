"""Each error and warning about recorded data advises a call, and that call gives a verdict."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import cgof
from cgof import Intervals, models
from tests.calibration.recordings import figures, heaped, inspected, schedules

sm = pytest.importorskip("statsmodels.api")
INF = np.inf
NORMAL, POISSON, WEIBULL = models.Normal(), models.Poisson(), models.Weibull()
_rng = np.random.default_rng(5)
Z, OTHER = _rng.normal(size=(2, 3000))
COUNTS, LIVES, VISITS = _rng.poisson(3.5, 600), 10 * _rng.weibull(2, 300), schedules(_rng, 300)
LOW, HIGH = inspected(LIVES, VISITS)
WEIGHTS = 75 + 12 * Z
FIVES = heaped(_rng, WEIGHTS, {1: 0.6, 5: 0.4})
SPANS = _rng.normal(20, 5, 20_000)
UNEVEN_FIVES = np.where(SPANS > 17.5, 5 * (SPANS / 5).round(), SPANS.round())
TALLIES = pd.Series(COUNTS).value_counts()
CLASSES, TRACES = 2 * (COUNTS // 2), np.exp(Z[:400])
ENTRIES = LIVES.min() * _rng.random(300)


def call(*arguments, **options):
    return lambda advice=None: (arguments, options)


def verdict(arguments, options):
    options = {"n_resamples": 39, "rng": 0, "alpha": 0.025} | options
    with warnings.catch_warnings(action="ignore"):
        return options.pop("function", cgof.composite_test)(*arguments, **options)


def as_written(model, **names):
    """Follow advice that is an expression for the data."""
    return lambda advice: ((eval(advice[1], {"cgof": cgof, "np": np, **names}), model), {})


def with_step(*arguments):
    return lambda advice: (arguments, {"resolution": float(advice[1])})


def censored(values, lower, upper):
    inside = np.clip(values, lower, upper)
    return Intervals(np.where(values < lower, -INF, inside), np.where(values > upper, INF, inside))


def reported_as_below(limit):
    return Intervals(np.where(TRACES < 0.5, 0, TRACES), np.where(TRACES < 0.5, limit, TRACES))


def means(weights):
    sizes = np.arange(60) % 10 + 2
    y, x = Z[:60] + OTHER[:60] / np.sqrt(sizes), sm.add_constant(Z[:60])
    return sm.GLM(y, x, **{weights: sizes}).fit()


CAPPED, FLOORED = np.minimum(COUNTS, 5), np.maximum(Z[:500], -1)
PAIRS, PAIR_COUNTS = np.unique(np.c_[Z, OTHER].round(), axis=0, return_counts=True)
OFF_STEP = (np.floor(8 * Z) + 0.3 * np.sin(np.floor(8 * Z) ** 2)) / 8

# The first call, the advice that it gets, and the call that follows the advice.
REMEDIES = {
    "heaps that vary": (
        call(UNEVEN_FIVES, NORMAL),
        r"resolution=(\S+) to merge",
        with_step(UNEVEN_FIVES, NORMAL),
    ),
    "cells that cut heaps": (
        call(FIVES, NORMAL, resolution=3),
        "Leave resolution at its default",
        call(FIVES, NORMAL),
    ),
    "ties on no step": (
        call(OFF_STEP[:500], NORMAL),
        r"as by resolution=([\d.]+\d|\d)",
        with_step(OFF_STEP[:500], NORMAL),
    ),
    "a step that is too fine": (
        call(WEIGHTS.round(), NORMAL, resolution=0.3),
        r"rounded to (\d+)\. Give that step",
        with_step(WEIGHTS.round(), NORMAL),
    ),
    "ties said to be exact": (
        call(WEIGHTS.round(), NORMAL, resolution=0),
        "leave resolution at its default",
        call(WEIGHTS.round(), NORMAL),
    ),
    "a step for bins": (
        call(Intervals(np.floor(Z), np.ceil(Z)), NORMAL, resolution=1),
        "Leave resolution at its default",
        call(Intervals(np.floor(Z), np.ceil(Z)), NORMAL),
    ),
    "the direction of rounding": (
        call(np.floor(np.exp(Z)), models.LogNormal()),
        'rounding="down"',
        call(np.floor(np.exp(Z)), models.LogNormal(), rounding="down"),
    ),
    "figures in several columns": (
        call(figures(100 + 12 * np.c_[Z, OTHER][:100], 2), models.MultivariateNormal()),
        "Test each column alone",
        call(figures(100 + 12 * Z[:100], 2), NORMAL),
    ),
    "an open top class": (
        call(CAPPED, POISSON),
        r'"5 or more".*pass (cgof.*)\.$',
        as_written(POISSON, x=CAPPED),
    ),
    "an open class that lacks its first value": (
        call(Intervals(CAPPED, np.where(CAPPED < 5, CAPPED, INF)), POISSON),
        '"5 or more", pass Intervals.*closed="both"',
        call(Intervals(CAPPED, np.where(CAPPED < 5, CAPPED, INF), closed="both"), POISSON),
    ),
    "an open bottom class": (
        call(FLOORED, NORMAL),
        r'"-1 or less".*pass (cgof.*)\.$',
        as_written(NORMAL, x=FLOORED),
    ),
    "an open last bin": (
        call(
            Intervals(np.minimum(CLASSES, 4), np.minimum(CLASSES, 4) + 1, closed="both"),
            models.Poisson(3.5),
        ),
        "give those rows high=np.inf",
        call(
            Intervals(
                np.minimum(CLASSES, 4), np.where(CLASSES < 4, CLASSES + 1, INF), closed="both"
            ),
            models.Poisson(3.5),
        ),
    ),
    "a reporting limit": (
        call(reported_as_below(1), models.LogNormal()),
        r"detection limit of about ([\d.]+),",
        lambda advice: ((reported_as_below(float(advice[1])), models.LogNormal()), {}),
    ),
    "weights of means": (call(means("freq_weights")), "var_weights", call(means("var_weights"))),
    "tallies as the data": (
        call(TALLIES, POISSON),
        r"tallies.index as the data, and frequencies=tallies",
        call(TALLIES.index, POISSON, frequencies=TALLIES),
    ),
    "a table as the data": (
        call(TALLIES.reset_index(), POISSON),
        "If column 'count' counts the rows, pass it as frequencies",
        call(TALLIES.reset_index()["index"], POISSON, frequencies=TALLIES.reset_index()["count"]),
    ),
    "printed classes": (
        call(Intervals(CLASSES, CLASSES + 1), POISSON),
        'closed="both"',
        call(Intervals(CLASSES, CLASSES + 1, closed="both"), POISSON),
    ),
    "classes that share an end": (
        call(Intervals(CLASSES, CLASSES + 2, closed="both"), POISSON),
        'closed="left"',
        call(Intervals(CLASSES, CLASSES + 2, closed="left"), POISSON),
    ),
    "overlapping intervals": (
        call(Intervals(LOW, HIGH), WEIBULL),
        "visits=",
        call(Intervals(LOW, HIGH, visits=VISITS), WEIBULL),
    ),
    "only the ends as visits": (
        call(Intervals(LOW, HIGH, visits=np.c_[np.where(LOW > 0, LOW, np.nan), HIGH]), WEIBULL),
        "List every visit",
        call(Intervals(LOW, HIGH, visits=VISITS), WEIBULL),
    ),
    "limits on both sides": (
        call(censored(Z[:300], np.tile([-1.5, -1], 150), np.tile([1.5, 1], 150)), NORMAL),
        r"lower limits, (\S+), and .* upper ones, (\S+)\.$",
        lambda advice: ((censored(Z[:300], float(advice[1]), float(advice[2])), NORMAL), {}),
    ),
    "limits by row in a kernel test": (
        call(LIVES, models.Truncated(WEIBULL, ENTRIES), function=cgof.ksd_test),
        "Use composite_test",
        call(LIVES, models.Truncated(WEIBULL, ENTRIES)),
    ),
    "intervals in a kernel test": (
        call(censored(Z[:300], -1, 1), NORMAL, function=cgof.mmd_test),
        "Use composite_test",
        call(censored(Z[:300], -1, 1), NORMAL),
    ),
}


@pytest.mark.parametrize("name", REMEDIES)
def test_a_true_model_passes_once_the_advice_is_followed(name):
    first, pattern, follow = REMEDIES[name]
    try:
        messages = verdict(*first()).warnings
    except (TypeError, ValueError) as error:
        messages = [str(error)]
    advice, *_ = filter(None, (re.search(pattern, message) for message in messages))
    result = verdict(*follow(advice))
    assert not result.reject and not result.warnings


def test_too_many_observations_to_write_out_can_be_thinned(monkeypatch):
    monkeypatch.setattr("cgof._data.frequencies.MOST_REPEATED", 500)
    arguments = PAIRS, models.MultivariateNormal()
    with pytest.raises(ValueError, match="add up to 3,000") as error:
        verdict(arguments, {"frequencies": PAIR_COUNTS})
    advice = re.search(r"frequencies=(.*)\.$", str(error.value))[1].replace("rng()", "rng(0)")
    thinned = eval(advice, {"numpy": np, "frequencies": PAIR_COUNTS})
    assert verdict(arguments, {"frequencies": thinned}).n_observations == thinned.sum()
