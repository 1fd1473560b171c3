"""What a fit is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, epsilon
from cgof._arrays.tangents import Tangents, narrow_width
from cgof._execution.device import Device
from cgof._fitting.rescue.approach import spread_of
from cgof.estimators._objective import Fits, Samples
from cgof.models._parameters import Coordinates


@dataclass(frozen=True, kw_only=True)
class Task:
    """A prepared model and one data set."""

    x: HostArray
    """The observations, `(n, d)`."""
    model: Any
    coordinates: Coordinates
    start: HostArray
    """The model's own starting point, `(1, p)`."""
    limits: tuple[HostArray, HostArray] | None
    device: Device
    rng: np.random.Generator

    @property
    def n(self) -> int:
        return len(self.x)

    @property
    def d(self) -> int:
        return int(self.x.shape[1])

    @property
    def p(self) -> int:
        return self.coordinates.size

    @property
    def start_is_guess(self) -> bool:
        """Whether the start is a user's, which may be far off and says nothing of units."""
        return self.coordinates.origin is None

    @cached_property
    def extent(self) -> float:
        """The size of the data, of its spread or of its reciprocal spread, whichever is largest."""
        some = self.x[:: 1 + self.n // 10_000]
        return float(max(1.0, np.abs(some).max(), 1 / spread_of(some).min()))

    def objective_options(self) -> dict[str, Any]:
        width = narrow_width(max(epsilon(self.device.like), self.model._precision))
        return {
            "model": self.model,
            "coordinates": self.coordinates,
            "tangents": Tangents(np.full(self.p, width) if self.start_is_guess else width),
            "limits": self.limits,
        }


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The fit to the data, and how to repeat it on a batch of replicates."""

    method: str
    distance: Any
    """The discrepancy whose coordinates `fits` and `refit` use."""
    fits: Fits
    theta: HostArray
    """The `(p,)` estimate in the model's own coordinates."""
    refit: Callable[[Samples], Fits]
    minimises: bool = True
    """Whether the estimate minimises the discrepancy, as the wild bootstrap needs."""
    ridge: float = 0.0
    converged: bool = True
    warnings: tuple[str, ...] = ()


def run_part(device: Device, coordinates: Coordinates, part: Any, x: Array) -> Array:
    """Return θ for each data set, from a batched function of data such as `init` or `estimate`."""
    if getattr(part, "looped", False):
        return coordinates.to_theta(part(x))
    return device.call(_run_formula, coordinates, part.__func__, part.__self__, x)


def _run_formula(coordinates: Coordinates, formula: Any, model: Any, x: Array) -> Array:
    return coordinates.to_theta(formula(model, x))
