"""The level and power of the test of a mixed model."""

import re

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
RUNS = dict(zip(FAMILIES, [800, 300, 400, 400, 100], strict=True))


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


SIZES = np.tile([4, 6, 8, 14], 8)
GROUP = np.repeat(np.arange(len(SIZES)), SIZES)
TIME = np.concatenate([np.arange(size) for size in SIZES])

# What is added to x, from the errors e and two normal values u and v for each group; and the words
# that name it. They were fixed before their first run, and the views were tuned on others.
MISFITS = {
    "a slope that varies": (lambda x, u, v, e: u + e + 0.12 * v * TIME, "slope of time varies"),
    "lognormal effects": (lambda x, u, v, e: 1.2 * np.exp(0.7 * u) + e, "not normal|is odd"),
    "one odd group": (lambda x, u, v, e: 0.7 * u + e + 4 * (GROUP == 2), "odd: group 2 "),
    "some wider groups": (lambda x, u, v, e: u + e * (1 + 0.8 * (v > 0.7)), "spread differs"),
    "MA(1) errors": (
        lambda x, u, v, e: u + e + 0.35 * np.roll(e, 1) * (TIME > 0),
        "serial correlation",
    ),
    "skewed errors": (lambda x, u, v, e: u + 5 * np.exp(0.2 * e), "wrong shape"),
    "a spread along x": (lambda x, u, v, e: u + e * np.exp(0.2 * x), "spread changes with"),
    "a kink": (lambda x, u, v, e: u + e + 0.4 * np.abs(x), "curve in x"),
}


def means(values):
    return (np.bincount(GROUP, values) / SIZES)[GROUP]


def usual_checks(y, x, params):
    """Join Shapiro-Wilk within and between groups, Levene's test and a squared term."""
    errors = y - params["loc"] @ [x**0, x, TIME]
    kept = 1 / (1 + SIZES[GROUP] * params["group_cov"][0, 0] / params["scale"] ** 2)
    within = errors - (1 - kept) * means(errors)
    between = (means(errors) * np.sqrt(kept * SIZES[GROUP]))[TIME == 0]
    # Generalised least squares, at the fitted variances.
    response, *design = (each - (1 - kept**0.5) * means(each) for each in (y, x**0, x, TIME, x**2))
    square = np.linalg.pinv(np.transpose(design))[-1]
    z = square @ response / (params["scale"] * np.linalg.norm(square))
    shapes = [stats.shapiro(each).pvalue for each in (within, between)]
    spreads = stats.levene(*np.split(within, np.cumsum(SIZES)[:-1])).pvalue
    return 4 * min(*shapes, spreads, 2 * stats.norm.sf(abs(z)))


def test_power():
    runs, rows = 150, []
    for index, (name, (misfit, words)) in enumerate(MISFITS.items()):
        rng, found = np.random.default_rng([1, index]), []
        for _ in range(runs):
            x, e = rng.normal(size=(2, len(GROUP)))
            y = x + misfit(x, *rng.normal(size=(2, len(SIZES)))[:, GROUP], e)
            model = Mixed(Regression(Normal(), loc={"x": x, "time": TIME}), GROUP)
            result = cgof.composite_test(y, model, rng=rng, progress=False)
            is_named = bool(re.search(words, result.departure or ""))
            found.append([result.reject, usual_checks(y, x, result.params) <= ALPHA, is_named])
        ours, usual, named = 100 * np.mean(found, axis=0)
        rows.append([name, ours, usual, 100 * named / ours])
    rates = np.array([row[1:] for row in rows])
    cells = [[row[0], *(f"{v:.1f}" for v in row[1:])] for row in [*rows, ["mean", *rates.mean(0)]]]
    show(f"Power in {runs} runs", ["misfit", "cgof", "usual checks", "named"], cells)
    assert np.mean(rates[:, 0] - rates[:, 1]) >= 15
    assert np.min(rates[:, 0] - rates[:, 1]) >= -20
