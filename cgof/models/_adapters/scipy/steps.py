"""The coordinates in which the solver fits a SciPy family.

Where `loc` moves an end of the support, the logarithm of the gap between that end and the data
takes its place, and with two ends the other gap takes that of `scale`. No step can then pass an
observation, and the ridge along which a gamma becomes a normal is straight.
"""

from typing import NamedTuple, Protocol

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._adapters.scipy.internals import ScipyFamily
from cgof.models._adapters.scipy.standard import Standard
from cgof.models._parameters import Coordinates


class Fittable(Protocol):
    """What the fit asks of a `ScipyModel`."""

    family: ScipyFamily
    known_as: str
    coordinates: Coordinates
    standard: Standard
    fixed: Params
    trials: Params
    discrete: bool
    finite_ends: tuple[bool, ...]
    _moving_ends: tuple[bool, bool]
    _regular_ends: tuple[bool, bool]

    def units(self, theta: HostArray) -> HostArray: ...
    def terms(self, params: Params, x: HostArray) -> HostArray: ...
    def log_tail(self, params: Params, x: HostArray, upper: bool) -> HostArray: ...


class DifferenceSteps(NamedTuple):
    """Where each of a batch of fits starts, and how far a step of one goes."""

    start: HostArray
    units: HostArray
    extremes: HostArray
    """The least and the greatest observation, `(batch, 2)`."""
    gaps: HostArray
    """From those outwards to the ends of the support, at the start."""

    @classmethod
    def of(cls, model: Fittable, start: HostArray, x: HostArray) -> "DifferenceSteps":
        params = model.coordinates.to_params(start[:, None, :]) | model.fixed
        ends = model.standard.ends(model.standard.shapes(params))
        low, high = (params["loc"] + params.get("scale", 1.0) * end for end in ends)
        gaps = np.concat([x[:, :1] - low, high - x[:, -1:]], axis=1)
        return cls(start, model.units(start), x[:, [0, -1]], gaps)

    def params(self, model: Fittable, moves: HostArray) -> Params:
        """Return the parameters after `(..., batch, p)` moves, each as a column."""
        params = model.coordinates.to_params((self.start + self.units * moves)[..., None, :])
        params, gaps = params | model.fixed, gap_coordinates(model)
        if not gaps:
            return dict(params)
        standard = model.standard.ends(model.standard.shapes(params))
        ends = {
            side: self.extremes[:, [side]]
            + (2 * side - 1) * self.gaps[:, [side]] * np.exp(moves[..., [place]])
            for side, place in gaps.items()
        }
        if len(ends) == 2:
            params["scale"] = (ends[1] - ends[0]) / (standard[1] - standard[0])
        side = min(ends)
        return dict(params, loc=ends[side] - params["scale"] * standard[side])


def logarithmic_steps(model: Fittable) -> HostArray:
    places = np.arange(model.coordinates.size)
    return np.asarray(
        model.coordinates.logarithmic | np.isin(places, [*gap_coordinates(model).values()])
    )


def gap_coordinates(model: Fittable) -> dict[int, int]:
    """Map each side that has a gap, 0 for low and 1 for high, to its place in θ."""
    names = list(model.coordinates.layout.shapes)
    sides = [side for side, finite in enumerate(model.finite_ends) if finite]
    needed = ("loc", "scale")[: len(sides)]
    if not set(needed) <= set(names):
        return {}
    return {side: names.index(name) for side, name in zip(sides, needed, strict=True)}
