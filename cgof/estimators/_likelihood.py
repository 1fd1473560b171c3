"""Minus twice the mean log likelihood, as an objective."""

from dataclasses import dataclass
from typing import Any

from cgof._arrays import Array, namespace
from cgof._discrepancies.residual import Geometry
from cgof._gauss_newton import StepRules
from cgof.estimators._objective import Objective
from cgof.models._likelihood import likelihood_geometry


@dataclass(frozen=True, kw_only=True, eq=False)
class Likelihood(Objective):
    def response(self, samples: Any, theta: Array) -> Array:
        """Return each row's log likelihood, `(batch, n)`."""
        return self.model.log_density(self.params(theta), samples.x)

    def geometry(self, samples: Any, theta: Array) -> Geometry:
        return likelihood_geometry(*self.tangents.of(lambda at: self.response(samples, at), theta))

    def value(self, samples: Any, theta: Array) -> Array:
        return -2 * namespace(theta).mean(self.response(samples, theta), axis=-1)

    def rules(self) -> StepRules:
        return super().rules()._replace(scale=1.0)
