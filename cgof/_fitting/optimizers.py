"""Fits by an optimiser from Optax, `torch.optim` or `scipy.optimize`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, like
from cgof._backend import Backend, backend_named, imported_libraries, to_host
from cgof._fitting.descent import Objective
from cgof._fitting.estimate import Fits
from cgof._gauss_newton import propose

_LEFT_TO_GAIN = 0.1
"""The share of the distance that one more Gauss-Newton step may promise, in a converged fit."""


def find_minimiser(optimizer: Any) -> tuple[Backend, Callable[..., Array]]:
    for library in imported_libraries():
        backend = backend_named(library)
        if minimiser := backend.minimiser(optimizer):
            return backend, minimiser
    raise TypeError(
        "optimizer must be an Optax transformation such as optax.adam(0.05), a torch.optim class "
        f"such as torch.optim.Adam, or a SciPy method such as 'L-BFGS-B', not {optimizer!r}."
    )


def optimise(optimizer: Any, objective: Objective, start: HostArray, steps: int) -> Fits:
    backend, minimise = find_minimiser(optimizer)
    first = backend.from_numpy(np.nan_to_num(start))

    def values_and_gradients(theta: Array, rows: HostArray) -> tuple[Array, Array]:
        geometry = objective(np.array(to_host(theta), dtype=float), rows, True)
        # One NaN would spoil an optimiser's state for good.
        gradients = np.nan_to_num(2 * geometry.gradient, posinf=0.0, neginf=0.0)
        return like(geometry.distance, first), like(gradients, first)

    theta = np.array(to_host(minimise(values_and_gradients, first, steps)), dtype=float)
    theta[np.isnan(start).any(axis=1)] = np.nan
    end = objective(theta, np.arange(len(theta)), True)
    finite = end._replace(gram=np.nan_to_num(end.gram))
    left = end.decrease(propose(finite, np.full(len(theta), 1e-3)))
    return Fits(theta, end.distance, left <= _LEFT_TO_GAIN * end.distance)
