"""The level on the low-rank path."""

from scipy import stats

import cgof
from cgof import models

from .runs import measure, sample_of, show, using, wrong_levels

NORMAL = stats.norm(1, 2)
BIVARIATE = stats.multivariate_normal([1, -1], [[1, 0.6], [0.6, 2]])


def check(title, cells):
    rows = [(cell.name, cell.runs, "; ".join(cell.routes), cell) for cell in cells]
    show(title, ["Case", "Runs", "Route", "Level"], rows)
    for cell in cells:
        assert all("low-rank" in route for route in cell.routes), cell.name
        assert not cell.errors, cell.name
    assert not wrong_levels(cells)


def test_front_door_holds_its_level_on_a_large_sample():
    test = using(cgof.composite_test, models.MultivariateNormal(), n_resamples=199)
    cell = measure("Bivariate Normal, n = 20,000", sample_of(BIVARIATE, 20_000), test, 1000)
    check("Level, composite_test", [cell])


def test_parametric_bootstrap_holds_its_level_at_a_small_rank():
    cells = [
        measure(
            f"{name}, Normal, n = 200, rank 5",
            sample_of(NORMAL, 200),
            using(function, models.Normal(), rank=5, n_resamples=39),
            1000,
        )
        for name, function in [("KSD", cgof.ksd_test), ("MMD", cgof.mmd_test)]
    ]
    check("Level, parametric bootstrap", cells)
