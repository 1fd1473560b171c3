"""Faults planted in columns and regressions, each at a size that is found about 90% of the time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

import cgof
from cgof import models


class Planted(NamedTuple):
    words: str
    """A pattern that the first sentence of the finding must match."""
    draw: Callable
    """From a generator to the data and the model."""


def column(words, model, draw):
    return Planted(words, lambda rng: (draw(rng), model))


def regression(words, family, parameter, n, respond):
    """The response is given the covariates a, b and c, and their linear predictor e."""

    def draw(rng):
        a, b, c = rng.normal(size=(3, n))
        model = models.Regression(family, **{parameter: {"a": a, "b": b, "c": c}})
        return respond(rng, a, b, (a + b + c) / np.sqrt(3)), model

    return Planted(words, draw)


def linear(words, respond):
    return regression(words, models.Normal(), "loc", 200, respond)


def poisson(words, respond):
    return regression(words, models.Poisson(), "mu", 200, respond)


def logistic(words, n, logits):
    def respond(rng, a, b, e):
        return rng.binomial(1, special.expit(logits(a, b, e)))

    return regression(words, models.Binomial(1), "p", n, respond)


def with_zeros(rng, counts, share):
    return counts * (rng.random(len(counts)) > share)


def overdispersed(rng, means, size):
    return rng.negative_binomial(size, size / (size + means))


def censored(rng, times):
    limits = rng.exponential(3 * np.median(times), len(times))
    return cgof.Intervals(np.minimum(times, limits), np.where(times <= limits, times, np.inf))


NORMAL = models.Normal()
COLUMNS = {
    "shift": column("lies higher", models.Normal(0, 1), lambda r: r.normal(0.26, 1, 200)),
    "wide": column("more spread", models.Normal(0, 1), lambda r: r.normal(0, 1.2, 200)),
    "narrow": column("less spread", models.Exponential(), lambda r: r.weibull(1.23, 200)),
    "right skew": column("skewed to the right", NORMAL, lambda r: r.gamma(8, size=200)),
    "left skew": column("skewed to the left", NORMAL, lambda r: -r.gamma(8, size=200)),
    "log-normal as gamma": column(
        "skewed to the right", models.Gamma(), lambda r: r.lognormal(0, 0.7, 200)
    ),
    "censored log-normal as Weibull": column(
        "skewed to the right", models.Weibull(), lambda r: censored(r, r.lognormal(size=150))
    ),
    "t tails": column("heavier tails", NORMAL, lambda r: r.standard_t(5, 300)),
    "Laplace tails": column("heavier tails", NORMAL, lambda r: r.laplace(size=150)),
    "light tails": column("lighter tails", NORMAL, lambda r: r.beta(2, 2, 210)),
    "two groups": column(
        "two groups", NORMAL, lambda r: r.normal(r.choice([-1.75, 1.75], size=65))
    ),
    "spike": column(
        "too many values",
        NORMAL,
        lambda r: np.append(r.normal(size=275), r.normal(0.7, 0.02, 28)),
    ),
    "one outlier": column("outlier", NORMAL, lambda r: np.append(5.4, r.normal(size=199))),
    "three outliers": column("outlier", NORMAL, lambda r: np.r_[5, -5, 5.5, r.normal(size=497)]),
    "overdispersed": column(
        "more spread", models.Poisson(), lambda r: overdispersed(r, np.full(200, 5.0), 12)
    ),
    "underdispersed": column("less spread", models.Poisson(), lambda r: r.binomial(16, 0.3, 200)),
    "extra zeros": column(
        "too many zeros", models.Poisson(), lambda r: with_zeros(r, r.poisson(4, 200), 0.06)
    ),
}
REGRESSIONS = {
    "curve": linear("curve in a", lambda r, a, b, e: r.normal(e + 0.23 * a**2)),
    "interaction": linear("interaction of a and b", lambda r, a, b, e: r.normal(e + 0.34 * a * b)),
    "link": linear("link", lambda r, a, b, e: r.normal(e + 0.25 * e**2)),
    "uneven spread": linear("spread changes", lambda r, a, b, e: r.normal(e, np.exp(0.28 * a))),
    "skewed errors": linear("skewed to the right", lambda r, a, b, e: e + r.gamma(7, size=200)),
    "heavy-tailed errors": linear("heavier tails", lambda r, a, b, e: r.laplace(e)),
    "outlying row": linear("outlier", lambda r, a, b, e: e + np.append(7.0, r.normal(size=199))),
    "Poisson curve": poisson(
        "curve in a", lambda r, a, b, e: r.poisson(np.exp(1 + e / 2 + 0.11 * a**2))
    ),
    "Poisson overdispersed": poisson(
        "overdispersion", lambda r, a, b, e: overdispersed(r, np.exp(1.5 + e / 2), 9)
    ),
    "Poisson extra zeros": poisson(
        "too many zeros", lambda r, a, b, e: with_zeros(r, r.poisson(np.exp(1.5 + e / 2)), 0.07)
    ),
    "logistic curve": logistic("curve in a", 500, lambda a, b, e: e + 0.36 * a**2),
    "logistic interaction": logistic(
        "interaction of a and b", 500, lambda a, b, e: e + 0.5 * a * b
    ),
}
