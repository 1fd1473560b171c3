"""Level and power for each way of recording, and how often one is found in clean data."""

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import models

from .recordings import KINDS
from .runs import measure, sample_of, show, using

RUNS, POWER_RUNS, POWER_ROWS = 1000, 200, 300


def recorded(kind, source, n):
    return lambda rng: kind.record(rng, lambda: source.rvs(size=n, random_state=rng), kind.family)


def with_resamples(count):
    return lambda arguments, rng: cgof.composite_test(
        **arguments, n_resamples=count, rng=rng, progress=False
    )


@pytest.mark.parametrize("n", [100, 5000])
@pytest.mark.parametrize("name", KINDS)
def test_level(name, n):
    kind = KINDS[name]
    cell = measure(f"{name}, n = {n}", recorded(kind, kind.true, n), with_resamples(19), RUNS)
    show("Level", ["Recording", "n", "Level"], [(name, n, cell)])
    assert not cell.errors
    assert 0.03 <= cell.rate <= 0.07


@pytest.mark.parametrize("name", KINDS)
def test_power(name):
    kind = KINDS[name]
    cell = measure(name, recorded(kind, kind.wrong, POWER_ROWS), with_resamples(39), POWER_RUNS)
    unspoilt = using(cgof.composite_test, kind.family, n_resamples=39)
    whole = measure(name, sample_of(kind.wrong, POWER_ROWS), unspoilt, POWER_RUNS)
    show("Power", ["Recording", "As recorded", "Unspoilt"], [(name, cell, whole)])
    assert cell.rate > 0.1


CLEAN = {
    "Normal, step 1/3 sd": (models.Normal(), stats.norm(40, 3), 1),
    "Normal, step 1/12 sd": (models.Normal(), stats.norm(95, 12), 1),
    "Normal, step 1/100 sd": (models.Normal(), stats.norm(0, 1), 0.01),
    "Lognormal, step 0.1": (models.LogNormal(), stats.lognorm(1, scale=3), 0.1),
    "Exponential, step 1/8 mean": (models.Exponential(), stats.expon(scale=8), 1),
    "Poisson(20)": (models.Poisson(), stats.poisson(20), 1),
}


@pytest.mark.parametrize("n", [100, 5000])
@pytest.mark.parametrize("name", CLEAN)
def test_false_alarms(name, n):
    """An alarm is a reading other than the plain one, or a doubt about it after a rejection."""
    family, source, step = CLEAN[name]

    def alarm(values, rng):
        result = cgof.composite_test(values, family, n_resamples=19, rng=rng)
        doubted = any(each.startswith("Neighbouring values") for each in result.warnings)
        return float(not doubted and result.recording in (None, f"rounded to {step:g}"))

    draw = sample_of(source, n)
    cell = measure(f"{name}, n = {n}", lambda rng: step * np.round(draw(rng) / step), alarm, RUNS)
    show("False alarms", ["Data", "n", "Alarms"], [(name, n, cell)])
    assert cell.rate < 0.01
