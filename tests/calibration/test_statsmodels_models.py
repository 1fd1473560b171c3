"""The level of the test of further statsmodels results, and what it says of an ordinal model."""

import warnings
from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special
from statsmodels.discrete import truncated_model as truncated
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import cgof

from .regressions import covariates, ones
from .runs import measure, show, wrong_levels

RUNS = 1000
THRESHOLDS = np.array([-1.5, -0.4, 0.6, 1.8])


def ordered(hidden, x, distr="logit", thresholds=THRESHOLDS):
    return OrderedModel((hidden[:, None] > thresholds).sum(axis=1), x, distr=distr)


def beta(rng, x, e):
    mean, precision = special.expit(e / 2), np.exp(2.5 + x[:, 0] / 2)
    shares = rng.beta(mean * precision, (1 - mean) * precision)
    return BetaModel(shares, sm.add_constant(x), sm.add_constant(x[:, 0]))


def counts(rng, e, size=None):
    mean = np.exp(1 + e / 2)
    return rng.poisson(mean if size is None else rng.gamma(size, mean / size))


def hurdle(rng, x, e, size=None, zerodist="poisson"):
    y = counts(rng, e, size)
    while (y == 0).any():
        y = np.where(y == 0, counts(rng, e, size), y)
    y *= counts(rng, 2 * x[:, 1] - 2, 2 if zerodist == "negbin" else None) > 0
    kinds = {"dist": "negbin" if size else "poisson", "zerodist": zerodist}
    return truncated.HurdleCountModel(y, sm.add_constant(x), **kinds)


def rates(rng, x, e):
    years = rng.uniform(0.5, 20, len(e))
    y = rng.poisson(years * np.exp(e / 2 - 1)) / years
    return sm.GLM(y, sm.add_constant(x), sm.families.Poisson(), var_weights=years)


def rare_levels(rng, x, e):
    """Each of three levels has three rows, so about half of the data sets are separated."""
    levels = np.arange(len(e))[:, None] // 3 == np.arange(3)
    design = sm.add_constant(np.column_stack([x, levels]))
    return sm.Logit(ones(rng, special.expit(e)), design)


TRUE = {
    "ordered logit": lambda rng, x, e: ordered(rng.logistic(e), x),
    "ordered probit": lambda rng, x, e: ordered(rng.normal(e), x, "probit"),
    "ordered logit, rare categories": lambda rng, x, e: ordered(
        rng.logistic(e), x, thresholds=np.array([-4.5, 0, 0.05, 1, 4.5])
    ),
    "beta": beta,
    "Poisson hurdle": hurdle,
    "negative binomial hurdle": lambda rng, x, e: hurdle(rng, x, e, 2),
    "hurdle with negative binomial zeros": lambda rng, x, e: hurdle(rng, x, e, None, "negbin"),
    "truncated Poisson": lambda rng, x, e: truncated.TruncatedLFPoisson(
        counts(rng, e), sm.add_constant(x)
    ),
    "truncated negative binomial": lambda rng, x, e: truncated.TruncatedLFNegativeBinomialP(
        counts(rng, e, 2), sm.add_constant(x)
    ),
    "Poisson rates": rates,
    "logistic, rare levels": rare_levels,
}
# Each gives the model, and the words that name its fault.
WRONG = {
    "a curve": (lambda rng, x, e: ordered(rng.logistic(e + 0.3 * x[:, 0] ** 2), x), "curve in x1"),
    "a Gumbel link": (
        lambda rng, x, e: ordered(1.5 * e - rng.gumbel(0, 1.3, len(e)), x),
        "link is wrong",
    ),
    "odds that are not proportional": (
        lambda rng, x, e: ordered(
            rng.logistic(e), x, thresholds=THRESHOLDS * (1 + 0.2 * x[:, :1].clip(-3, 3))
        ),
        "not proportional in x1",
    ),
}


def fitted(make, rng, n):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return make(rng, *covariates(rng, n, 2)).fit(method="bfgs", maxiter=300, disp=0)


def test_level():
    def test(fit, rng):
        return cgof.composite_test(fit, n_resamples=39, rng=rng, progress=False)

    cells = [measure(name, partial(fitted, make, n=200), test, RUNS) for name, make in TRUE.items()]
    show("Level", ["model", "refused", "%"], [[cell.name, cell.errors, cell] for cell in cells])
    assert not wrong_levels(cells)


@pytest.mark.filterwarnings("ignore:The rows seem to depend")  # one rejection in hundreds
def test_an_ordinal_fault_is_found_and_named():
    runs, rows = 200, []
    for index, (name, (make, words)) in enumerate(WRONG.items()):
        rng = np.random.default_rng([22, index])
        options = {"n_resamples": 99, "rng": rng, "progress": False}
        results = [cgof.composite_test(fitted(make, rng, 500), **options) for _ in range(runs)]
        firsts = [each.departure.split(". ")[0] for each in results if each.reject]
        named = np.mean([words in first for first in firsts])
        rows.append([name, round(100 * len(firsts) / runs), round(100 * named)])
    show(f"Power in {runs} runs", ["fault", "% rejected", "% of those named first"], rows)
    assert all(power >= 70 and named >= 80 for _, power, named in rows)
