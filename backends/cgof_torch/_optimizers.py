"""The optimisers of `torch.optim`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from cgof._arrays import Array, HostArray

# These treat each element alone, so one tensor can hold a whole batch of fits.
_ELEMENTWISE = frozenset(
    ["Adadelta", "Adagrad", "Adam", "Adamax", "AdamW", "NAdam", "RAdam", "RMSprop", "Rprop", "SGD"]
)

Objective = Callable[[Array, HostArray], tuple[Array, Array]]


def torch_minimiser(make: Any) -> Callable[[Objective, Array, int], Array] | None:
    """Adapt a `torch.optim` class, or a function from a list of tensors to an optimiser."""
    if isinstance(make, torch.optim.Optimizer):
        raise TypeError(
            "optimizer is an instance, which is tied to its own tensors. Pass the class, or set "
            "its options with functools.partial(torch.optim.Adam, lr=0.05)."
        )
    if not callable(make):
        return None
    example = make([torch.zeros(1, requires_grad=True)])
    if not isinstance(example, torch.optim.Optimizer):
        return None

    def run(objective: Objective, start: Array, rows: HostArray, steps: int) -> Array:
        theta = start.clone().requires_grad_()
        optimizer = make([theta])

        def closure() -> Array:
            values, theta.grad = objective(theta.detach(), rows)
            return values.sum()

        for _ in range(steps):
            optimizer.step(closure)
        return theta.detach()

    def minimise(objective: Objective, starts: Array, steps: int) -> Array:
        rows = np.arange(len(starts))
        if type(example).__name__ in _ELEMENTWISE:
            return run(objective, starts, rows, steps)
        return torch.cat([run(objective, starts[i : i + 1], rows[i : i + 1], steps) for i in rows])

    return minimise
