"""Unnormalised densities of several variables, and exact samplers that cgof is not given."""

import itertools

import numpy as np

import cgof

POSITIVE = (0, None)


def unit_noise(rng, size, df=None):
    return rng.standard_t(df, size) * np.sqrt(1 - 2 / df) if df else rng.standard_normal(size)


# The twisted Gaussian of Haario, Saksman and Tamminen.
BANANA = {"s": 2.0, "b": 0.5, "t": 1.0}


def banana_logs(params, x):
    across, along = x[:, 1] - params["b"] * (x[:, 0] ** 2 - 4), x[:, 0]
    return -((along / params["s"]) ** 2 + (across / params["t"]) ** 2) / 2


def banana_draws(params, rng, n, df=None, wave=0.0):
    along = params["s"] * rng.standard_normal(n)
    ridge = params["b"] * (along**2 - 4) + wave * np.sin(2 * along)
    return np.column_stack([along, ridge + params["t"] * unit_noise(rng, n, df)])


def banana(**parts):
    init, bounds = {"s": 1.0, "b": 0.1, "t": 1.0}, dict.fromkeys("st", POSITIVE)
    return cgof.Model(init=init, bounds=bounds, log_density=banana_logs, **parts)


# Huang and Niu's eight conditional Gaussians, each coupled to its neighbours on a ring.
def ring(xp=np):
    return cgof.ExponentialFamily(
        lambda x: -2 * (x * xp.roll(x, -1, axis=1)) ** 2, lambda x: xp.sum(x * (2 - x / 2), axis=1)
    )


def ring_draws(rng, n, rewire=0.0, sweeps=600):
    weights, shift = np.random.default_rng(2026).uniform(2, 6, 8), np.roll(np.eye(8), 1, axis=1)
    couplings = (weights - rewire)[:, None] * shift + rewire * shift @ shift
    couplings, x = 4 * (couplings + couplings.T), rng.standard_normal((8, n))
    for j in list(range(8)) * sweeps:
        variance = 1 / (1 + couplings[j] @ x**2)
        x[j] = 2 * variance + np.sqrt(variance) * rng.standard_normal(n)
    return x.T.copy()


def boltzmann(rng, n, noise, d=50, hidden=40):
    """Liu, Lee and Jordan's machine: data from perturbed weights, the biases, and the score."""
    weights = rng.choice([-0.5, 0.5], (d, hidden))
    bias, hidden_bias = rng.standard_normal(d), rng.standard_normal(hidden)
    actual = weights + noise / 2 * rng.standard_normal(weights.shape)
    units = rng.choice([-1.0, 1.0], (n, hidden))
    for _ in range(300):
        x = bias + units @ actual.T + rng.standard_normal((n, d))
        units = np.sign(2 * (x @ actual + hidden_bias) - rng.logistic(size=units.shape))
    return x, bias, lambda b, x: b - x + np.tanh(x @ weights + hidden_bias) @ weights.T


def circle(width, xp=np):
    """A thin ring of radius 3, with its exact sampler."""

    def logs(params, x):
        return -(((xp.sqrt(xp.sum(x * x, axis=1)) - params["radius"]) / params["width"]) ** 2) / 2

    def draws(rng, n):
        radii = 3 + width * np.linspace(-6, 6, 2000)
        mass = np.cumsum(radii * np.exp(-(((radii - 3) / width) ** 2) / 2))
        point = np.interp(rng.random(n), mass / mass[-1], radii) * np.exp(
            2j * np.pi * rng.random(n)
        )
        return np.column_stack([point.real, point.imag])

    init = {"radius": 1.0, "width": 1.0}
    return cgof.Model(init=init, bounds=dict.fromkeys(init, POSITIVE), log_density=logs), draws


def ising(xp=np):
    """Spins on a ring, with one coupling and one field."""

    def logs(params, x):
        return xp.sum(x * (params["coupling"] * xp.roll(x, 1, axis=1) + params["field"]), axis=1)

    return cgof.Model(init={"coupling": 0.0, "field": 0.0}, log_density=logs, values=[-1, 1])


