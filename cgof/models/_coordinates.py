"""Unconstrained coordinates `theta` for a dict of bounded parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, indices_like, namespace
from cgof._backend import to_host
from cgof.models._support import Support

_NUDGE = 1e-12
"""How far a value on a bound is moved inside, relative to its scale."""

_ROUNDING = 1e-5
"""The error allowed in a sum or a symmetry, which single precision can cause."""


@dataclass(frozen=True, eq=False)
class _Interval:
    """Each element between its own bounds."""

    shape: tuple[int, ...]
    ends: Support

    @property
    def free_shape(self) -> tuple[int, ...]:
        return self.shape

    @property
    def capped(self) -> HostArray:
        return self.ends.limited

    def constrain(self, free: Array) -> Array:
        return self.ends.from_real_line(free)

    def release(self, value: HostArray) -> HostArray:
        low, high = self.ends.low, self.ends.high
        scale = np.where(np.isfinite(high - low), high - low, 1.0)
        value = np.where(value == low, low + _NUDGE * np.maximum(scale, abs(low)), value)
        value = np.where(value == high, high - _NUDGE * np.maximum(scale, abs(high)), value)
        return np.asarray(self.ends.to_real_line(value))


@dataclass(frozen=True)
class _PositiveDefinite:
    """The logarithm of the Cholesky factor's diagonal, then the entries below it by rows."""

    shape: tuple[int, ...]

    @property
    def free_shape(self) -> tuple[int, ...]:
        return (*self.shape[:-2], self.shape[-1] * (self.shape[-1] + 1) // 2)

    @property
    def capped(self) -> HostArray:
        return np.arange(self.free_shape[-1]) < self.shape[-1]

    def constrain(self, free: Array) -> Array:
        xp, side, size = namespace(free), self.shape[-1], self.free_shape[-1]
        parts = [xp.exp(free[..., :side]), free[..., side:], xp.zeros_like(free[..., :1])]
        places = np.full((side, side), size)
        places[np.diag_indices(side)] = np.arange(side)
        places[np.tril_indices(side, -1)] = np.arange(side, size)
        entries = xp.take(
            xp.concat(parts, axis=-1), indices_like(places.ravel(), free), axis=free.ndim - 1
        )
        factor = xp.reshape(entries, (*free.shape[:-1], side, side))
        return factor @ xp.matrix_transpose(factor)

    def release(self, value: HostArray) -> HostArray:
        factor = _cholesky(value)
        diagonal = np.diagonal(factor, axis1=-2, axis2=-1)
        rows, columns = np.tril_indices(self.shape[-1], -1)
        free = np.concat([np.log(diagonal), factor[..., rows, columns]], axis=-1)
        spread = np.sqrt(np.diagonal(value, axis1=-2, axis2=-1))
        allowed = _ROUNDING * spread[..., :, None] * spread[..., None, :]
        symmetric = np.all(abs(value - value.mT) <= allowed, axis=(-2, -1))
        return np.where(symmetric[..., None], free, np.nan)


@dataclass(frozen=True)
class _Simplex:
    """The logarithms of the weights over the last weight, along the last axis."""

    shape: tuple[int, ...]

    @property
    def free_shape(self) -> tuple[int, ...]:
        return (*self.shape[:-1], self.shape[-1] - 1)

    @property
    def capped(self) -> HostArray:
        return np.array(True)

    def constrain(self, free: Array) -> Array:
        xp = namespace(free)
        last = xp.zeros_like(xp.sum(free, axis=-1, keepdims=True))
        logits = xp.concat([free, last], axis=-1)
        weights = xp.exp(logits - xp.max(logits, axis=-1, keepdims=True))
        return weights / xp.sum(weights, axis=-1, keepdims=True)

    def release(self, value: HostArray) -> HostArray:
        logs = np.log(np.where(value == 0, _NUDGE, value))
        sums_to_one = abs(value.sum(axis=-1, keepdims=True) - 1) <= _ROUNDING
        return np.where(sums_to_one, logs[..., :-1] - logs[..., -1:], np.nan)


_Block = _Interval | _PositiveDefinite | _Simplex


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The map between free parameters and `theta`, which holds them flattened and in order."""

    blocks: dict[str, _Block]

    @classmethod
    def of(cls, example: Params, bounds: Mapping[str, Any] | None = None) -> "Coordinates":
        """Take the names and shapes of `example`. Bounds on other names are ignored."""
        shapes = {name: to_host(value).shape for name, value in example.items()}
        return cls({name: _block(name, shapes[name], (bounds or {}).get(name)) for name in shapes})

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: block.shape for name, block in self.blocks.items()}

    @property
    def spans(self) -> dict[str, slice]:
        """Where each parameter lies in `theta`."""
        spans, start = {}, 0
        for name, block in self.blocks.items():
            spans[name] = slice(start, start + math.prod(block.free_shape))
            start = spans[name].stop
        return spans

    @property
    def size(self) -> int:
        return sum(math.prod(block.free_shape) for block in self.blocks.values())

    @property
    def capped(self) -> HostArray:
        """Flags the coordinates that are logs or logits."""
        flags = [np.broadcast_to(b.capped, b.free_shape).ravel() for b in self.blocks.values()]
        return np.concat([np.zeros(0, dtype=bool), *flags])

    def to_params(self, theta: Array) -> Params:
        """Convert `(..., p)` to parameters with the same leading axes, in any library."""
        xp, params = namespace(theta), {}
        for name, span in self.spans.items():
            block = self.blocks[name]
            free = xp.reshape(theta[..., span], (*theta.shape[:-1], *block.free_shape))
            params[name] = block.constrain(free)
        return params

    def to_theta(self, params: Params) -> HostArray:
        """Convert parameters with leading axes to `(..., p)`; a row out of bounds is all NaN."""
        parts = [np.zeros(0)]
        for name, block in self.blocks.items():
            value = np.asarray(to_host(params[name]), dtype=float)
            leading = value.shape[: value.ndim - len(block.shape)]
            with np.errstate(all="ignore"):
                parts.append(block.release(value).reshape(*leading, math.prod(block.free_shape)))
        batch = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        theta = np.concat([np.broadcast_to(p, (*batch, p.shape[-1])) for p in parts], axis=-1)
        return np.where(np.isfinite(theta).all(axis=-1, keepdims=True), theta, np.nan)


def _block(name: str, shape: tuple[int, ...], bound: Any) -> _Block:
    if not isinstance(bound, str):
        ends = Support(*(() if bound is None else bound))
        try:
            np.broadcast_to(ends.low, shape)
        except ValueError:
            raise ValueError(
                f"The bounds of {name!r} have shape {ends.low.shape}, but the parameter has "
                f"shape {shape}. Give one number for each end, or one for each element."
            ) from None
        return _Interval(shape, ends)
    if bound == "simplex" and shape:
        return _Simplex(shape)
    if bound == "positive_definite" and len(shape) >= 2 and shape[-1] == shape[-2]:
        return _PositiveDefinite(shape)
    raise ValueError(
        f"bounds[{name!r}] = {bound!r} does not suit a parameter of shape {shape}. Use "
        "'positive_definite' for a square matrix, 'simplex' for a vector, or (low, high)."
    )


def _cholesky(matrices: HostArray) -> HostArray:
    """Factor each matrix, with NaN for one that is not positive definite."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.full_like(matrices, np.nan)
        return np.stack([_cholesky(matrix) for matrix in matrices])
