"""The level and power of the test of a mixed model."""

import numpy as np
import pytest
from scipy import special, stats

import cgof
from cgof.models import Binomial, Mixed, NegativeBinomial, Normal, Poisson, Regression

from .runs import ALPHA, measure, show, wrong_levels

FAMILIES = {
    "normal": (Normal(), "loc", lambda rng, eta: rng.normal(eta)),
    "normal, with slopes": (Normal(), "loc", lambda rng, eta: rng.normal(eta)),
    "Poisson": (Poisson(), "mu", lambda rng, eta: rng.poisson(np.exp(0.5 + 0.6 * eta))),
    "logistic": (Binomial(1), "p", lambda rng, eta: rng.binomial(1, special.expit(eta))),
    "negative binomial": (
        NegativeBinomial(),
        "mu",
        lambda rng, eta: rng.negative_binomial(3, special.expit(-0.6 * eta)),
    ),
}
# The groups' sizes, and the spread of their effects.
DESIGNS = {
    "10 groups of 8": ([8] * 10, 1.0),
    "100 groups of 1 to 6": ([1, 1, 2, 3, 6] * 20, 1.0),
    "30 groups of 2 to 10, no variance": ([2, 3, 10] * 10, 0.0),
}
RUNS = {"normal": 500, "normal, with slopes": 250, "Poisson": 200, "logistic": 200}


def level(name, design, runs):
    (family, parameter, respond), (sizes, spread) = FAMILIES[name], DESIGNS[design]
    group, has_slopes, pvalues = np.repeat(np.arange(len(sizes)), sizes), "slopes" in name, []

    def draw(rng):
        x, (u, v) = rng.normal(size=len(group)), spread * rng.normal(size=(2, len(sizes)))[:, group]
        y = respond(rng, 0.5 * x + u + has_slopes * (0.3 * u + 0.5 * v) * x)
        return y, Mixed(
            Regression(family, **{parameter: x}), group, slopes=x if has_slopes else None
        )

    def test(data, rng):
        result = cgof.composite_test(*data, n_resamples=39, rng=rng, progress=False)
        pvalues.append(result.pvalue)
        return result

    return measure(f"{name}, {design}", draw, test, runs), pvalues


@pytest.mark.parametrize("name", RUNS)
def test_level(name, rng):
    cells, pvalues = zip(*(level(name, design, RUNS[name]) for design in DESIGNS), strict=True)
    pvalues = np.concatenate(pvalues)
    uniform = stats.kstest(pvalues - rng.random(len(pvalues)) / 40, "uniform").pvalue
    row = [
        *cells,
        f"{100 * np.mean(pvalues <= ALPHA):.1f}",
        f"{pvalues.mean():.3f}",
        f"{uniform:.2g}",
    ]
    show(f"Level: {name}", [*DESIGNS, "all", "mean p", "uniform"], [row])
    assert not wrong_levels(cells)
    assert uniform > 0.001


COUNT, SIZE = 40, 6
GROUP, TIME = np.divmod(np.arange(COUNT * SIZE), SIZE)
SERIAL = np.linalg.cholesky(0.4 ** abs(TIME[:SIZE, None] - TIME[:SIZE]))


def each_group(values):
    return values[GROUP]


# What is added to x, from the effects u, the errors e and more noise v by group; and its name.
MISFITS = {
    "a slope that varies": (lambda rng, x, u, v, e: u + e + 0.4 * v * x, "slope of x varies"),
    "skewed effects": (
        lambda rng, x, u, v, e: 1.5 * each_group(rng.exponential(size=COUNT)) + e,
        "are not normal",
    ),
    "two clusters of effects": (
        lambda rng, x, u, v, e: 1.2 * np.sign(u) + 0.3 * v + e,
        "are not normal",
    ),
    "one odd group": (lambda rng, x, u, v, e: u + e + 5 * (GROUP == 7), "odd: group 7"),
    "spreads that differ": (lambda rng, x, u, v, e: u + e * np.exp(0.3 * v), "spread differs"),
    "serial correlation": (
        lambda rng, x, u, v, e: u + (e.reshape(COUNT, SIZE) @ SERIAL.T).ravel(),
        "serial correlation",
    ),
    "t(5) errors": (lambda rng, x, u, v, e: u + rng.standard_t(5, len(x)), "tails"),
    "a curve": (lambda rng, x, u, v, e: u + e + 0.17 * x**2, "curve in x"),
}


def usual_checks(y, x, params):
    """Join Shapiro-Wilk within and between groups, Levene's test and a squared term."""
    errors = (y - params["loc"][0] - params["loc"][1] * x).reshape(COUNT, SIZE)
    kept = params["scale"] ** 2 / (params["scale"] ** 2 + SIZE * params["group_cov"][0, 0])
    within = errors - (1 - kept) * errors.mean(axis=1, keepdims=True)
    # Generalised least squares, at the fitted variances.
    table = np.array([y, x**0, x, x**2]).reshape(4, COUNT, SIZE)
    response, *design = (table - (1 - kept**0.5) * table.mean(axis=2, keepdims=True)).reshape(4, -1)
    inverse = np.linalg.pinv(np.transpose(design))
    z = inverse[2] @ response / (params["scale"] * np.linalg.norm(inverse[2]))
    shapes = [stats.shapiro(each).pvalue for each in (within.ravel(), errors.mean(axis=1))]
    return 4 * min(*shapes, stats.levene(*within).pvalue, 2 * stats.norm.sf(abs(z)))


def test_power():
    runs, rows = 150, []
    for index, (name, (misfit, words)) in enumerate(MISFITS.items()):
        rng, found = np.random.default_rng([34, index]), []
        for _ in range(runs):
            x, e = rng.normal(size=(2, len(GROUP)))
            y = x + misfit(rng, x, *rng.normal(size=(2, COUNT))[:, GROUP], e)
            model = Mixed(Regression(Normal(), loc={"x": x}), GROUP)
            result = cgof.composite_test(y, model, n_resamples=199, rng=rng, progress=False)
            is_named = words in (result.departure or "")
            found.append([result.reject, usual_checks(y, x, result.params) <= ALPHA, is_named])
        ours, usual, named = 100 * np.mean(found, axis=0)
        rows.append([name, ours, usual, 100 * named / ours])
    rates = np.array([row[1:] for row in rows])
    cells = [[row[0], *(f"{v:.0f}" for v in row[1:])] for row in [*rows, ["mean", *rates.mean(0)]]]
    show(f"Power in {runs} runs", ["misfit", "cgof", "usual checks", "named"], cells)
    assert np.mean(rates[:, 0] - rates[:, 1]) >= 15
    assert np.min(rates[:, 0] - rates[:, 1]) >= -20
