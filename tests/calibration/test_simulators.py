"""Simulators of several columns, and two samples. n = 150 unless a name says otherwise."""

import numpy as np
import pytest

import cgof
from tests.calibration import simulators as cases
from tests.calibration.runs import measure, show, using, wrong_levels

EPIDEMIC, QUEUE = {"contact": 0.8, "recovery": 0.3}, {"rate": 0.2, "least": 1.0, "range": 4.0}
VOLATILITY = {"level": 0.02, "phi": 0.8, "scale": 0.5}


def normal_rows(d, df=None):
    return lambda rng: 1 + 2 * cases.noise(rng, (150, d), df)


def returns(leverage):
    return lambda rng: cases.returns(VOLATILITY, rng.normal(size=(150, 40)), leverage)


TRUE = {
    "normal, 3 columns": (normal_rows(3), cases.normal(3), 400),
    "normal, 10 columns": (normal_rows(10), cases.normal(10), 400),
    "normal, 30 columns": (normal_rows(30), cases.normal(30), 400),
    "paths of 30 steps": (cases.path_data, cases.PATHS, 100),
    "Ricker": (cases.ricker_data, cases.RICKER, 100),
    "logistic map": (cases.logistic_map_data, cases.LOGISTIC_MAP, 100),
    "graphs": (cases.graph_data, cases.GRAPHS, 100),
    "four modes, n = 500": (cases.modes, cases.MODES, 100),
    "epidemic": (lambda rng: cases.epidemic(EPIDEMIC, rng, 150), cases.EPIDEMIC, 100),
    "queue": (lambda rng: cases.queue(QUEUE, rng, 150), cases.QUEUE, 100),
    "volatility": (returns(0.0), cases.VOLATILITY, 100),
}
WRONG = {
    "normal, 3 columns; t(5)": (normal_rows(3, 5), cases.normal(3)),
    "paths; t(5) noise": (lambda rng: cases.path_data(rng, df=5), cases.PATHS),
    "Ricker; 30% lost": (lambda rng: cases.ricker_data(rng, 0.3), cases.RICKER),
    "graphs; two communities": (lambda rng: cases.graph_data(rng, 0.7, 0.1), cases.GRAPHS),
    "four modes; one 1.6 times as wide": (lambda rng: cases.modes(rng, wider=1.6), cases.MODES),
    "epidemic; clumped": (lambda rng: cases.epidemic(EPIDEMIC, rng, 150, 20), cases.EPIDEMIC),
    "queue; bursts": (lambda rng: cases.queue(QUEUE, rng, 150, 0.6), cases.QUEUE),
    "volatility; leverage": (returns(0.5), cases.VOLATILITY),
}


def keeping_pvalues(test, pvalues):
    def run(data, rng):
        result = test(data, rng)
        pvalues.append(result.pvalue)
        return result

    return run


@pytest.mark.parametrize("name", TRUE)
def test_level(name):
    (draw, model, runs), pvalues = TRUE[name], []
    test = keeping_pvalues(using(cgof.composite_test, model, n_resamples=39), pvalues)
    cell = measure(name, draw, test, runs)
    show("Level", ["model", "level", "median p"], [[name, cell, f"{np.median(pvalues):.2f}"]])
    assert not wrong_levels([cell])


@pytest.mark.parametrize("name", WRONG)
def test_power(name):
    draw, model = WRONG[name]
    cell = measure(name, draw, using(cgof.composite_test, model, n_resamples=199), 60)
    show("Power", ["model; data", "power"], [[name, cell]])
    assert cell.rate > 0.5


def two_samples(samples, rng, n_resamples=39):
    return cgof.two_sample_test(*samples, n_resamples=n_resamples, rng=rng, progress=False)


def test_level_of_two_samples():
    cells = [
        measure(
            f"{n} and {m} rows of {d}",
            lambda rng, n=n, m=m, d=d: np.split(rng.lognormal(size=(n + m, d)), [n]),
            two_samples,
            500,
        )
        for n, m, d in [(5, 2000, 2), (30, 30, 20), (100, 300, 1), (3000, 1000, 3)]
    ]
    show("Level of two samples", ["sizes", "level"], [[cell.name, cell] for cell in cells])
    assert not wrong_levels(cells)


def test_power_of_two_samples():
    cell = measure(
        "two samples of the four modes",
        lambda rng: (cases.modes(rng, wider=1.6), cases.modes(rng)),
        lambda samples, rng: two_samples(samples, rng, 999),
        300,
    )
    assert cell.rate > 0.6
