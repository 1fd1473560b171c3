"""What a statsmodels fit says of its response, in cgof's terms."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._model import Model
from cgof.models._regression.links import Link


class LinearPart(NamedTuple):
    design: HostArray
    link: Link
    first: int = 0
    """Where its coefficients begin among the estimates."""
    offset: HostArray | None = None

    @property
    def places(self) -> slice:
        return slice(self.first, self.first + self.design.shape[1])

    def at(self, estimates: HostArray) -> HostArray:
        line = self.design @ estimates[self.places]
        return line if self.offset is None else line + self.offset


class SharedPart(NamedTuple):
    """A parameter of all rows. statsmodels lists it among its estimates, on the link's scale."""

    place: int
    link: Link


class Spread(NamedTuple):
    """A parameter of spread, which statsmodels keeps apart from its estimates."""

    name: str
    value: float
    """At a weight of one."""
    is_known: bool
    log_factors: HostArray | None
    """What the weights add to its logarithm in each row."""


@dataclass(frozen=True)
class Stated:
    response: HostArray
    family: Model
    linear: dict[str, LinearPart]
    """By parameter, the mean's first."""
    predicted: HostArray
    """The first of those parameters, as statsmodels itself computes it."""
    shared: dict[str, SharedPart] = field(default_factory=dict)
    spread: Spread | None = None
    repeats: HostArray | None = None
    """How many observations each row stands for, unless that is always one."""

    def params_at(self, estimates: HostArray) -> Params:
        """Return the family's parameters for each row."""
        params = {k: part.link.parameter(part.at(estimates)) for k, part in self.linear.items()}
        if (spread := self.spread) is not None:
            factors = 1.0 if spread.log_factors is None else np.exp(spread.log_factors)
            params[spread.name] = np.asarray(spread.value * factors)
        shared = self.shared.items()
        return params | {k: part.link.parameter(estimates[part.place]) for k, part in shared}
