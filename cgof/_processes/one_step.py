"""A refit by one Newton step from the data's estimate, with a curvature that all replicates share.

    θ* = θ̂ − Γ⁻¹ g*(θ̂),

where g* is half the gradient of a replicate's objective. θ* differs from the full refit by O(1/n),
and so leaves the bootstrap's limit as it is (Davidson and MacKinnon 1999; Andrews 2002).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cgof._arrays import Array
from cgof._arrays.linear import solve_gram
from cgof._engine.parts import Batch
from cgof._execution.device import Device
from cgof.estimators._objective import Fits
from cgof.models._sampling import Streams

Gradient = Callable[[Any, Array, Any], Array]
"""``gradient(model, theta, data)`` gives `(batch, p)`. It is pure."""


@dataclass(frozen=True)
class OneStep:
    device: Device
    gradient: Gradient
    theta: Array
    """`(1, p)`"""
    gram: Array
    """`(p, p)`"""

    def __call__(self, batch: Batch, streams: Streams) -> Batch:
        given = self.gradient, batch.model, self.theta, self.gram, batch.data
        return batch._replace(fits=Fits(self.device.call(_step, *given)))


def _step(gradient: Gradient, shared: Any, theta: Array, gram: Array, data: Any) -> Array:
    return theta - solve_gram(gram, gradient(shared, theta, data))