def ising_draws(rng, n, d=10, coupling=0.4, field=0.1, missed=0.0):
    """Draw exactly, from the list of all states. `missed` couples opposite spins."""
    states = np.array(list(itertools.product([-1.0, 1.0], repeat=d)))
    pulls = coupling * np.roll(states, 1, 1) + field + missed / 2 * np.roll(states, d // 2, 1)
    weights = np.exp(np.sum(states * pulls, axis=1))
    return states[rng.choice(len(states), n, p=weights / weights.sum())]


# Three more, on which nothing was tuned. Each returns the model, and draws(rng, n, wrong).
def funnel(xp=np):
    """Neal's funnel in four columns, with the width of its neck free. The wrong one is skewed."""

    def logs(params, x):
        v, rest = x[:, 0], xp.sum(x[:, 1:] ** 2, axis=1)
        log_variance = params["a"] + params["b"] * v
        return -(v**2 + rest * xp.exp(-log_variance) + 3 * log_variance) / 2

    def draws(rng, n, wrong=False):
        v = (rng.gamma(6, size=n) - 6) / 6**0.5 if wrong else rng.standard_normal(n)
        return np.column_stack([v, np.exp(0.4 * v)[:, None] * rng.standard_normal((n, 3))])

    return cgof.Model(init={"a": 0.5, "b": 0.2}, log_density=logs), draws


def snake(xp=np):
    """A sine wave with normal noise. The wrong one has uniform noise."""

    def logs(params, x):
        across = (x[:, 1] - params["height"] * xp.sin(1.5 * x[:, 0])) / params["width"]
        return -((x[:, 0] - params["loc"]) ** 2 / 2 + across**2) / 2

    def draws(rng, n, wrong=False):
        along = 1 + 2**0.5 * rng.standard_normal(n)
        noise = 3**0.5 * rng.uniform(-1, 1, n) if wrong else rng.standard_normal(n)
        return np.column_stack([along, 1.5 * np.sin(1.5 * along) + 0.5 * noise])

    init = {"loc": 0.0, "height": 1.0, "width": 1.0}
    return cgof.Model(init=init, bounds={"width": POSITIVE}, log_density=logs), draws


def chain_of_six(xp=np):
    """Six columns, each a share of the last plus logistic noise. The wrong noise is normal."""

    def logs(params, x):
        steps = xp.concat([x[:, :1], x[:, 1:] - params["share"] * x[:, :-1]], axis=1)
        steps = steps / params["scale"]
        return -xp.sum(steps + 2 * xp.logaddexp(0.0, -steps), axis=1)

    def draws(rng, n, wrong=False):
        x = rng.normal(0, 1.8, (n, 6)) if wrong else rng.logistic(size=(n, 6))
        for j in range(1, 6):
            x[:, j] += 0.6 * x[:, j - 1]
        return x

    init = {"share": 0.0, "scale": 2.0}
    return cgof.Model(init=init, bounds={"scale": POSITIVE}, log_density=logs), draws


def twisted_tube(xp=np):
    """Three columns, each bent by those before. In the wrong one the last noise has a drift."""

    def logs(params, x):
        second = x[:, 1] - params["bend"] * xp.tanh(2 * x[:, 0])
        third = (x[:, 2] - params["twist"] * x[:, 0] * x[:, 1]) / params["width"]
        return -(x[:, 0] ** 2 + second**2 + third**2) / 2

    def draws(rng, n, wrong=False):
        first, second, third = rng.standard_normal((3, n))
        second = second + 1.5 * np.tanh(2 * first)
        third = 0.5 * first * second + 0.7 * third + 0.4 * wrong * second
        return np.column_stack([first, second, third])

    init = {"bend": 0.5, "twist": 0.0, "width": 1.0}
    return cgof.Model(init=init, bounds={"width": POSITIVE}, log_density=logs), draws


def far_modes(params, x):
    """An even mixture of two normals, 16 standard deviations apart."""
    return -((abs(x[:, 0]) - 8) ** 2 + x[:, 1] ** 2) / 2
