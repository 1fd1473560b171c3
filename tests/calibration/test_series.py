"""The level and power of the tests of a series."""

from functools import partial

import cgof

from . import series
from .runs import measure, show, using, wrong_levels

RUNS = 1000


def test_level_of_a_process():
    cells = [
        measure(
            name,
            partial(process.sample, params, n=200),
            using(cgof.composite_test, process, n_resamples=99),
            RUNS,
        )
        for name, (process, params) in series.PROCESSES.items()
    ]
    show("Level, n = 200", ["model", "%"], [[cell.name, cell] for cell in cells])
    assert not wrong_levels(cells)
