"""Dependent data for the calibration and the tests: series, groups and Markov chains."""

import numpy as np
from scipy import stats
from scipy.signal import lfilter
from scipy.special import expit, ndtr

import cgof
from cgof import models

GROUP = np.repeat(np.arange(30), 20)
DAY = np.linspace(-1.7, 1.7, 400)


def series(rng, n, phi):
    return np.sqrt(1 - phi**2) * lfilter([1], [1, -phi], rng.normal(size=n + 100))[100:]


def grouped(rng, group, rho):
    shared = rng.normal(size=group.max() + 1)[group]
    return np.sqrt(rho) * shared + np.sqrt(1 - rho) * rng.normal(size=len(group))


def volatile(rng, n):
    """Standard normal values with no autocorrelation, whose sizes drift."""
    return rng.choice([-1, 1], n) * stats.halfnorm.ppf(ndtr(series(rng, n, 0.9)))


def normal(z, x):
    return z, models.Normal()


def rounded_weibull(z, x):
    return np.round(stats.weibull_min(2, scale=8).ppf(ndtr(z))), models.Weibull()


def counts(z, x):
    return stats.poisson(2).ppf(ndtr(z)), models.Poisson()


def line(z, x):
    return x + z, models.Regression(models.Normal(), loc=x)


def logistic(z, x):
    return 1.0 * (ndtr(-z) < expit(x / 2 - 0.5)), models.Regression(models.Binomial(1), p=x)


def poisson_line(z, x):
    y = stats.poisson(np.exp(0.5 + 0.4 * x)).ppf(ndtr(z))
    return y, models.Regression(models.Poisson(), mu=x)


def predicted_chances(z, x):
    return 1.0 * (ndtr(-z) < expit(x)), models.Binomial(1, p=expit(x))


def in_series(outcome, phi):
    """The covariate is time, which is the hardest case."""
    return lambda rng: (*outcome(series(rng, len(DAY), phi), DAY), {"serial": True})


def in_groups(outcome, rho, group=GROUP):
    """The covariate is the same throughout a group, which is the hardest case."""

    def case(rng):
        x = rng.normal(size=group.max() + 1)[group]
        return *outcome(grouped(rng, group, rho), x), {"groups": group}

    return case


def normal_target(scales):
    return cgof.Model(init={}, score=lambda p, x: -x / scales**2)


def metropolis(rng, n, d):
    x = rng.normal(size=(n, d))
    steps, levels = 2.4 / np.sqrt(d) * rng.normal(size=(n, d)), rng.exponential(size=n)
    for t in range(1, n):
        new = x[t - 1] + steps[t]
        x[t] = new if new @ new - x[t - 1] @ x[t - 1] < 2 * levels[t] else x[t - 1]
    return x


def langevin(rng, n, scales, step):
    """Unadjusted, on a normal target, where it is an autoregression that is too wide."""
    phis = 1 - step / scales**2
    return np.column_stack([np.sqrt(2 * step / (1 - p**2)) * series(rng, n, p) for p in phis])
