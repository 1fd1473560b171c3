"""The power of `composite_test` for families other than the normal, beside Anderson-Darling's.

No member of these panels played a part in choosing the views or their weights.
"""

from functools import cache, partial

import numpy as np
from scipy import stats

import cgof
from cgof import models

from . import panels
from .runs import measure, show, using

N, RUNS = 100, 500


def of(distribution):
    return lambda rng, size: distribution.rvs(size=size, random_state=rng)


def mixture(share, first, second):
    return lambda rng, size: np.where(
        rng.random(size) < share, of(first)(rng, size), of(second)(rng, size)
    )


weibull, gamma, lognormal = stats.weibull_min, stats.gamma, stats.lognorm
PANELS = {
    "Gamma": (
        models.Gamma(),
        gamma,
        panels.NOT_GAMMA | {"Two gammas": mixture(0.4, gamma(8), gamma(20))},
    ),
    "Exponential": (
        models.Exponential(),
        stats.expon,
        panels.NOT_EXPONENTIAL
        | {"Two exponentials": mixture(0.7, stats.expon(), stats.expon(0, 3))},
    ),
    "Weibull": (
        models.Weibull(),
        weibull,
        {
            "Gamma(6)": of(gamma(6)),
            "Log-logistic(3)": of(stats.fisk(3)),
            "Half-normal": of(stats.halfnorm),
            "Two equal Weibulls": mixture(0.5, weibull(4), weibull(4, scale=2.4)),
            "Two unequal Weibulls": mixture(0.25, weibull(2), weibull(5, scale=3)),
        },
    ),
    "Lognormal": (
        models.LogNormal(),
        lognormal,
        {
            "Gamma(4)": of(gamma(4)),
            "Log-logistic(2)": of(stats.fisk(2)),
            "Two lognormals": mixture(0.35, lognormal(0.4), lognormal(0.4, scale=3)),
        },
    ),
    "Laplace": (
        stats.laplace,
        stats.laplace,
        {
            "t(8)": of(stats.t(8)),
            "t(1.8)": of(stats.t(1.8)),
            "Two Laplaces": mixture(0.5, stats.laplace, stats.laplace(2)),
        },
    ),
    "Gumbel": (
        stats.gumbel_r,
        stats.gumbel_r,
        {
            "Weibull(2.5)": of(weibull(2.5)),
            "Fréchet(6)": of(stats.invweibull(6)),
            "Two Gumbels": mixture(0.6, stats.gumbel_r, stats.gumbel_r(3.5)),
        },
    ),
    "Logistic": (
        stats.logistic,
        stats.logistic,
        {
            "Triangular": of(stats.triang(0.5)),
            "Skew-normal(4)": of(stats.skewnorm(4)),
            "Two logistics": mixture(0.35, stats.logistic, stats.logistic(4)),
        },
    ),
}


def anderson_darling(family, data, n_mc_samples):
    known = {"loc": 0} if family.support(*[1] * family.numargs)[0] == 0 else {}
    return stats.goodness_of_fit(family, data, known_params=known, n_mc_samples=n_mc_samples, rng=0)


@cache
def null_distribution(family, draw):
    """Refit 1,999 replicates once. Only the gamma's depend on the member, and those barely."""
    return anderson_darling(family, draw(np.random.default_rng(0), N), 1999).null_distribution


def refitted_anderson_darling(family, draw, data, rng):
    null = null_distribution(family, draw)
    return (1 + np.sum(null >= anderson_darling(family, data, 1).statistic)) / (1 + len(null))


def test_power():
    rows, leads = [], []
    for title, (model, family, panel) in PANELS.items():
        ours = using(cgof.composite_test, model, n_resamples=199)
        for name, draw in panel.items():
            member = draw if family is gamma else next(iter(panel.values()))
            tests = ours, partial(refitted_anderson_darling, family, member)
            cells = [measure(f"{title}, {name}", partial(draw, size=N), t, RUNS) for t in tests]
            leads.append(100 * (cells[0].rate - cells[1].rate))
            rows.append((title, name, *cells, f"{leads[-1]:+.1f}"))
    means = (f"{np.mean([100 * row[column].rate for row in rows]):.1f}" for column in (2, 3))
    header = ["Family", "Data", "cgof", "Anderson-Darling", "Lead"]
    show(f"Power, {RUNS} runs", header, [*rows, ("Mean", "", *means, f"{np.mean(leads):+.1f}")])
    assert not any(row[2].errors for row in rows)
    assert np.mean(leads) >= 1
    assert min(leads) >= -15
