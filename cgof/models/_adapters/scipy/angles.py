"""SciPy's families of angles, on the one turn of the circle that the data lies on."""

import copy
import math
from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof._arrays.summaries import mean
from cgof.models import _arguments as arguments
from cgof.models._adapters.scipy.internals import ScipyFamily, shape_domains
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._model import Model
from cgof.models._parts import elementwise, from_column, on_host
from cgof.models._support import Support

CIRCULAR = ("vonmises", "wrapcauchy")


class Angles(BuiltIn):
    """The density repeats with each turn, so `loc` moves the mode and not the support."""

    def __init__(self, family: ScipyFamily, fixed: Params) -> None:
        name, domains = family.name, shape_domains(family)
        if fixed.get("scale") is None:
            raise ValueError(
                f"{name} describes angles, so its scale is their unit, and cannot be estimated. "
                f"For radians, use cgof.models.from_scipy(scipy.stats.{name}, scale=1); for "
                "degrees, scale=180 / numpy.pi."
            )
        self.family, (self._shape,) = family, domains
        names = dict.fromkeys([*domains, "loc", "scale"])
        arguments.check_names(names, **{f"from_scipy({name}, ...)": fixed})
        super().__init__(names | fixed, domains | {"scale": POSITIVE})
        self._stands_for = frozenset([name])
        self.name, self._turn = name, 2 * math.pi * float(self.fixed["scale"])
        self._cut = max(float(family.a), -math.pi) * float(self.fixed["scale"])

    def __repr__(self) -> str:
        return f"from_scipy({self.name}, {arguments.describe(self.fixed)})"

    @on_host
    @elementwise
    def log_density(self, params: Params, x: HostArray) -> HostArray:
        u = (x - params["loc"]) / params["scale"] % (2 * math.pi)
        return np.asarray(self.family.logpdf(u, params[self._shape]) - np.log(params["scale"]))

    @on_host
    @from_column
    def init(self, x: HostArray) -> Params:
        resultant = mean(np.exp(2j * math.pi * x / self._turn))
        length = np.clip(abs(resultant), 0.01, 1 - 1e-9)
        # The length is wrapcauchy's c, and gives Banerjee's approximation of a concentration.
        shape = (
            length if self.bounds[self._shape][1] else length * (2 - length**2) / (1 - length**2)
        )
        return {
            self._shape: shape,
            "loc": self._on_turn(np.angle(resultant) / math.tau * self._turn),
        }

    def _on_turn(self, angles: HostArray) -> HostArray:
        return np.asarray(self._cut + (angles - self._cut) % self._turn)

    def _for_data(self, x: HostArray) -> Model:
        low, high, turn = float(x.min()), float(x.max()), self._turn
        if high - low > turn * (1 + 1e-6):
            raise ValueError(
                f"The angles run from {low:.6g} to {high:.6g}, which is more than one turn of "
                f"{turn:.6g}. Wrap them, as in x % {turn!r}. For degrees, give "
                "scale=180 / numpy.pi."
            )
        ready = copy.copy(self)
        usual = [cut for cut in (self._cut, -turn / 2, 0.0) if cut <= low and high <= cut + turn]
        ready._cut = usual[0] if usual else (low + high - turn) / 2
        ready._support = Support(min(ready._cut, low), max(ready._cut + turn, high))
        return ready

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        standard = self.family.rvs(params[self._shape], size=shape, random_state=rng)
        return self._on_turn(params["loc"] + params["scale"] * standard)
