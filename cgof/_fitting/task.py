"""What a fit is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof._execution.device import Device
from cgof._execution.forwarded import Forwarded
from cgof.estimators._objective import Fits, Samples
from cgof.estimators._widths import extent_of, first_tangents
from cgof.models._parameters import Coordinates
from cgof.models._prepare.prepared import PreparedModel


@dataclass(frozen=True, kw_only=True)
class Task:
    """A prepared model and one data set."""

    x: HostArray
    """The rows, `(n_rows, d)`."""
    frequencies: HostArray | None = None
    """How often each row occurred. Only a test of normal scores takes any but None."""
    model: PreparedModel
    rng: np.random.Generator

    coordinates = Forwarded[Coordinates]("model.coordinates")
    start = Forwarded[HostArray]("model.start")
    device = Forwarded[Device]("model.device")

    @property
    def n_rows(self) -> int:
        return len(self.x)

    @property
    def n(self) -> int:
        """The number of observations."""
        return self.n_rows if self.frequencies is None else int(self.frequencies.sum())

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

    @property
    def samples(self) -> Samples:
        """The rows as a batch of one, on the device."""
        return Samples(self.device.put(self.x[None]))

    @cached_property
    def extent(self) -> float:
        return extent_of(self.x)

    def params_at(self, theta: HostArray) -> Params:
        return self.coordinates.to_params(theta)

    def starting_at(self, theta: HostArray) -> Self:
        return replace(self, model=replace(self.model, start=theta))

    def objective_options(self) -> dict[str, Any]:
        return {"model": self.model, "tangents": first_tangents(self.model)}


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


def _run_formula(coordinates: Coordinates, formula: Any, model: PreparedModel, x: Array) -> Array:
    return coordinates.to_theta(formula(model, x))
