"""The level and power of the test of a regression."""

import numpy as np
import pytest

import cgof
from cgof import models

from . import regressions
from .runs import ALPHA, measure_level, show

RUNS = 1000
CHECKS = ["link", "Breusch-Pagan", "Shapiro-Wilk", "Hosmer-Lemeshow", "dispersion"]


def null_case(name, family, parameter, response, n, k):
    def draw(rng):
        x, predictor = regressions.covariates(rng, n, k)
        return response(rng, predictor), models.Regression(family, **{parameter: x})

    def test(data, rng):
        return cgof.composite_test(*data, n_resamples=39, rng=rng, progress=False)

    return f"{name}, n = {n}, {k} covariates", draw, test


def level(name, family, parameter, response, n, k):
    case = null_case(name, family, parameter, response, n, k)
    cells, holds = measure_level(*case, RUNS, coarse=n <= 50)
    rows = [[cell.name, cell.runs, cell.errors, cell] for cell in cells]
    show("Level", ["model", "runs", "refused", "%"], rows)
    # Separated data is refused, and rightly.
    errors = [message for message in cells[-1].messages if message.startswith("error")]
    assert all("separated" in message for message in errors)
    assert holds


@pytest.mark.parametrize("name", regressions.TRUE)
@pytest.mark.parametrize("k", [1, 10])
@pytest.mark.parametrize("n", [50, 500])
def test_level(name, n, k):
    level(name, *regressions.TRUE[name], n, k)


def test_level_where_censoring_follows_a_covariate():
    name = "Weibull, censored by its covariate"
    level(name, models.Weibull(), "scale", regressions.follow_up_by_covariate, 200, 1)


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
