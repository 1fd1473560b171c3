"""An interval, and a smooth increasing map between it and the real line."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, indices_like, like, namespace
from cgof._backend import to_host

# Leaves room to divide by the distance to an end at zero without overflow.
_SMALLEST_GAP = {"float64": 1e-300, "float32": 1e-30}


@dataclass(frozen=True, eq=False)
class Support:
    """The interval from `low` to `high`: a log map with one finite end, a logit map with two.

    An end is None, a number, or an array that broadcasts against the last axes of the values.
    Both are stored as NumPy arrays, infinite where the interval is open-ended.
    """

    low: Any = None
    high: Any = None

    def __post_init__(self) -> None:
        low, high = np.broadcast_arrays(_end(self.low, -np.inf), _end(self.high, np.inf))
        if not np.all(low < high):
            raise ValueError(f"low must be below high, but they are {self.low} and {self.high}")
        object.__setattr__(self, "low", low.copy())
        object.__setattr__(self, "high", high.copy())

    @property
    def limited(self) -> HostArray:
        """Flags the elements that have a finite end."""
        return np.asarray(np.isfinite(self.low) | np.isfinite(self.high))

    @property
    def bounded(self) -> bool:
        return bool(self.limited.any())

    def contains(self, x: HostArray) -> HostArray:
        """Flag the finite values in the closed interval."""
        return np.asarray((x >= self.low) & (x <= self.high) & np.isfinite(x))

    def clip(self, x: HostArray, dtype: str = "float64") -> HostArray:
        """Move host values into the open interval, as a float type sees it. NaN stays NaN."""
        if not self.bounded:
            return x
        gap = _SMALLEST_GAP[dtype]
        low = np.maximum(np.nextafter(self.low.astype(dtype), np.inf), self.low + gap)
        high = np.minimum(np.nextafter(self.high.astype(dtype), -np.inf), self.high - gap)
        return np.asarray(np.clip(x, low, high))

    def to_real_line(self, x: Array) -> Array:
        """Return z, which is infinite on an end and NaN outside."""
        xp = namespace(x)
        with np.errstate(all="ignore"):
            return self._by_kind(
                x,
                free=lambda x: x,
                above=lambda x, low: xp.log(x - low),
                below=lambda x, high: -xp.log(high - x),
                between=lambda x, low, high: xp.log(x - low) - xp.log(high - x),
            )

    def from_real_line(self, z: Array) -> Array:
        xp = namespace(z)
        return self._by_kind(
            z,
            free=lambda z: z,
            above=lambda z, low: low + xp.exp(z),
            below=lambda z, high: high - xp.exp(-z),
            between=lambda z, low, high: low * _sigmoid(-z) + high * _sigmoid(z),
        )

    def log_jacobian(self, z: Array) -> Array:
        """Return log dx/dz for each element."""
        xp = namespace(z)
        return self._by_kind(
            z,
            free=xp.zeros_like,
            above=lambda z, low: z,
            below=lambda z, high: -z,
            between=lambda z, low, high: xp.log(high - low) - _softplus(z) - _softplus(-z),
        )

    def score_on_real_line(self, z: Array, scores_in_x: Array) -> Array:
        """Return the scores of the density of z, given those of x at the same points."""
        if not self.bounded:
            return scores_in_x
        xp = namespace(z)
        jacobian_score = self._by_kind(
            z,
            free=xp.zeros_like,
            above=lambda z, low: xp.ones_like(z),
            below=lambda z, high: -xp.ones_like(z),
            between=lambda z, low, high: -xp.tanh(z / 2),
        )
        return scores_in_x * xp.exp(self.log_jacobian(z)) + jacobian_score

    def _by_kind(self, values: Array, **formulas: Callable[..., Array]) -> Array:
        """Apply to each element the formula for its kind of interval."""
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        kinds = {
            "free": (~has_low & ~has_high, ()),
            "above": (has_low & ~has_high, (0,)),
            "below": (~has_low & has_high, (1,)),
            "between": (has_low & has_high, (0, 1)),
        }
        xp, result = namespace(values), values
        for kind, (mask, used) in kinds.items():
            if not mask.any():
                continue
            # Other elements get harmless stand-ins, since an unused infinity spoils a gradient.
            both = np.where(mask, self.low, 0.0), np.where(mask, self.high, 1.0)
            ends = [like(both[side], values) for side in used]
            if mask.all():
                return formulas[kind](values, *ends)
            chosen = indices_like(mask, values)
            safe = xp.where(chosen, values, xp.full_like(values, 0.5))
            result = xp.where(chosen, formulas[kind](safe, *ends), result)
        return result


def _end(end: Any, open_end: float) -> HostArray:
    if isinstance(end, list | tuple):
        return np.array([_end(item, open_end) for item in end])
    return np.array(open_end if end is None else to_host(end), dtype=float)


def _softplus(z: Array) -> Array:
    xp = namespace(z)
    return xp.logaddexp(xp.zeros_like(z), z)


def _sigmoid(z: Array) -> Array:
    return namespace(z).exp(-_softplus(-z))
