"""Densities of several variables that have no sampler, and other spaces than the real one.

Most run on JAX, which gives the same test in less time.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cgof
from tests.calibration.runs import measure, show, using
from tests.recipes.points import densities

jax.config.update("jax_enable_x64", True)

LEVEL, POWER = (0.025, 0.07), 500
BANANA, RING, ISING = densities.banana(), densities.ring(jnp), densities.ising(jnp)
VMF = cgof.models.VonMisesFisher()


def front(model, n_resamples=39):
    return using(cgof.composite_test, model, n_resamples=n_resamples)


def corrected(model):
    return using(cgof.ksd_test, model, bootstrap="corrected", n_resamples=199)


def banana(n, **faults):
    return lambda rng: jnp.asarray(densities.banana_draws(densities.BANANA, rng, n, **faults))


def small_banana(**faults):
    return lambda rng: densities.banana_draws(densities.BANANA, rng, 100, **faults)


PAPER_ON_BANANA = using(
    cgof.ksd_test, densities.banana(sample=densities.banana_draws), n_resamples=19
)


def ring(runs, rewire=0.0):
    """Gibbs sampling is slow for one data set, so all are drawn at once."""

    def data_sets():
        rows = densities.ring_draws(np.random.default_rng(runs), 100 * runs, rewire)
        yield from rows.reshape(runs, 100, 8)

    sets = data_sets()
    return lambda rng: jnp.asarray(next(sets))


def ising(missed=0.0):
    return lambda rng: jnp.asarray(densities.ising_draws(rng, 300, missed=missed))


def machine(noise):
    def test(problem, rng):
        x, bias, score = problem
        return front(cgof.Model(init={}, score=lambda _, x: score(bias, x)), 999)(x, rng)

    return lambda rng: densities.boltzmann(rng, 1000, noise), test


def untuned(make):
    model, draws = make(jnp)
    true, wrong = (lambda rng, w=w: jnp.asarray(draws(rng, 200, w)) for w in (False, True))
    return {
        f"{make.__name__}, true": (true, front(model, 19), 1000, LEVEL),
        f"{make.__name__}, wrong": (wrong, front(model, 99), POWER, (0.4, 1)),
    }


def oval(rng):
    x = VMF.sample({"mu": [0, 0, 1], "kappa": 10}, rng, 200) * [1.25, 1, 1]
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def log_normal_shares(rng):
    x = np.exp(rng.normal(0, 1, (200, 3)))
    return x / x.sum(axis=1, keepdims=True)


# Each has its data, its test, its runs, and the least and the most that may be rejected.
CELLS = {
    "corrected, true banana": (banana(300), corrected(BANANA), 1000, (0, 0.07)),
    "corrected, true ring": (
        lambda rng: densities.ring_draws(rng, 100),
        corrected(densities.ring()),
        1000,
        (0, 0.1),
    ),
    "parametric, true banana": (small_banana(), PAPER_ON_BANANA, 400, (0, 0.08)),
    "parametric, banana with a wave": (small_banana(wave=1.5), PAPER_ON_BANANA, 100, (0.1, 1)),
    "true banana, n = 300": (banana(300), front(BANANA), 1000, LEVEL),
    "true banana, n = 5,000": (
        banana(5000),
        front(BANANA, 19),
        1000,
        LEVEL,
    ),
    "true ring": (ring(1000), front(RING), 1000, LEVEL),
    "banana with t(4) noise": (banana(300, df=4), front(BANANA), POWER, (0.5, 1)),
    "rewired ring": (ring(POWER, 0.75), front(RING), POWER, (0.57, 1)),
    "machine, true": (*machine(0.0), 200, (0, 0.1)),
    "machine, noise 0.01": (*machine(0.01), 200, (0.3, 1)),
    "machine, noise 0.02": (*machine(0.02), 200, (0.95, 1)),
    **untuned(densities.funnel),
    **untuned(densities.chain_of_six),
    **untuned(densities.twisted_tube),
    "sine wave with uniform noise": (
        lambda rng: jnp.asarray(densities.snake()[1](rng, 200, True)),
        front(densities.snake(jnp)[0], 99),
        200,
        (0.8, 1),
    ),
    "true Ising": (ising(), front(ISING, 19), 1000, LEVEL),
    "Ising with a missed coupling": (ising(0.2), front(ISING), 200, (0.8, 1)),
    "true von Mises-Fisher": (
        lambda rng: VMF.sample({"mu": [0, 0.6, 0.8], "kappa": 5}, rng, 100),
        front(VMF),
        500,
        LEVEL,
    ),
    "oval on the sphere": (oval, front(VMF, 99), 100, (0.3, 1)),
    "true Dirichlet": (
        lambda rng: rng.dirichlet([0.7, 2, 5], 100),
        front(cgof.models.Dirichlet()),
        500,
        LEVEL,
    ),
    "log-normal shares": (log_normal_shares, front(cgof.models.Dirichlet(), 99), 100, (0.3, 1)),
    "mmd_test, true normal": (
        lambda rng: rng.normal(size=50),
        using(cgof.mmd_test, cgof.models.Normal(), n_resamples=99),
        10_000,
        (0.045, 0.056),
    ),
}


@pytest.mark.parametrize("name", CELLS)
def test_rejection_rate(name):
    draw, test, runs, (least, most) = CELLS[name]
    cell = measure(name, draw, test, runs)
    show(name, ["runs", "rejected", "routes"], [[runs, cell, dict(cell.routes)]])
    assert not cell.errors
    assert least <= cell.rate <= most
