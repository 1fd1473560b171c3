"""The level and power of the tests of a series."""

import re
import zlib
from functools import partial

import numpy as np
import pytest

import cgof

from . import series
from .runs import ALPHA, measure, show, using, wrong_levels

RUNS = 1000
SIZES = {50: (RUNS, 99), 200: (RUNS, 99), 2000: (500, 39)}
"""The runs and the replicates at each n."""


def levels(title, cases):
    """Each case has a name, a draw, a model, and the numbers of runs and of replicates."""
    rows = []
    for name, draw, model, runs, replicates in cases:
        pvalues, run = [], using(cgof.composite_test, model, n_resamples=replicates)

        def test(data, rng, run=run, pvalues=pvalues):
            pvalues.append((result := run(data, rng)).pvalue)
            return result

        rows.append([name, measure(name, draw, test, runs), f"{np.median(pvalues):.2f}"])
    show(title, ["model", "%", "median p"], rows)
    assert all(abs(float(median) - 0.5) < 0.1 for *_, median in rows)
    return [cell for _, cell, _ in rows]


def test_level_of_a_process():
    cases = (
        (name, partial(process.sample, params, n=200), process, RUNS if place < 3 else 400, 99)
        for place, (name, (process, params)) in enumerate(series.PROCESSES.items())
    )
    assert not wrong_levels(levels("Level, n = 200", cases))


@pytest.mark.parametrize("n", SIZES)
def test_level_of_an_arima(n):
    cases = (
        (f"{name}, n = {n}", draw(n), model, *SIZES[n])
        for name, (model, draw) in series.ARIMAS.items()
    )
    assert not wrong_levels(levels("Level", cases))


def test_level_near_the_edge():
    cases = ((name, draw, model, RUNS, 99) for name, (model, draw) in series.HARD_ARIMAS.items())
    assert not wrong_levels(levels("Level, n = 100", cases), may_be_lower=series.HARD_ARIMAS)


def test_power_against_the_classical_checks():
    """Also count how often a rejection names the planted fault first."""
    model, rates = cgof.models.ARIMA((1, 0, 0)), {}
    for name, (draw, words) in series.MISFITS.items():
        rng, checks, named = np.random.default_rng(zlib.crc32(name.encode())), [], []
        for _ in range(200):
            result = cgof.composite_test(draw(rng), model, n_resamples=199, rng=rng)
            checks.append(series.classical_checks(result.residuals()))
            if result.reject:
                named.append(bool(re.search(words, result.departure.split(" Also")[0])))
        alone, joined = np.mean(np.less(checks, ALPHA), axis=0), np.min(checks, axis=1) < ALPHA / 4
        rates[name] = 100 * np.array([len(named) / 200, joined.mean(), *alone, np.mean(named)])
    rates["mean"] = np.mean(list(rates.values()), axis=0)
    header = ["misfit", "cgof", "Bonferroni", "lags", "squares", "shape", "thirds", "named first"]
    show("Power, n = 200", header, [[name, *each.round(1)] for name, each in rates.items()])
    leads = [each[0] - each[1] for each in rates.values()]
    assert leads[-1] >= 10
    assert min(leads) >= -17
    assert rates["mean"][-1] >= 80
