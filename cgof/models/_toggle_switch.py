"""The paper's simulator of two genes that repress each other."""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, epsilon, like, namespace
from cgof._backend import backend_of, special
from cgof.models._family import Family, Requirements
from cgof.models._model import Model, _like_any

PUBLISHED = {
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
FIRST_LEVEL = 10.0
SMALLEST = 1e-12
"""Keeps a level that rounds to zero fit for a logarithm."""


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

    def __init__(self, steps: int = 300) -> None:
        if isinstance(steps, bool) or not isinstance(steps, Integral) or steps < 1:
            raise ValueError(f"steps must be a positive integer, not {steps!r}.")
        self.steps: int = int(steps)
        super().__init__(
            init=PUBLISHED,
            bounds=dict.fromkeys(PUBLISHED, (0, None)),
            support=(0, None),
            simulate=_simulate,
            noise=self._uniforms,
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
        if isinstance(n, bool) or not isinstance(n, Integral) or n < 1:
            raise ValueError(f"n must be a positive integer, not {n!r}.")
        values, rng = self._complete(params), np.random.default_rng(rng)
        path = [(np.full(n, FIRST_LEVEL),) * 2]
        for _ in range(self.steps):
            path.append(step(values, path[-1], rng.random((2, n)), positive_normal))
        u, v = np.stack(path, axis=-1)
        return _like_any(u, *params.values()), _like_any(v, *params.values())

    def _uniforms(self, rng: np.random.Generator, n: int) -> HostArray:
        """Draw a row for each cell: the noise of u and v at each step, then that of y."""
        return rng.random((n, 2 * self.steps + 1))

    def _requirements(self, d: int) -> Requirements:
        return Requirements(
            dimension=1, min_rows=len(PUBLISHED) + 1, support=(0, np.inf), closed=True
        )

    def _bind(
        self, values: HostArray, *, one_axis: bool, like: Array, rng: np.random.Generator
    ) -> Family:
        from cgof.models._toggle_switch_family import ToggleSwitchFamily

        return ToggleSwitchFamily(self, one_axis=one_axis, like=like)

    def _draw(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        from cgof.models._toggle_switch_family import draw

        return draw(params, self.steps, rng, n)[:, None]


def step(
    params: Params, levels: tuple[Array, ...], noise: Any, draw: Callable[..., Array]
) -> tuple[Array, Array]:
    """Advance the levels, with `draw(mean, sd, noise)` for the truncated normal distribution."""

    def mean(own: Array, other: Array, alpha: Array, beta: Array) -> Array:
        return 0.97 * own - 1 + alpha / (1 + other**beta)

    (u, v), (u_noise, v_noise) = levels, noise
    return (
        draw(mean(u, v, params["alpha1"], params["beta1"]), 0.5, u_noise),
        draw(mean(v, u, params["alpha2"], params["beta2"]), 0.5, v_noise),
    )


def observe(params: Params, u: Array, uniform: Array) -> Array:
    sd = params["mu"] * params["sigma"] / u ** params["gamma"]
    return positive_normal(params["mu"] + u, sd, uniform)


def positive_normal(mean: Array, sd: Array, uniform: Array) -> Array:
    """Invert the survival function of a normal distribution that is truncated to be positive."""
    xp = namespace(mean)
    tail = xp.clip(uniform, epsilon(uniform), 1 - epsilon(uniform)) * special("ndtr", mean / sd)
    return xp.clip(mean - sd * special("ndtri", tail), SMALLEST, None)


def _simulate(params: Params, noise: Array) -> Array:
    # The noise may come straight from `noise(rng, n)`, with the parameters in another library.
    arrays = [value for value in params.values() if hasattr(value, "dtype")]
    if isinstance(noise, np.ndarray):
        noise = next((like(noise, a) for a in arrays if namespace(a) is not np), noise)
    xp, params = namespace(noise), {name: like(value, noise) for name, value in params.items()}
    by_time = xp.matrix_transpose(noise)
    last = by_time[-1, :]
    (u, _), _ = backend_of(noise).scan(
        lambda levels, pair: (step(params, levels, pair, positive_normal), None),
        (xp.full_like(last, FIRST_LEVEL),) * 2,
        (by_time[:-1:2, :], by_time[1::2, :]),
    )
    return observe(params, u, last)
