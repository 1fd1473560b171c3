"""The level of the test that needs no bootstrap."""

from scipy import stats

import cgof
from cgof import kernels, models

from .runs import ALPHA, measure, sample_of, show

SIZES = (10, 30, 100, 300)

# With a fixed model no fit shrinks the statistic, so the bound is at its tightest.
CASES = {
    "Normal, lengthscale 1": (models.Normal(), stats.norm(), 1.0),
    "Normal(0, 1), lengthscale 1": (models.Normal(0, 1), stats.norm(), 1.0),
    "Normal(0, 1), lengthscale 0.2": (models.Normal(0, 1), stats.norm(), 0.2),
}


def level(name, n):
    model, truth, lengthscale = CASES[name]

    def test(data, rng):
        return cgof.mmd_bound_test(data, model, kernel=kernels.Gaussian(lengthscale), rng=rng)

    return measure(f"bound, {name}, n = {n}", sample_of(truth, n), test, 1000)


def test_bound_rejects_a_true_model_less_often_than_alpha():
    rows = [(name, *(level(name, n) for n in SIZES)) for name in CASES]
    show("Level, bound test", ["Model", *(f"n = {n}" for n in SIZES)], rows)
    assert not [cell.name for _, *row in rows for cell in row if cell.errors or cell.rate >= ALPHA]


def test_bound_rejects_a_wrong_model():
    def test(data, rng):
        return cgof.mmd_bound_test(data, models.Normal(), kernel=kernels.Gaussian(1.0), rng=rng)

    def two_modes(rng):
        return rng.standard_normal(300) + rng.choice([-5, 5], 300)

    cell = measure("bound, two modes", two_modes, test, 500)
    show("Power, bound test, Normal against N(±5, 1), n = 300", ["Rejected"], [(cell,)])
    assert cell.rate >= 0.9
