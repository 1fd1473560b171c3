"""How often the check of a model's parts refuses a right model, and a wrong one."""

from types import SimpleNamespace

import numpy as np
from scipy import special, stats

import cgof
from cgof._problems.problem import pose
from cgof.models._prepare import agreement

RUNS = 1000


def model(density, draw, **options):
    parts = {"log_density": lambda _, x: density(x)} if density else {}
    return cgof.Model(init={}, sample=lambda _, rng, n: draw(rng, n), **parts, **options)


def normal(x):
    return -(x.reshape(len(x), -1) ** 2).sum(axis=1) / 2


def chain(rng, n):
    x = rng.normal(size=n)
    for t in range(1, n):
        x[t] = 0.9 * x[t - 1] + 0.19**0.5 * x[t]
    return x


def rare_mode(x):
    return np.logaddexp(np.log(0.995) - x**2 / 2, np.log(0.005 / 0.1) - (x - 30) ** 2 / 0.02)


def draw_rare_mode(rng, n):
    return np.where(rng.random(n) < 0.005, rng.normal(30, 0.1, n), rng.normal(size=n))


POSITIVE, COUNTS = {"support": (0, None)}, {"support": (0, None), "discrete": True}
ALPHA = np.array([0.3, 2, 5])
RIGHT = {
    "Cauchy": model(lambda x: -np.log1p(x**2), lambda rng, n: rng.standard_cauchy(n)),
    "pole": model(
        lambda x: -0.95 * np.log(x) - x, lambda rng, n: rng.gamma(0.05, 1, n), **POSITIVE
    ),
    "rare mode": model(rare_mode, draw_rare_mode),
    "chain": model(normal, chain),
    "rare counts": model(
        lambda x: x * np.log(0.02) - special.gammaln(x + 1),
        lambda rng, n: rng.poisson(0.02, n),
        **COUNTS,
    ),
    "30 columns": model(normal, lambda rng, n: rng.normal(size=(n, 30))),
    "simplex": model(
        lambda x: np.log(x) @ (ALPHA - 1), lambda rng, n: rng.dirichlet(ALPHA, n), support="simplex"
    ),
    "spins": model(
        lambda x: x.sum(axis=1),
        lambda rng, n: np.where(rng.random((n, 6)) < special.expit(2), 1, -1),
        values=[-1, 1],
    ),
    "CDF": model(
        None, lambda rng, n: rng.logistic(size=n), log_cdf=lambda _, x: -np.logaddexp(0, -x)
    ),
    "score": model(
        None, lambda rng, n: rng.standard_t(2, (n, 3)), score=lambda _, x: -3 * x / (2 + x**2)
    ),
}
WRONG = {
    "shifted by 0.3": model(normal, lambda rng, n: rng.normal(0.3, 1, n)),
    "1.25 times as wide": model(normal, lambda rng, n: rng.normal(0, 1.25, n)),
    "t(3) for a normal": model(normal, lambda rng, n: rng.standard_t(3, n)),
    "correlated by 0.5": model(
        normal, lambda rng, n: stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]).rvs(n, rng)
    ),
    "30 columns, 1.1 times as wide": model(normal, lambda rng, n: rng.normal(0, 1.1, (n, 30))),
}


def refusals(family, runs, n):
    """Repeat the check, whose stream is fixed, with other streams."""
    rng, refused = np.random.default_rng(7), 0
    streams = SimpleNamespace(**vars(np))
    streams.random = SimpleNamespace(default_rng=lambda _: rng)
    x = family.sample({}, 0, n)
    with pose(x, family, None, nan_policy="raise", rng=0) as problem:
        agreement.np = streams
        for _ in range(runs):
            try:
                problem.model.check_parts(problem.params_at(np.zeros(0)), problem.x)
            except ValueError:
                refused += 1
        agreement.np = np
    return refused


def test_right_models_pass():
    counts = {name: refusals(family, RUNS, 200) for name, family in RIGHT.items()}
    print(f"Refusals in {RUNS} runs each: {counts}")
    assert not any(counts.values())


def test_wrong_models_are_refused():
    counts = {k: [refusals(family, 20, n) for n in (200, 2000)] for k, family in WRONG.items()}
    print(f"Refusals in 20 runs, at 200 and 2,000 rows: {counts}")
    assert all(large == 20 for _, large in counts.values())
