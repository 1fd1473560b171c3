"""The level of `composite_test` on true models, with data that is rounded, counted or censored."""

import numpy as np
from scipy import stats

import cgof
from cgof import models

from .runs import measure, sample_of, show, using, wrong_levels

RUNS = 1000


def rounded(draw, step):
    return lambda rng: step * np.round(draw(rng) / step)


def with_zeros(draw, share):
    def inflated(rng):
        values = draw(rng)
        return values * (rng.random(len(values)) >= share)

    return inflated


def censored(share, n, step=None):
    """Censor Weibull lifetimes on the right. Limits of the same shape take `share` of the rows."""

    def draw(rng):
        times, limits = rng.weibull(1.5, size=(2, n)) * [[1], [(1 / share - 1) ** (1 / 1.5)]]
        seen = np.minimum(times, limits)
        seen = step * np.round(seen / step) if step else seen
        return cgof.Intervals(seen, np.where(times <= limits, seen, np.inf))

    return draw


def within_limits(draw, lower, upper):
    def censor(rng):
        values = draw(rng)
        clipped = np.clip(values, lower, upper)
        low, high = (
            np.where(values < lower, -np.inf, clipped),
            np.where(values > upper, np.inf, clipped),
        )
        return cgof.Intervals(low, high)

    return censor


def binned(draw, edges):
    def intervals(rng):
        places = np.searchsorted(edges, draw(rng))
        return cgof.Intervals(edges[places - 1], edges[places])

    return intervals


def positive_counts(rng):
    return stats.poisson.ppf(rng.uniform(np.exp(-2), 1, size=100), 2)


NORMAL, RAIN = stats.norm(0.3), stats.gamma(0.8, scale=8)
CELLS = {
    **{
        f"Normal, step {step}, n = {n}": (models.Normal(), rounded(sample_of(NORMAL, n), step))
        for n in (30, 300, 30_000)
        for step in (0.1, 0.5, 1)
    },
    **{
        f"Poisson({mean}), n = 100": (models.Poisson(), sample_of(stats.poisson(mean), 100))
        for mean in (0.1, 1, 10, 1000)
    },
    **{
        f"Weibull, {share:.0%} censored, n = 100": (models.Weibull(), censored(share, 100))
        for share in (0.1, 0.4, 0.7)
    },
    "Zero-inflated gamma, n = 100": (
        models.ZeroInflated(models.Gamma()),
        with_zeros(sample_of(RAIN, 100), 0.4),
    ),
    "Zero-inflated Poisson, n = 100": (
        models.ZeroInflated(models.Poisson()),
        with_zeros(sample_of(stats.poisson(3), 100), 0.3),
    ),
    "Truncated normal, n = 100": (
        models.Truncated(models.Normal(), low=-0.5),
        sample_of(stats.truncnorm(-0.5, np.inf), 100),
    ),
    "Truncated Poisson, n = 100": (models.Truncated(models.Poisson(), low=1), positive_counts),
    "Normal, exact, n = 30000": (models.Normal(), sample_of(NORMAL, 30_000)),
    "Normal, both sides censored, n = 100": (
        models.Normal(),
        within_limits(sample_of(NORMAL, 100), -0.5, 1.2),
    ),
    "Normal, sparse bins, n = 30": (
        models.Normal(),
        binned(sample_of(NORMAL, 30), np.arange(-80, 81) / 10),
    ),
    "Lognormal, uneven bins, n = 300": (
        models.LogNormal(),
        binned(sample_of(stats.lognorm(1), 300), np.array([0, 0.2, 0.5, 1, 2, 5, 10, np.inf])),
    ),
    "Gamma, step 0.1, n = 300": (models.Gamma(), rounded(sample_of(RAIN, 300), 0.1)),
    "Exponential with a free end, n = 100": (stats.expon, sample_of(stats.expon(3), 100)),
    "Weibull, 40% censored, step 0.1, n = 100": (models.Weibull(), censored(0.4, 100, 0.1)),
    "Negative binomial, n = 100": (models.NegativeBinomial(), sample_of(stats.nbinom(2, 0.3), 100)),
    "Zero-inflated gamma, step 0.1, n = 300": (
        models.ZeroInflated(models.Gamma()),
        rounded(with_zeros(sample_of(RAIN, 300), 0.4), 0.1),
    ),
}
MAY_BE_CONSERVATIVE = {"Normal, step 1, n = 30", "Poisson(0.1), n = 100"}


def test_level():
    cells = [
        measure(name, draw, using(cgof.composite_test, model, n_resamples=39), RUNS)
        for name, (model, draw) in CELLS.items()
    ]
    show("Level", ["Case", "Level"], [(cell.name, cell) for cell in cells])
    assert not any(cell.errors for cell in cells)
    assert not wrong_levels(cells, MAY_BE_CONSERVATIVE)
