"""The power of `composite_test` beside that of the classical tests, on the same data sets."""

from functools import partial

import numpy as np
import pingouin
import pytest
from scipy import stats
from statsmodels.stats import diagnostic

import cgof
from cgof import models

from . import panels
from .runs import measure, show, using


def shapiro_wilk(data, rng):
    return stats.shapiro(data).pvalue


def anderson_darling(data, rng):
    return diagnostic.normal_ad(data)[1]


def lilliefors(data, rng):
    return diagnostic.lilliefors(data)[1]


def d_agostino(data, rng):
    return stats.normaltest(data).pvalue


def henze_zirkler(data, rng):
    return pingouin.multivariate_normality(data).pval


def _whitened_products(data):
    centred = data - data.mean(axis=0)
    return centred @ np.linalg.solve(centred.T @ centred / len(data), centred.T)


def mardia_skewness(data, rng):
    n, d = data.shape
    statistic = n * (_whitened_products(data) ** 3).mean() / 6
    return stats.chi2.sf(statistic, d * (d + 1) * (d + 2) / 6)


def mardia_kurtosis(data, rng):
    n, d = data.shape
    excess = (np.diag(_whitened_products(data)) ** 2).mean() - d * (d + 2) * (n - 1) / (n + 1)
    return 2 * stats.norm.sf(abs(excess) / np.sqrt(8 * d * (d + 2) / n))


MULTIVARIATE = {
    "Henze-Zirkler": henze_zirkler,
    "Mardia's skewness": mardia_skewness,
    "Mardia's kurtosis": mardia_kurtosis,
}
CLASSICAL = {
    "Shapiro-Wilk": shapiro_wilk,
    "Anderson-Darling": anderson_darling,
    "Lilliefors": lilliefors,
    "D'Agostino": d_agostino,
}


def compare(title, model, peers, panel, size, runs):
    """Print the table, and return the power in points: a row an alternative, cgof first."""
    tests = {"cgof": using(cgof.composite_test, model, n_resamples=199), **peers}
    cells = [
        [measure(f"{title}, {name}", partial(draw, size=size), t, runs) for t in tests.values()]
        for name, draw in panel.items()
    ]
    power = np.array([[100 * cell.rate for cell in row] for row in cells])
    leads = power[:, 0] - power[:, 1:].max(axis=1)
    means = power.mean(axis=0)
    rows = [
        (name, *row, f"{lead:+.1f}") for name, row, lead in zip(panel, cells, leads, strict=True)
    ]
    rows.append(("Mean", *(f"{mean:.1f}" for mean in means), f"{means[0] - means[1:].max():+.1f}"))
    show(f"Power, {title}, {runs} runs", ["Data", *tests, "Lead"], rows)
    assert not any(cell.errors for row in cells for cell in row)
    return power


def test_normality():
    power = compare("second panel", models.Normal(), CLASSICAL, panels.NOT_NORMAL, 100, 1000)
    means = power.mean(axis=0)
    assert means[0] >= means[1:].max() + 4
    assert (power[:, 0] >= power[:, 1:].max(axis=1) - 25).all()


@pytest.mark.parametrize("d", [2, 5])
def test_multivariate_normality(d):
    model, panel = models.MultivariateNormal(), panels.MULTIVARIATE
    power = compare(f"d = {d}", model, MULTIVARIATE, panel, (100, d), 500)
    assert power[:, 0].mean() >= power[:, 1].mean() + 12
    assert (power[:, 0] >= power[:, 1:].max(axis=1) - 23).all()
