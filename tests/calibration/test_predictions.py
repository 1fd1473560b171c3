"""The level and power of the tests of predictions, extreme-value trends and multinomial logits."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax

import cgof
from cgof import models

from .runs import measure, show, wrong_levels

RUNS, POWER_RUNS = 1000, 500


def of_pair(pair, rng, n_resamples=99):
    response, model, *covariates = pair
    options = {"covariates": next(iter(covariates), None), "progress": False}
    return cgof.composite_test(response, model, n_resamples=n_resamples, rng=rng, **options)


def chances(rng):
    p = rng.beta(2, 3, 500)
    return rng.binomial(1, p), models.Binomial(1, p)


def ten_classes(rng):
    logits = rng.normal(0, 2, (500, 10))
    labels = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    return labels, models.Categorical(softmax(logits, axis=1))


def normal(rng):
    mean, sd = rng.normal(size=200), rng.lognormal(0, 0.4, 200)
    return rng.normal(mean, sd), models.Normal(mean, sd)


def counts(rng):
    mean = rng.lognormal(0.5, 1, 200)
    return rng.poisson(mean), models.Poisson(mean)


def flow(rng):
    torch, zuko = pytest.importorskip("torch"), pytest.importorskip("zuko")
    torch.manual_seed(rng.integers(2**31))
    given = zuko.flows.MAF(2, context=2, transforms=2, hidden_features=[16])(torch.randn(100, 2))
    return given.sample(), given


def shuffled(rng):
    return rng.normal(size=(100, 2)), stats.multivariate_normal([0, 0]), rng.normal(size=(100, 2))


def multinomial(rng):
    x = rng.normal(size=(200, 2))
    labels = (x @ [[0, 1, -1], [0, 0.5, 1]] + rng.gumbel(size=(200, 3))).argmax(axis=1)
    return labels, models.Regression(models.Categorical(), p=x)


def maxima(rng):
    year = np.arange(80.0)
    peaks = stats.genextreme.rvs(rng.uniform(-0.3, 0.3), 30 + 0.05 * year, 2, random_state=rng)
    return peaks, models.Regression(stats.genextreme, loc=year)


def excesses(rng):
    year = np.arange(80.0)
    excess = stats.genpareto.rvs(rng.uniform(-0.3, 0.3), 0, np.exp(year / 80), random_state=rng)
    return excess, models.Regression(models.from_scipy(stats.genpareto, loc=0), scale=year)


TRUE = chances, ten_classes, normal, counts, flow, shuffled, multinomial, maxima, excesses


@pytest.mark.parametrize("draw", TRUE)
def test_level(draw):
    pvalues = []

    def test(pair, rng):
        pvalues.append((result := of_pair(pair, rng)).pvalue - rng.random() / 100)
        return result

    cell = measure(draw.__name__, draw, test, RUNS)
    show("Level", ["model", "%", "median p"], [[cell.name, cell, f"{np.median(pvalues):.2f}"]])
    assert not wrong_levels([cell])
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001


def hosmer_lemeshow(pair, rng):
    """Ten groups, with ten degrees of freedom since nothing was fitted."""
    y, p = pair[0], pair[1].fixed["p"]
    groups = np.array_split(np.argsort(p), 10)
    terms = [(y[g] - p[g]).sum() ** 2 / (p[g].sum() * (1 - p[g].mean())) for g in groups]
    return stats.chi2.sf(sum(terms), 10)


def spiegelhalter(pair, rng):
    y, p = pair[0], pair[1].fixed["p"]
    return 2 * stats.norm.sf(abs((y - p) @ (1 - 2 * p)) / np.sqrt((1 - 2 * p) ** 2 @ (p - p * p)))


# The true chance, given the predicted log odds.
FAULTS = {
    "odds 1.3 times too low": lambda z: expit(z + np.log(1.3)),
    "too sure": lambda z: expit(0.75 * z),
    "too timid": lambda z: expit(1.35 * z),
    "a tenth of the labels random": lambda z: 0.9 * expit(z) + 0.05,
    "a bend": lambda z: expit(z + 0.13 * (z**2 - 2)),
    "chances above 0.7 too high": lambda z: expit(z) - 0.1 * (expit(z) > 0.7),
    "a wave": lambda z: expit(z + 0.5 * np.sin(3 * z)),
}


def test_power_on_chances():
    def draw(truth):
        def pair(rng):
            z = rng.normal(-0.3, 1.4, 500)
            return rng.binomial(1, truth(z)), models.Binomial(1, expit(z))

        return pair

    tests = partial(of_pair, n_resamples=999), hosmer_lemeshow, spiegelhalter
    cells = {k: [measure(k, draw(f), t, POWER_RUNS) for t in tests] for k, f in FAULTS.items()}
    rates = 100 * np.array([[cell.rate for cell in row] for row in cells.values()])
    rows = [*([name, *row] for name, row in cells.items()), ["mean", *rates.mean(axis=0).round(1)]]
    show("Power, n = 500", ["fault", "cgof", "Hosmer-Lemeshow", "Spiegelhalter"], rows)
    assert (rates[:, 0] - rates[:, 1]).min() >= -17
    assert rates[:, 0].mean() > max(rates[:, 1].mean() + 12, rates[:, 2].mean())


def test_power_on_an_ignored_context():
    torch = pytest.importorskip("torch")

    def draw(rng):
        context, y = rng.normal(size=300), rng.normal(size=(300, 2))
        y[:, 0] = 0.6 * context + 0.8 * y[:, 0]
        batch = torch.distributions.MultivariateNormal(torch.zeros(300, 2), torch.eye(2))
        return y, batch, context

    assert measure("ignored context", draw, of_pair, 100).rate >= 0.95
