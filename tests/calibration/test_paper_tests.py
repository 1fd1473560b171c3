"""The level of the paper's two tests under a true Normal model."""

from scipy import stats

import cgof
from cgof import models

from .runs import measure, sample_of, show, using

TESTS = {
    "KSD": (cgof.ksd_test, {}),
    "MMD, exact kernel mean": (cgof.mmd_test, {}),
    "MMD, 100 simulations": (cgof.mmd_test, {"n_simulations": 100}),
}


def level(name, bootstrap):
    function, options = TESTS[name]
    test = using(function, models.Normal(), bootstrap=bootstrap, n_resamples=39, **options)
    return measure(f"paper, {name}, {bootstrap}", sample_of(stats.norm(1, 2), 100), test, 2000)


def test_parametric_bootstrap_is_exact_and_wild_is_conservative():
    rows = [(name, level(name, "parametric"), level(name, "wild")) for name in TESTS]
    show("Level, Normal, n = 100", ["Test", "Parametric", "Wild"], rows)
    for name, parametric, wild in rows:
        assert parametric.errors == wild.errors == 0, name
        assert 0.035 <= parametric.rate <= 0.065, name
        assert wild.rate <= 0.065, name
