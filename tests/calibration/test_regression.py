"""The level and power of the test of a regression."""

import numpy as np
import pytest

import cgof
from cgof import models

from . import regressions
from .runs import ALPHA, measure, show, wrong_levels

RUNS = 1000
CHECKS = ["link", "Breusch-Pagan", "Shapiro-Wilk", "Hosmer-Lemeshow", "dispersion"]


def null_case(name, family, parameter, response, n, k):
    def draw(rng):
        x, predictor = regressions.covariates(rng, n, k)
        return response(rng, predictor), models.Regression(family, **{parameter: x})

    def test(data, rng):
        return cgof.composite_test(*data, n_resamples=39, rng=rng, progress=False)

    return f"{name}, n = {n}, {k} covariates", draw, test


def check_levels(cases, runs=RUNS):
    cells = [measure(*null_case(*case), runs) for case in cases]
    show("Level", ["model", "refused", "%"], [[cell.name, cell.errors, cell] for cell in cells])
    # Separated data is refused, and rightly.
    errors = [text for cell in cells for text in cell.messages if text.startswith("error")]
    assert all("separated" in text for text in errors)
    assert not wrong_levels(cells, [cell.name for cell in cells if "n = 50," in cell.name])


def test_level():
    sizes = [(n, k) for n in (50, 500) for k in (1, 10)]
    cases = [(name, *true, *size) for name, true in regressions.TRUE.items() for size in sizes]
    name, response = "Weibull, censored by its covariate", regressions.follow_up_by_covariate
    check_levels([*cases, (name, models.Weibull(), "scale", response, 200, 1)])


def test_level_where_replicates_take_one_step():
    check_levels([(name, *regressions.TRUE[name], 10_000, 3) for name in ("linear", "logistic")])


def test_level_where_replicates_have_a_part_of_the_rows():
    cases = [(name, *regressions.TRUE[name], 50_000, 2) for name in ("linear", "logistic")]
    check_levels(cases, 500)


@pytest.mark.filterwarnings("ignore:The (rejection may come from reading|rows seem to depend)")
def test_power():
    runs, rows = 500, []
    columns = ["cgof", "Bonferroni", *CHECKS, "checkmodel"]
    for index, (name, (kind, n, k, response)) in enumerate(regressions.WRONG.items()):
        rng, pvalues = np.random.default_rng([13, index]), []
        for _ in range(runs):
            x, predictor = regressions.covariates(rng, n, k)
            fit = regressions.fitted(kind, response(rng, x, predictor), x)
            found = regressions.usual_checks(kind, fit)
            found["Bonferroni"] = len(found) * min(found.values())
            found["cgof"] = cgof.composite_test(
                fit, n_resamples=199, rng=rng, progress=False
            ).pvalue
            found["checkmodel"] = regressions.checkmodel_pvalue(fit)
            pvalues.append([found.get(column, np.nan) for column in columns])
        rates = np.where(np.isnan(pvalues[0]), np.nan, np.mean(np.array(pvalues) <= ALPHA, axis=0))
        rows.append([f"{name}, n = {n}", *100 * rates])
    means = np.mean([row[1:] for row in rows], axis=0)
    rows.append(["mean", *means])
    cells = [[row[0], *("" if np.isnan(v) else f"{v:.0f}" for v in row[1:])] for row in rows]
    show(f"Power in {runs} runs", ["misfit", *columns], cells)
    assert means[0] >= means[1] + 15


def test_fits_that_may_collapse():
    """A rejection counts only if it comes with no warning."""
    pair = np.repeat(np.arange(20), 2)

    def few_rows(rng):
        x = rng.normal(size=(40, 10))
        return x[:, 0] + rng.standard_t(4, 40), models.Regression(models.StudentT(), loc=x)

    def pairs(rng):
        y = np.round(3 * rng.normal(size=20)[pair] + rng.normal(size=40))
        return y, models.Regression(models.Normal(), loc=np.eye(20)[pair])

    def in_silence(case, rng):
        result = cgof.composite_test(*case, n_resamples=39, rng=rng, progress=False)
        return 1.0 if result.warnings else result.pvalue

    cells = [measure(draw.__name__, draw, in_silence, 200) for draw in (few_rows, pairs)]
    show("Silent rejections", ["t, 40 rows", "rounded pairs"], [cells])
    assert max(cell.rate for cell in cells) <= 0.07
