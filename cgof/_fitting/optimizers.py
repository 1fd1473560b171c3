"""Fits by an optimiser from Optax, `torch.optim` or `scipy.optimize`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, like
from cgof._arrays.backend import Backend, backend_named, imported_libraries, to_host
from cgof._arrays.gauss_newton import penalised
from cgof._arrays.geometry import Geometry
from cgof._arrays.linear import solve_gram
from cgof._arrays.trees import take_rows
from cgof._execution.device import Device
from cgof.estimators._objective import Fits, Objective, Samples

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


def optimise(
    optimizer: Any,
    device: Device,
    objective: Objective,
    ridge: float,
    samples: Samples,
    starts: HostArray,
    steps: int,
) -> Fits:
    """Run the optimiser from each of `(batch, starts, p)` points, on the solver's own objective."""
    backend, minimise = find_minimiser(optimizer)
    batch, count, p = starts.shape
    start = starts.reshape(-1, p)
    first = backend.from_numpy(np.nan_to_num(start))

    def geometry_at(theta: HostArray, rows: HostArray) -> Geometry:
        return penalised(
            device.fetch(_geometry, objective, samples, rows // count, theta), theta, ridge
        )

    def values_and_gradients(theta: Array, rows: HostArray) -> tuple[Array, Array]:
        geometry = geometry_at(np.array(to_host(theta), dtype=float), rows)
        # One NaN would spoil an optimiser's state for good.
        gradients = np.nan_to_num(2 * geometry.gradient, posinf=0.0, neginf=0.0)
        return like(geometry.distance, first), like(gradients, first)

    theta = np.array(to_host(minimise(values_and_gradients, first, steps)), dtype=float)
    theta[np.isnan(start).any(axis=1)] = np.nan
    value, gradient, gram = geometry_at(theta, np.arange(len(theta)))
    left = np.vecdot(
        gradient, solve_gram(np.nan_to_num(gram), gradient[:, None], damping=1e-3)[:, 0]
    )
    ends = theta, value - ridge * np.sum(theta**2, axis=1), left <= _LEFT_TO_GAIN * value
    return Fits(*(part.reshape(batch, count, *part.shape[1:]) for part in ends))


def _geometry(objective: Objective, samples: Samples, owners: Array, theta: Array) -> Geometry:
    return objective.free_geometry(take_rows(samples, owners), theta)
