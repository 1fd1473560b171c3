"""The level of the paper's two tests under a true Normal model."""

from scipy import stats

import cgof
from cgof import models

from .runs import measure, sample_of, show, using, wrong_levels

TESTS = {
    "KSD": (cgof.ksd_test, {}),
    "MMD, exact kernel mean": (cgof.mmd_test, {}),
    "MMD, 100 simulations": (cgof.mmd_test, {"n_simulations": 100}),
}


def case(name, bootstrap):
    function, options = TESTS[name]
    test = using(function, models.Normal(), bootstrap=bootstrap, n_resamples=39, **options)
    return f"paper, {name}, {bootstrap}", sample_of(stats.norm(1, 2), 100), test, 2000


def test_parametric_bootstrap_holds_its_level_and_wild_is_conservative():
    parametric, wild = ([measure(*case(name, b)) for name in TESTS] for b in ("parametric", "wild"))
    show(
        "Level, Normal, n = 100",
        ["Test", "Parametric", "Wild"],
        [*zip(TESTS, parametric, wild, strict=True)],
    )
    assert not any(cell.errors for cell in (*parametric, *wild))
    assert not wrong_levels([*parametric, *wild], [cell.name for cell in wild])
