"""What is minimised in a fit: a function of θ, for each of a batch of data sets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from cgof._arrays import Array, Params, dot, like, namespace, or_else
from cgof._arrays.gauss_newton import StepRules, gauss_newton, masked
from cgof._arrays.geometry import Geometry
from cgof._arrays.tangents import Tangents, narrow_width
from cgof.models._parameters import Coordinates
from cgof.models._prepare.prepared import PreparedModel

MOST_STEPS = 200


class Samples(NamedTuple):
    """A batch of data sets, with all that stays the same while each is fitted."""

    x: Array
    """The observations, `(batch, n, d)`. A batch of one is shared by every row of θ."""
    points: Any = None
    """The observations as the kernel takes them."""
    noise: Any = None
    landmarks: Any = None
    whitening: Any = None
    """A centre and a lower triangular factor, which are the origin and the axes of `points`."""
    unit: Any = None
    """`(batch, 1, 1)`: each set's own median heuristic, as a multiple of the data's."""
    scores: Any = None
    """Those on the real line at each set's fit, once that is settled."""
    # The rest depends on the kernel.
    basis: Any = None
    data_norm: Any = None
    data_values: Any = None


class Fits(NamedTuple):
    """The estimates for a batch of data sets. A row that failed is NaN."""

    theta: Array
    distance: Array = None
    """The objective there, where the estimator found it on the way."""
    converged: Array = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Objective:
    """A subclass gives the `geometry`, and the one solver does the rest."""

    model: PreparedModel
    tangents: Tangents
    about: Array = None
    """`(1, p)`. If given, the model is replaced by its tangent exponential family at this θ."""
    jumps: bool = False
    """Whether the simulations or the scores jump as θ moves, so that a fit can only be coarse."""

    @property
    def coordinates(self) -> Coordinates:
        return self.model.coordinates

    def geometry(self, samples: Any, theta: Array) -> Geometry:
        """Return the value, half its gradient and its curvature, for each row of `(batch, p)`."""
        raise NotImplementedError

    def value(self, samples: Any, theta: Array) -> Array:
        """Return the value alone."""
        raise NotImplementedError

    def response(self, samples: Any, theta: Array) -> Array:
        """Return what the model computes, `(batch, ...)`, which shows how far a step in θ goes."""
        raise NotImplementedError

    def sensitivity(self, samples: Any, theta: Array) -> tuple[Array, Array]:
        """Return the response and its derivatives."""
        return self.tangents.of(lambda at, samples: self.response(samples, at), theta, samples)

    @property
    def held(self) -> Any:
        """Flags the coordinates that stay where they start."""
        return np.zeros(self.coordinates.size, dtype=bool)

    def rules(self) -> StepRules:
        return StepRules(self.coordinates.logarithmic, self.model.limits)

    def params(self, theta: Array) -> Params:
        return self.coordinates.to_params(theta)

    def at(self, function: Callable[..., Array], theta: Array, x: Array) -> Array:
        """Evaluate `function(theta, x)`, or its linear part if the model is taken `about` a θ."""
        if self.about is None:
            return function(theta, x)
        xp, about = namespace(theta), like(self.about, theta)

        def along(share: Array, change: Array, x: Array) -> Array:
            return function(about + share * change, x)

        line = Tangents(10 * narrow_width(self.model.precision_at(theta)), self.tangents.secants)
        here, slope = line.of(along, xp.zeros_like(theta[:, :1]), theta - about, x)
        return here + slope[:, 0, ...]

    def with_tangents(self, tangents: Tangents) -> Self:
        return replace(self, tangents=tangents)

    def free_geometry(self, samples: Any, theta: Array) -> Geometry:
        geometry = self.geometry(samples, theta)
        return masked(geometry, like(~self.held, theta)) if self.held.any() else geometry

    def minimum(
        self, samples: Any, start: Array, steps: float, tolerance: float, ridge: float = 0.0
    ) -> Fits:
        """Run the solver from each row of `start`, or from one row for all the data sets."""
        xp, rules = namespace(start), self.rules()
        start = for_each(samples[0], start)
        if self.jumps:
            rules = rules._replace(distance=lambda theta, samples: self.value(samples, theta))
        theta, distance, converged = gauss_newton(
            lambda theta, samples: self.free_geometry(samples, theta),
            start,
            steps=steps,  # type: ignore[arg-type]
            ridge=ridge,
            tolerance=1e-3 if self.jumps else tolerance,
            args=(samples,),
            full_output=True,
            _rules=rules,
        )
        usable = xp.isfinite(distance + 0 * dot(theta, theta))
        return Fits(or_else(usable[:, None], theta, xp.nan), distance, converged)


def for_each(batch: Array, shared: Array) -> Array:
    """Repeat an array of one row for each row of `batch`. One of more rows stays as it is."""
    if shared.shape[0] != 1:
        return shared
    return namespace(shared).broadcast_to(shared, (batch.shape[0], *shared.shape[1:]))
