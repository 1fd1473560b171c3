"""The level of each built-in family, and its power against a family that is clearly wrong."""

import numpy as np
from scipy import stats

import cgof
from cgof import models

from .panels import multivariate_t
from .runs import measure, show, using, wrong_levels
from .test_corrected import GUMBEL


def of(distribution):
    return lambda rng, n: distribution.rvs(size=n, random_state=rng)


def two_groups(share, first, second):
    return lambda rng, n: np.where(rng.random(n) < share, of(first)(rng, n), of(second)(rng, n))


def kernel_exp_family(rng, n):
    """Draw from θ = (1, −2) on a fine grid, without the library's own sampler."""
    x = np.linspace(-20, 20, 8001)
    density = np.exp(-(x**2) / 18 + (x - 2 * x**2 / np.sqrt(2)) * np.exp(-(x**2) / 2))
    cumulative = np.cumsum(density) - density / 2
    return np.interp(rng.random(n), cumulative / density.sum(), x)


APART = two_groups(0.5, stats.lognorm(0.2, scale=0.2), stats.lognorm(0.2, scale=3))

# The model, one of its members, and a distribution that is far from all of them.
FAMILIES = {
    "Normal": (models.Normal(), of(stats.norm(1, 2)), APART),
    "MultivariateNormal, d = 2": (
        models.MultivariateNormal(),
        of(stats.multivariate_normal([1, -1], [[1, 0.6], [0.6, 2]])),
        lambda rng, n: multivariate_t(1)(rng, (n, 2)),
    ),
    "StudentT, df = 5": (models.StudentT(), of(stats.t(5, 1, 2)), APART),
    "Gamma, a = 3": (models.Gamma(), of(stats.gamma(3, scale=2)), APART),
    "Gamma, a = 1": (models.Gamma(), of(stats.gamma(1, scale=2)), APART),
    "Gamma, a = 0.3": (models.Gamma(), of(stats.gamma(0.3, scale=2)), APART),
    "Exponential": (models.Exponential(), of(stats.expon(scale=2)), APART),
    "Beta(2, 0.7)": (
        models.Beta(),
        of(stats.beta(2, 0.7)),
        two_groups(0.5, stats.beta(20, 80), stats.beta(80, 20)),
    ),
    "LogNormal": (models.LogNormal(), of(stats.lognorm(0.8, scale=2)), APART),
    "Poisson, mu = 4": (models.Poisson(), of(stats.poisson(4)), of(stats.geom(0.1))),
    "GaussianMixture(2)": (
        models.GaussianMixture(2),
        two_groups(0.4, stats.norm(-2, 0.7), stats.norm(2, 1)),
        lambda rng, n: rng.normal(4.0 * rng.integers(4, size=n), 0.3),
    ),
    "KernelExpFamily(2)": (models.KernelExpFamily(2), kernel_exp_family, of(stats.norm(4, 0.5))),
}


def rejections(function, name, truth):
    model, member, stranger = FAMILIES[name]
    draw, runs = {"true": (member, 1000), "wrong": (stranger, 500)}[truth]
    test = using(function, model, n_resamples=19)
    return measure(f"{function.__name__}, {name}, {truth}", lambda rng: draw(rng, 50), test, runs)


def check_levels(cells):
    assert not any(cell.errors for cell in cells)
    assert not wrong_levels(cells)


def test_front_door_holds_its_level():
    rows = [(name, rejections(cgof.composite_test, name, "true")) for name in FAMILIES]
    show("composite_test, n = 50", ["Family", "Level"], rows)
    check_levels([cell for _, cell in rows])


def parametric_level_and_power(name):
    function = cgof.mmd_test if FAMILIES[name][0].discrete else cgof.ksd_test
    return rejections(function, name, "true"), rejections(function, name, "wrong")


def test_parametric_bootstrap_holds_its_level_and_rejects_a_wrong_family():
    rows = [(name, *parametric_level_and_power(name)) for name in FAMILIES]
    show("Parametric bootstrap, n = 50", ["Family", "Level", "Power"], rows)
    check_levels([level for _, level, _ in rows])
    assert not [name for name, _, power in rows if power.rate < 0.8]


def test_rounded_columns_hold_the_level():
    def level(n, step):
        def draw(rng):
            x = FAMILIES["MultivariateNormal, d = 2"][1](rng, n) / np.sqrt([1, 2])
            return np.round(x / step + rng.random(2))

        test = using(cgof.composite_test, models.MultivariateNormal(), n_resamples=19)
        return measure(f"rounded columns, {n}, {step}", draw, test, 1000)

    rows = [(step, level(100, step)) for step in (0.1, 0.5, 1)]
    show("Level, a rounded bivariate normal", ["Step, in sd", "n = 100"], rows)
    check_levels([cell for _, cell in rows])


def test_shorter_replicates_hold_the_level_of_a_bivariate_normal():
    model, member, _ = FAMILIES["MultivariateNormal, d = 2"]
    test = using(cgof.composite_test, model, n_resamples=39)
    cell = measure("bivariate normal, n = 1,700", lambda rng: member(rng, 1700), test, 2000)
    check_levels([cell])


def test_a_simulator_holds_its_level():
    test = using(cgof.composite_test, GUMBEL, n_resamples=19)
    check_levels([measure("Gumbel simulator", lambda rng: rng.gumbel(1, 2, 50), test, 1000)])
