"""The level of the paper's two tests under a true Normal model."""

import pytest
from scipy import stats

import cgof
from cgof import models

from .runs import measure, measure_level, sample_of, show, using

TESTS = {
    "KSD": (cgof.ksd_test, {}),
    "MMD, exact kernel mean": (cgof.mmd_test, {}),
    "MMD, 100 simulations": (cgof.mmd_test, {"n_simulations": 100}),
}


def case(name, bootstrap):
    function, options = TESTS[name]
    test = using(function, models.Normal(), bootstrap=bootstrap, n_resamples=39, **options)
    return f"paper, {name}, {bootstrap}", sample_of(stats.norm(1, 2), 100), test, 2000


@pytest.mark.parametrize("name", TESTS)
def test_parametric_bootstrap_holds_its_level_and_wild_is_conservative(name):
    parametric, holds = measure_level(*case(name, "parametric"))
    wild = measure(*case(name, "wild"))
    rows = [(cell.name, cell.runs, cell) for cell in (*parametric, wild)]
    show("Level, Normal, n = 100", ["Test", "Runs", "Level"], rows)
    assert not any(cell.errors for cell in (*parametric, wild))
    assert holds
    assert wild.rate <= 0.065
