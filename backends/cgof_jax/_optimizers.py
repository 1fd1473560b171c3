"""Optax's gradient transformations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from cgof._arrays import Array, HostArray

Objective = Callable[[Array, HostArray], tuple[Array, Array]]


@partial(jax.jit, static_argnums=0)
def _step(update: Callable[..., Any], theta: Array, state: Any, gradients: Array) -> Any:
    # Mapped, so that a transformation such as clipping sees one fit at a time.
    changes, state = jax.vmap(update)(gradients, state, theta)
    return theta + changes, state


def optax_minimiser(optimizer: Any) -> Callable[[Objective, Array, int], Array] | None:
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        return None

    def minimise(objective: Objective, theta: Array, steps: int) -> Array:
        rows = np.arange(len(theta))
        state = jax.vmap(optimizer.init)(theta)
        for _ in range(steps):
            gradients = objective(theta, rows)[1]
            try:
                theta, state = _step(optimizer.update, theta, state, gradients)
            except TypeError as error:
                raise TypeError(
                    "This Optax transformation needs more than gradients (a line search, say). "
                    "Use one such as optax.adam(0.05), or optimizer='L-BFGS-B'."
                ) from error
        return theta

    return minimise
