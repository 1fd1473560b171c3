"""The paper's simulator of two genes that repress each other."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, clip, epsilon, like, namespace
from cgof._arrays.backend import backend_of, special
from cgof._arrays.transfer import float_like
from cgof._execution.arguments import read_count
from cgof._execution.streams import as_generator
from cgof.models._model import Model
from cgof.models._parts import formula
from cgof.models._record import Requirements

_PUBLISHED = {
    "alpha1": 22.0,
    "alpha2": 12.0,
    "beta1": 4.0,
    "beta2": 4.5,
    "mu": 325.0,
    "sigma": 0.25,
    "gamma": 0.15,
}
_START_RANGES = {
    "alpha1": (0.01, 50.0),
    "alpha2": (0.01, 50.0),
    "beta1": (0.01, 5.0),
    "beta2": (0.01, 5.0),
    "mu": (250.0, 450.0),
    "sigma": (0.01, 0.5),
    "gamma": (0.01, 0.4),
}
_FIRST_LEVEL = 10.0
_SMALLEST = 1e-12
"""Keeps a level that rounds to zero fit for a logarithm."""
_CELLS = 2**14
"""Cells that are drawn together, so that their arrays stay in the cache."""


class ToggleSwitch(Model):
    """A simulator of two genes, u and v, that repress each other; it has no likelihood.

    From u = v = 10, each step draws both levels from normal distributions that are truncated to
    positive values. The observation y is a noisy reading of the last u, truncated too::

        u' ~ Normal(u + alpha1 / (1 + v**beta1) - (1 + 0.03 u), sd=0.5)
        v' ~ Normal(v + alpha2 / (1 + u**beta2) - (1 + 0.03 v), sd=0.5)
        y  ~ Normal(mu + u, sd=mu * sigma / u**gamma)

    All seven parameters are positive. `init` holds the values that the paper simulates from, and
    `start_ranges` the ranges of its restarts. ``simulate(params, noise)`` works in any array
    library, and is differentiable.

    Parameters
    ----------
    steps : int, default 300
        The number of time steps, T in the paper.

    Examples
    --------
    >>> from cgof import models
    >>> model = models.ToggleSwitch(steps=20)
    >>> model.sample(model.init, rng=0, n=400).shape
    (400,)
    """

    # A cell can flip between the two modes, so derivatives are too local to guide a fit.
    _secant_width = 0.02

    def __init__(self, steps: int = 300) -> None:
        self.steps = read_count(steps, "steps", "such as 300")
        super().__init__(
            init=_PUBLISHED,
            bounds=dict.fromkeys(_PUBLISHED, (0, None)),
            support=(0, None),
            start_ranges=_START_RANGES,
        )

    def __repr__(self) -> str:
        return f"ToggleSwitch(steps={self.steps})"

    def trajectories(self, params: Mapping[str, Any], rng: Any, n: int) -> tuple[Array, Array]:
        """Simulate the levels of both genes through time.

        Parameters
        ----------
        params : dict
            Values of the seven parameters.
        rng : int, numpy.random.Generator or None
            A seed or a generator.
        n : int
            The number of cells.

        Returns
        -------
        u, v : array
            Shape ``(n, steps + 1)``, from time zero, in the array library of `params`.
        """
        n = read_count(n, "n", "the number of cells")
        values, rng = self._complete(params), as_generator(rng)
        path = [(np.full(n, _FIRST_LEVEL),) * 2]
        for _ in range(self.steps):
            path.append(_step(values, path[-1], _inside(rng.random((2, n)))))
        u, v = np.stack(path, axis=-1)
        return like(u, float_like(*params.values())), like(v, float_like(*params.values()))

    def noise(self, rng: np.random.Generator, n: int) -> HostArray:
        """Draw a row for each cell: the noise of u and v at each step, then that of y."""
        return rng.random((n, 2 * self.steps + 1))

    @formula
    def simulate(self, params: Params, noise: Array) -> Array:
        xp = namespace(noise)
        params = {name: params[name][..., None] for name in _PUBLISHED}
        by_time = xp.moveaxis(noise, -1, 0)
        # Flattening makes a copy in which each step's noise lies together.
        by_time = xp.reshape(_inside(xp.reshape(by_time, (-1,))), by_time.shape)
        first = _FIRST_LEVEL + 0 * (by_time[0, ...] + sum(params.values()))
        (u, _), _ = backend_of(noise).scan(
            lambda levels, pair: (_step(params, levels, pair), None),
            (first, first),
            (by_time[:-1:2, ...], by_time[1::2, ...]),
        )
        return _observe(params, u, by_time[-1, ...])[..., None]

    def _requirements(self, d: int) -> Requirements:
        return Requirements(
            dimension=1, min_rows=len(_PUBLISHED) + 1, support=(0, np.inf), closed=True
        )

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        """Simulate cells, holding the noise of one step at a time."""
        total, parts = int(np.prod(shape)), []
        for start in range(0, total, _CELLS):
            size = min(_CELLS, total - start)
            levels = (np.full(size, _FIRST_LEVEL),) * 2
            for _ in range(self.steps):
                levels = _step(params, levels, _inside(rng.random((2, size))))
            parts.append(_observe(params, levels[0], _inside(rng.random(size))))
        return np.concat(parts).reshape(shape)


def _step(params: Params, levels: tuple[Array, ...], noise: Any) -> tuple[Array, Array]:
    def following(own: Array, other: Array, alpha: Array, beta: Array, uniform: Array) -> Array:
        return _positive_normal(0.97 * own - 1 + alpha / (1 + other**beta), 0.5, uniform)

    (u, v), (u_noise, v_noise) = levels, noise
    return (
        following(u, v, params["alpha1"], params["beta1"], u_noise),
        following(v, u, params["alpha2"], params["beta2"], v_noise),
    )


def _observe(params: Params, u: Array, uniform: Array) -> Array:
    sd = params["mu"] * params["sigma"] / u ** params["gamma"]
    return _positive_normal(params["mu"] + u, sd, uniform)


def _positive_normal(mean: Array, sd: Array, uniform: Array) -> Array:
    """Invert the survival function of a normal distribution that is truncated to be positive."""
    return clip(mean - sd * special("ndtri", uniform * special("ndtr", mean / sd)), _SMALLEST)


def _inside(uniform: Array) -> Array:
    """Keep uniform noise off 0 and 1, whose quantiles are infinite."""
    return clip(uniform, epsilon(uniform), 1 - epsilon(uniform))
