"""The alarm, and the level and power of `serial=` and `groups=`."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import cgof
from cgof import models
from cgof._data.neighbours import resemblance

from . import dependence as cases
from .runs import measure, show, wrong_levels

RUNS = 300
OUTCOMES = [
    cases.normal,
    cases.rounded_weibull,
    cases.counts,
    cases.line,
    cases.logistic,
    cases.poisson_line,
    cases.predicted_chances,
]


def declared(case, rng, **instead):
    data, model, options = case
    return cgof.composite_test(data, model, **(instead or options), n_resamples=99, rng=rng)


plain = partial(declared, serial=False)


def test_level_on_dependent_rows():
    kinds = {
        "AR 0.9": partial(cases.in_series, phi=0.9),
        "groups": partial(cases.in_groups, rho=0.5),
    }
    rows = [
        [measure(f"{each.__name__}, {k}", kind(each), declared, RUNS) for k, kind in kinds.items()]
        for each in OUTCOMES
    ]
    show("Level", list(kinds), rows)
    cells = [cell for row in rows for cell in row]
    assert not wrong_levels(cells, may_be_lower=[cell.name for cell in cells])


def _bent(rng):
    x = rng.normal(size=400)
    return x + x**2 / 10 + rng.normal(size=400), models.Regression(models.Normal(), loc=x), {}


def _bent_logit(rng):
    x = rng.normal(size=400)
    y = 1.0 * (rng.random(400) < expit(x + 0.3 * x**2 - 0.3))
    return y, models.Regression(models.Binomial(1), p=x), {}


def _bent_in_time(rng):
    y = cases.DAY**2 / 6 + rng.normal(size=400)
    return y, models.Regression(models.Normal(), loc=cases.DAY), {}


MISFITS = {
    "t(10) as normal": lambda rng: (rng.standard_t(10, 400), models.Normal(), {}),
    "wide counts": lambda rng: (rng.negative_binomial(12, 0.85, 400), models.Poisson(), {}),
    "a curve": _bent,
    "a curve in a logit": _bent_logit,
    "a curve in time": _bent_in_time,
}


def test_cost_on_independent_rows():
    tests = plain, partial(declared, serial=True), partial(declared, groups=np.arange(400) // 10)
    rows = [[measure(name, draw, test, 150) for test in tests] for name, draw in MISFITS.items()]
    show("Power on independent rows", ["plain", "serial", "groups"], rows)
    powers = np.mean([[cell.rate for cell in row] for row in rows], axis=0)
    assert powers[0] - powers.min() < 0.05


def _banana(x):
    return -(x[..., 0] ** 2 + (x[..., 1] - (x[..., 0] ** 2 - 1) / 2) ** 2) / 2


def _log_gamma(x):
    return (3 * x - np.e**x).sum(axis=-1)


def _tied_normal(x):
    return -((x**2).sum(axis=-1) + ((x[..., 1:] - x[..., :-1]) ** 2).sum(axis=-1)) / 2


@pytest.mark.parametrize(("target", "d"), [(_log_gamma, 1), (_banana, 2), (_tied_normal, 10)])
def test_level_on_blackjax_chains(target, d):
    """Each run has 2,000 draws after a warm-up of 500: as one chain, or for NUTS as four."""
    blackjax, jax = pytest.importorskip("blackjax"), pytest.importorskip("jax")
    runs, model, cells = 120, cgof.Model(init={}, log_density=lambda _, x: target(x)), []
    samplers = {
        "Metropolis": (blackjax.normal_random_walk(target, 1.4 / np.sqrt(d) * np.ones(d)), 1),
        "MALA": (blackjax.mala(target, 0.2 / d ** (1 / 3)), 1),
        "NUTS": (blackjax.nuts(target, 0.3, np.ones(d), max_num_doublings=5), 4),
    }
    for name, (sampler, count) in samplers.items():

        def step(state, key, sampler=sampler):
            state = sampler.step(key, state)[0]
            return state, state.position

        def chain(key, sampler=sampler, step=step, length=500 + 2000 // count):
            start = sampler.init(jax.numpy.zeros(d))
            return jax.lax.scan(step, start, jax.random.split(key, length))[1][500:]

        with jax.enable_x64(True):
            x = np.asarray(jax.vmap(chain)(jax.random.split(jax.random.key(d), runs * count)))
        options = {"serial": True, "groups": np.arange(2000) * count // 2000}
        draws = ((each, model, options) for each in x.reshape(runs, 2000, d))
        cells.append(measure(name, lambda _, draws=draws: next(draws), declared, runs))
    show(f"Level, {target.__name__}", list(samplers), [cells])
    assert not wrong_levels(cells, may_be_lower=list(samplers))


@pytest.mark.parametrize(("d", "step"), [(1, 0.3), (2, 0.2), (10, 0.1)])
def test_power_on_unadjusted_langevin(d, step):
    """A thinning competes only if it holds its level, on the same chains scaled to be right."""
    model = cases.normal_target(1.0) if d > 1 else stats.norm()
    least = int(np.ceil(np.log(0.3) / np.log(1 - step)))

    def draw(scale, rng):
        return scale * cases.langevin(rng, 2000, np.ones(d), step), model, {"serial": True}

    def thinned(by, case, rng):
        return plain((case[0][::by], model, {}), rng)

    tests = declared, partial(thinned, least), partial(thinned, 2 * least)
    powers, levels = (
        [measure(f"Langevin, d = {d}", partial(draw, scale), test, 100) for test in tests]
        for scale in (1, np.sqrt(1 - step / 2))
    )
    show("Power, and level", ["serial", f"1 in {least}", f"1 in {2 * least}"], [powers, levels])
    valid = [power for power, level in zip(powers, levels, strict=True) if level.rate <= 0.1]
    assert max(valid, key=lambda cell: cell.rate) is powers[0]


def test_the_alarm_follows_false_rejections():
    day = np.arange(200.0)
    drifting = models.Regression(models.Normal(), loc=day)
    draws = {
        "daily values": lambda rng: (cases.series(rng, 500, 0.95), models.Normal(), {}),
        "drifting errors": lambda rng: (day / 50 + cases.series(rng, 200, 0.7), drifting, {}),
        "schools": cases.in_groups(cases.line, 0.5),
        "a chain": lambda rng: (cases.metropolis(rng, 1000, 2), cases.normal_target(1.0), {}),
    }

    def silent(case, rng):
        result = plain(case, rng)
        return 1.0 - (result.reject and "seem to depend" not in "".join(result.warnings[:1]))

    cells = [measure(name, draw, silent, 100) for name, draw in draws.items()]
    show("Rejections with no alarm", list(draws), [cells])
    assert max(cell.rate for cell in cells) <= 0.02


@pytest.mark.parametrize(("n", "d"), [(30, 1), (500, 1), (5000, 1), (200, 5), (200, 100)])
def test_false_alarms(n, d):
    """These are the rates in runs that reject, since the alarm is silent in the rest."""
    kinds = [stats.norm(), stats.cauchy(), stats.poisson(0.5), stats.bernoulli(0.05)]
    rng = np.random.default_rng([n, d])
    tables = (kind.rvs(size=(n, d), random_state=rng) for kind in kinds * 250)
    rate = np.mean([resemblance(1.0 * table) is not None for table in tables])
    print(f"False alarms at n = {n}, d = {d}: {100 * rate:.1f}")
    assert rate <= 0.01
