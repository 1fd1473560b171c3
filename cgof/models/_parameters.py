"""Unconstrained coordinates θ for a dict of bounded parameters."""

import math
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, dot, indices_like, join, like, namespace, or_else
from cgof._arrays.linear import cholesky, multiply
from cgof._arrays.summaries import ceiling
from cgof._arrays.transfer import float_like
from cgof.models._support import Support

_NUDGE = 1e-12
"""How far a value on a bound is moved inside, relative to its scale."""
_ROUNDING = 1e-5
"""The error allowed in a sum or a symmetry, which single precision can cause."""


def factor_of(params: Params, name: str) -> Array:
    """Return the Cholesky factor of a parameter.

    Where it is known it travels beside the matrix, whose condition number is the square of its own.
    """
    return params[f":{name}"] if f":{name}" in params else cholesky(params[name])


def with_factor(name: str, factor: Array) -> Params:
    return {name: multiply(factor, factor.mT), f":{name}": factor}


def _take(array: Array, places: HostArray) -> Array:
    return namespace(array).take(array, indices_like(places, array), axis=array.ndim - 1)


class _Interval:
    """Each element between its own bounds."""

    def __init__(self, name: str, shape: tuple[int, ...], ends: Support) -> None:
        self.name, self.shape, self.free_shape = name, shape, shape
        self.ends, self.logarithmic = ends, ends.limited

    def constrain(self, free: Array) -> Params:
        return {self.name: self.ends.from_real_line(free)}

    def release(self, params: Params) -> Array:
        value, low, high = params[self.name], self.ends.low, self.ends.high
        if self.ends.bounded:
            xp, width = namespace(value), np.where(np.isfinite(high - low), high - low, 1.0)
            for end, inwards in (low, _NUDGE), (high, -_NUDGE):
                nudged = end + inwards * np.maximum(width, abs(np.nan_to_num(end)))
                value = xp.where(value == like(end, value), like(nudged, value), value)
        return self.ends.to_real_line(value)


