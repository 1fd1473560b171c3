"""Simulators of several columns, each with a source of true data and some of wrong data."""

import numpy as np

import cgof

POSITIVE = (0, None)


def noise(rng, size, df=None):
    return rng.normal(size=size) if df is None else rng.standard_t(df, size) * (1 - 2 / df) ** 0.5


def normal(d):
    return cgof.Model(
        init={"loc": 0.2, "scale": 1.2},
        bounds={"scale": POSITIVE},
        simulate=lambda p, z: p["loc"] + p["scale"] * z,
        noise=lambda rng, n: rng.normal(size=(n, d)),
    )


def paths(p, z):
    steps = [p["scale"] * z[:, 0] / (1 - p["phi"] ** 2) ** 0.5]
    for t in range(1, z.shape[1]):
        steps.append(p["phi"] * steps[-1] + p["scale"] * z[:, t])
    return np.stack(steps, axis=1)


PATHS = cgof.Model(
    init={"phi": 0.3, "scale": 1.0},
    bounds={"phi": (-0.99, 0.99), "scale": POSITIVE},
    simulate=paths,
    noise=lambda rng, n: rng.normal(size=(n, 30)),
)


def path_data(rng, n=150, df=None):
    return paths({"phi": 0.7, "scale": 0.5}, noise(rng, (n, 30), df))


def ricker(p, rng, n):
    size, counts = np.ones(n), []
    for _ in range(30):
        size = size * np.exp(p["growth"] - size + p["noise"] * rng.normal(size=n))
        counts.append(rng.poisson(p["seen"] * size))
    return np.stack(counts, axis=1)


RICKER = cgof.Model(
    init={"growth": 3.0, "noise": 0.5, "seen": 7.0},
    bounds={"growth": (2, 5), "noise": (0, 1), "seen": (1, 20)},
    sample=ricker,
    discrete=True,
)


def ricker_data(rng, lost=0.0):
    counts = ricker({"growth": 3.8, "noise": 0.3, "seen": 10}, rng, 150)
    return counts * (rng.random(counts.shape) >= lost)


GRAPHS = cgof.Model(
    init={"p": 0.5},
    bounds={"p": (0, 1)},
    discrete=True,
    estimate=lambda x: {"p": x.mean()},
    sample=lambda p, rng, n: (rng.random((n, 45)) < p["p"]).astype(int),
)


def graph_data(rng, within=0.4, between=0.4):
    first, second = np.triu_indices(10, 1)
    side = rng.integers(2, size=(150, 10))
    return 1 * (
        rng.random((150, 45)) < np.where(side[:, first] == side[:, second], within, between)
    )


def modes(rng, n=500, wider=1.0):
    corner = rng.choice([-20.0, 20.0], (n, 2))
    return corner + np.where((corner > 0).all(axis=1), wider, 1)[:, None] * rng.normal(size=(n, 2))


MODES = cgof.Model(init={}, sample=lambda p, rng, n: modes(rng, n))


def logistic_map(p, rng, n):
    x, seen = np.full(n, 0.3), []
    for _ in range(20):
        x = np.clip(p["rate"] * x * (1 - x) + 0.005 * rng.normal(size=n), 0.001, 0.999)
        seen.append(x + p["error"] * rng.normal(size=n))
    return np.stack(seen, axis=1)


LOGISTIC_MAP = cgof.Model(
    init={"rate": 3.3, "error": 0.1},
    bounds={"rate": (2.5, 4), "error": POSITIVE},
    sample=logistic_map,
)


def logistic_map_data(rng):
    return logistic_map({"rate": 3.8, "error": 0.03}, rng, 150)


# Nothing was tuned on the three below.


def epidemic(p, rng, n, clumping=None):
    """Daily cases in towns of 500. With `clumping`, a day's contacts vary by a gamma factor."""
    well, ill, cases = np.full(n, 495), np.full(n, 5), []
    for _ in range(15):
        factor = 1 if clumping is None else rng.gamma(clumping, 1 / clumping, n)
        cases.append(rng.binomial(well, -np.expm1(-p["contact"] * factor * ill / 500)))
        well, ill = well - cases[-1], ill + cases[-1] - rng.binomial(ill, p["recovery"])
    return np.stack(cases, axis=1)


EPIDEMIC = cgof.Model(
    init={"contact": 0.5, "recovery": 0.5},
    bounds={"contact": POSITIVE, "recovery": (0, 1)},
    sample=epidemic,
    discrete=True,
)


def queue(p, rng, n, shape=1.0):
    """Times between ten departures. A `shape` below 1 makes the arrivals come in bursts."""
    arrivals = rng.gamma(shape, 1 / (shape * p["rate"]), (n, 10)).cumsum(axis=1)
    left = [np.zeros(n)]
    for arrival in arrivals.T:
        left.append(np.maximum(left[-1], arrival) + p["least"] + p["range"] * rng.random(n))
    return np.diff(left, axis=0).T


QUEUE = cgof.Model(
    init={"rate": 0.5, "least": 2.0, "range": 2.0},
    bounds=dict.fromkeys(("rate", "least", "range"), POSITIVE),
    sample=queue,
)


def returns(p, z, leverage=0.0):
    """Stochastic volatility. With `leverage`, a fall raises the next day's volatility."""
    shocks, other = z[:, :20], z[:, 20:].copy()
    other[:, 1:] = (1 - leverage**2) ** 0.5 * other[:, 1:] - leverage * shocks[:, :-1]
    return p["level"] * np.exp(paths(p, other) / 2) * shocks


VOLATILITY = cgof.Model(
    init={"level": 1.0, "phi": 0.5, "scale": 0.3},
    bounds={"level": POSITIVE, "phi": (0, 0.99), "scale": POSITIVE},
    simulate=returns,
    noise=lambda rng, n: rng.normal(size=(n, 40)),
)
