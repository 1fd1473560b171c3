"""From coordinates θ to each row's own parameters, by way of one predictor a parameter."""

from dataclasses import dataclass
from typing import Any

from cgof._arrays import Array, Params, clip, like, namespace
from cgof._arrays.tangents import Tangents
from cgof.models._families.ordinal import Errors
from cgof.models._parameters import Coordinates
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._regression.links import Link


@dataclass(frozen=True, eq=False)
class Linear:
    """The predictor `offset + basis·θ`. For a parameter that all rows share, each has one row."""

    name: str
    link: Link
    span: tuple[int, int]
    """Where its coordinates lie in θ."""
    basis: Array
    offset: Array

    def at(self, theta: Array) -> Array:
        own = theta[..., self.span[0] : self.span[1]]
        return like(self.offset, theta) + own @ like(self.basis, theta).mT

    def with_slopes(self, theta: Array) -> tuple[Array, Array]:
        """Return the predictor, `(batch, n)`, and its derivatives in its own θ, `(..., p, n)`."""
        return self.at(theta), like(self.basis, theta).mT


@dataclass(frozen=True, eq=False)
class Curve:
    """A user's function of the covariates, which gives the parameter itself."""

    name: str
    link: Link
    span: tuple[int, int]
    function: Any
    inputs: Array
    coordinates: Coordinates
    tangents: Tangents

    def at(self, theta: Array) -> Array:
        return self._of(theta[..., self.span[0] : self.span[1]])

    def with_slopes(self, theta: Array) -> tuple[Array, Array]:
        return self.tangents.of(self._of, theta[..., self.span[0] : self.span[1]])

    def _of(self, theta: Array) -> Array:
        values = self.function(self.coordinates.to_params(theta), self.inputs)
        return self.link.predictor(values[..., 0])


@dataclass(frozen=True, eq=False)
class RowModel:
    """A family that takes a row axis, with a predictor for each of its free parameters.

    It stands where the `Coordinates` of any other model do.
    """

    family: PreparedModel
    fixed: Params
    predictors: tuple[Linear | Curve, ...]
    units: Array
    """For each predictor, a change that a single row would notice."""
    errors: Errors | None = None
    """For ordered categories, those of the hidden measurement."""

    @property
    def size(self) -> int:
        return max((predictor.span[1] for predictor in self.predictors), default=0)

    @property
    def is_linear(self) -> bool:
        return all(isinstance(predictor, Linear) for predictor in self.predictors)

    def to_params(self, theta: Array) -> Params:
        return self.params(self.at(theta))

    def params(self, predictors: list[Array]) -> Params:
        """Return the family's parameters. A free one is `(..., n)`, or `(..., 1)` if shared."""
        fixed = {
            name: like(value, [*predictors, self.units][0]) for name, value in self.fixed.items()
        }
        pairs = zip(self.predictors, predictors, strict=True)
        return fixed | {each.name: each.link.parameter(value) for each, value in pairs}

    def at(self, theta: Array) -> list[Array]:
        return [predictor.at(theta) for predictor in self.predictors]

    def steps(self, predictors: list[Array], share: float) -> list[Array]:
        """Return a share of each predictor's unit, kept clear of where its link ends."""
        xp, steps = namespace(self.units), []
        for index, (each, value) in enumerate(zip(self.predictors, predictors, strict=True)):
            step = share * self.units[index]
            steps.append(step * clip(xp.abs(value), 1e-30) if each.link.ends_at_zero else step)
        return steps