class _PositiveDefinite:
    """The logarithm of the Cholesky factor's diagonal, then the entries below it by rows."""

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        self.name, self.shape, self.side = name, shape, shape[-1]
        self.free_shape = (*shape[:-2], self.side * (self.side + 1) // 2)
        self.logarithmic = np.arange(self.free_shape[-1]) < self.side

    def constrain(self, free: Array) -> Params:
        xp, side, size = namespace(free), self.side, self.free_shape[-1]
        parts = [xp.exp(free[..., :side]), free[..., side:], xp.zeros_like(free[..., :1])]
        places = np.full((side, side), size)
        places[np.diag_indices(side)] = np.arange(side)
        places[np.tril_indices(side, -1)] = np.arange(side, size)
        entries = _take(xp.concat(parts, axis=-1), places.ravel())
        return with_factor(self.name, xp.reshape(entries, (*free.shape[:-1], side, side)))

    def release(self, params: Params) -> Array:
        value, factor = params[self.name], factor_of(params, self.name)
        xp, (rows, columns) = namespace(value), np.tril_indices(self.side, -1)
        below = _take(xp.reshape(factor, (*factor.shape[:-2], -1)), rows * self.side + columns)
        free = xp.concat([xp.log(xp.linalg.diagonal(factor)), below], axis=-1)
        spread = xp.sqrt(xp.linalg.diagonal(value))
        allowed = _ROUNDING * spread[..., :, None] * spread[..., None, :]
        symmetric = xp.all(xp.abs(value - value.mT) <= allowed, axis=(-2, -1))
        return or_else(symmetric[..., None], free, xp.nan)

    def units(self, params: Params) -> Array:
        """Measure each entry below the diagonal in the diagonal entry of its row."""
        xp = namespace(params[self.name])
        diagonal = xp.linalg.diagonal(factor_of(params, self.name))
        below = _take(diagonal, np.tril_indices(self.side, -1)[0])
        return xp.concat([xp.ones_like(diagonal), below], axis=-1)


class _Simplex:
    """The logarithms of the weights over the last weight, along the last axis."""

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        self.name, self.shape, self.free_shape = name, shape, (*shape[:-1], shape[-1] - 1)
        self.logarithmic = np.array(True)

    def constrain(self, free: Array) -> Params:
        xp = namespace(free)
        logits = xp.concat([free, xp.zeros_like(xp.sum(free, axis=-1, keepdims=True))], axis=-1)
        weights = xp.exp(logits - ceiling(logits))
        return {self.name: weights / xp.sum(weights, axis=-1, keepdims=True)}

    def release(self, params: Params) -> Array:
        value = params[self.name]
        xp = namespace(value)
        logs = xp.log(or_else(value != 0, value, _NUDGE))
        sums_to_one = xp.abs(xp.sum(value, axis=-1, keepdims=True) - 1) <= _ROUNDING
        return or_else(sums_to_one, logs[..., :-1] - logs[..., -1:], xp.nan)


class _UnitVector:
    """The stereographic projection, from a pole at which no estimate is likely to lie."""

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        self.name, self.shape, self.free_shape = name, shape, (*shape[:-1], shape[-1] - 1)
        self.logarithmic = np.array(False)
        normal = np.cos(1.0 + 2.0 * np.arange(shape[-1]))
        self.normal = normal / np.linalg.norm(normal)

    def constrain(self, free: Array) -> Params:
        squared = dot(free, free)[..., None]
        return {self.name: self._reflected(join([2 * free, 1 - squared], -1) / (1 + squared))}

    def release(self, params: Params) -> Array:
        value = self._reflected(params[self.name])
        is_unit = namespace(value).abs(dot(value, value) - 1) <= _ROUNDING
        return or_else(is_unit[..., None], value[..., :-1] / (1 + value[..., -1:]), math.nan)

    def units(self, params: Params) -> Array:
        """Measure each coordinate in radians."""
        free = self.release(params)
        return (1 + dot(free, free)[..., None]) / 2 + 0 * free

    def _reflected(self, vectors: Array) -> Array:
        normal = like(self.normal, vectors)
        return vectors - 2 * dot(vectors, normal)[..., None] * normal


def _block(name: str, shape: tuple[int, ...], bound: Any) -> Any:
    if not isinstance(bound, str):
        ends = Support(*(() if bound is None else bound))
        try:
            np.broadcast_to(ends.low, shape)
        except ValueError:
            raise ValueError(
                f"The bounds of {name!r} have shape {ends.low.shape}, but the parameter has "
                f"shape {shape}. Give one number for each end, or one for each element."
            ) from None
        return _Interval(name, shape, ends)
    if bound == "simplex" and shape:
        return _Simplex(name, shape)
    if bound == "sphere" and shape and shape[-1] > 1:
        return _UnitVector(name, shape)
    if bound == "positive_definite" and len(shape) >= 2 and shape[-1] == shape[-2]:
        return _PositiveDefinite(name, shape)
    raise ValueError(
        f"bounds[{name!r}] = {bound!r} does not suit a parameter of shape {shape}. Use "
        "'positive_definite' for a square matrix, 'simplex' or 'sphere' for a vector, or "
        "(low, high)."
    )


class Layout:
    """Where each free parameter lies in θ, and how it is bounded. It is fixed under compilation."""

    def __init__(self, shapes: dict[str, tuple[int, ...]], bounds: Mapping[str, Any]) -> None:
        self.shapes, self.size = shapes, 0
        self.blocks = {name: _block(name, shapes[name], bounds.get(name)) for name in shapes}
        self.spans: dict[str, slice] = {}
        for name, block in self.blocks.items():
            self.spans[name] = slice(self.size, self.size + math.prod(block.free_shape))
            self.size = self.spans[name].stop

    @cached_property
    def logarithmic(self) -> HostArray:
        """Flags the coordinates that are logs or logits."""
        flags = [np.broadcast_to(b.logarithmic, b.free_shape) for b in self.blocks.values()]
        return np.concat([np.zeros(0, dtype=bool), *(each.ravel() for each in flags)])

    @cached_property
    def _fingerprint(self) -> bytes:
        return pickle.dumps(self.blocks)

    def flatten(self, parts: Params, model: Array) -> Array:
        """Join one array for each block, with any leading axes, into `(..., p)`."""
        xp, flat = namespace(model), [like(np.zeros(0), model)]
        for name, block in self.blocks.items():
            leading = parts[name].shape[: parts[name].ndim - len(block.free_shape)]
            flat.append(xp.reshape(parts[name], (*leading, math.prod(block.free_shape))))
        return join(flat, -1)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The map between parameters and θ, which is measured from an origin and in some unit."""

    layout: Layout
    fixed: Params = field(default_factory=dict)
    origin: Array = None
    unit: Array = None

    @classmethod
    def of(cls, example: Params, bounds: Mapping[str, Any] | None = None) -> "Coordinates":
        """Take the names and shapes of `example`. Bounds on other names are ignored."""
        return cls(Layout({k: tuple(np.shape(v)) for k, v in example.items()}, bounds or {}))

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def logarithmic(self) -> HostArray:
        return self.layout.logarithmic

    def centred(self, params: Params, units: Params) -> "Coordinates":
        """Put θ = 0 at `params`. `units` holds those of locations; a logarithm needs none."""
        model, scales = float_like(*params.values()), {}
        for name, block in self.layout.blocks.items():
            if isinstance(block, _PositiveDefinite | _UnitVector):
                scales[name] = block.units(params) * units.get(name, 1.0)
            else:
                scales[name] = like(np.ones(block.free_shape), model) * units.get(name, 1.0)
        origin = replace(self, origin=None, unit=None).to_theta(params)
        return replace(self, origin=origin, unit=self.layout.flatten(scales, model))

    def to_params(self, theta: Array) -> Params:
        """Convert `(..., p)` to all the parameters. The free ones have the same leading axes."""
        xp, params = namespace(theta), Params()
        if self.origin is not None:
            theta = like(self.origin, theta) + like(self.unit, theta) * theta
        for name, block in self.layout.blocks.items():
            free = theta[..., self.layout.spans[name]]
            params |= block.constrain(xp.reshape(free, (*theta.shape[:-1], *block.free_shape)))
        return params | {name: like(value, theta) for name, value in self.fixed.items()}

    def to_theta(self, params: Params) -> Array:
        """Convert parameters with leading axes to `(..., p)`. A row out of bounds is all NaN."""
        model = float_like(*params.values())
        xp, typed = namespace(model), {name: like(v, model) for name, v in params.items()}
        with np.errstate(all="ignore"):
            released = {name: block.release(typed) for name, block in self.layout.blocks.items()}
            theta = self.layout.flatten(released, model)
        if self.origin is not None:
            theta = (theta - like(self.origin, theta)) / like(self.unit, theta)
        return or_else(xp.all(xp.isfinite(theta), axis=-1, keepdims=True), theta, xp.nan)

    def limits(self, ranges: Params) -> tuple[Array, Array] | None:
        """Convert `{name: (low, high)}`, for parameters within intervals, to limits on θ."""
        if not ranges.keys() & self.layout.blocks.keys():
            return None
        if self.origin is None:
            return replace(self, origin=np.zeros(self.size), unit=np.ones(self.size)).limits(ranges)
        xp, ends = namespace(self.origin), []
        for side, open_end in enumerate((-math.inf, math.inf)):
            parts = {}
            for name, block in self.layout.blocks.items():
                parts[name] = like(np.full(block.free_shape, open_end), self.origin)
                if (end := ranges.get(name, (None, None))[side]) is not None:
                    parts[name] = block.release({name: end + xp.zeros_like(parts[name])})
            ends.append((self.layout.flatten(parts, self.origin) - self.origin) / self.unit)
        return ends[0], ends[1]
