"""An interval, and a smooth increasing map between it and the real line."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, clip, epsilon, indices_like, like, namespace, or_else
from cgof._arrays.backend import to_host


class Support:
    """The interval from `low` to `high`: a log map with one finite end, a logit map with two.

    An end is None, a number, or an array that broadcasts against the last axes of the values.
    Both are constants, stored as NumPy arrays, and infinite where the interval is open-ended.
    """

    kind = "box"

    def __init__(self, low: Any = None, high: Any = None) -> None:
        self.low, self.high = map(np.array, np.broadcast_arrays(_end(low, -1), _end(high, 1)))
        if not np.all(self.low < self.high):
            raise ValueError(f"low must be below high, but they are {low} and {high}")
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        self.limited: HostArray = np.asarray(has_low | has_high)
        self.bounded = bool(self.limited.any())
        kinds = {
            "free": ~self.limited,
            "above": has_low & ~has_high,
            "below": ~has_low & has_high,
            "between": has_low & has_high,
        }
        self._kinds = {kind: mask for kind, mask in kinds.items() if mask.any()}

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # A model's pickle keys its compiled code, so it must not change as values are cached.
        return type(self), (self.low, self.high)

    @cached_property
    def middle(self) -> HostArray:
        """A point well inside."""
        return np.asarray(self.from_real_line(np.zeros(self.low.shape)))

    @property
    def box(self) -> "Support":
        """The box around the support, in which differences are taken column by column."""
        return self

    def project(self, x: Array) -> Array:
        """Put points of that box on the support."""
        return x

    def contains(self, x: Array) -> Array:
        """Flag the finite values in the closed interval."""
        return (x >= like(self.low, x)) & (x <= like(self.high, x)) & namespace(x).isfinite(x)

    def inner_ends(self, precision: float, steps: float = 1.0) -> tuple[HostArray, HostArray]:
        """Return the ends, moved inwards by some rounding steps of a float type."""
        # The least gap leaves room to divide by the distance to an end at zero.
        kind, least = ("float64", 1e-300) if precision < 1e-10 else ("float32", 1e-30)

        def moved(end: HostArray, inwards: float) -> HostArray:
            rounded = np.nan_to_num(end, posinf=0.0, neginf=0.0).astype(kind)
            gap = np.abs(np.nextafter(rounded, inwards * np.inf) - rounded).astype(float)
            return np.asarray(end + inwards * np.maximum(steps * gap, least))

        with np.errstate(under="ignore"):
            return moved(self.low, 1.0), moved(self.high, -1.0)

    def clip(self, x: Array, precision: float | None = None, steps: float = 1.0) -> Array:
        """Move values into the open interval, as their float type sees it. NaN stays NaN."""
        return clip(x, *self.inner_ends(precision or epsilon(x), steps)) if self.bounded else x

    def clip_counts(self, x: Array) -> Array:
        """Move whole numbers to the nearest that lie in the interval."""
        return clip(x, np.ceil(self.low), np.floor(self.high))

    def to_real_line(self, x: Array) -> Array:
        """Return z, which is infinite on an end and NaN outside."""
        xp = namespace(x)
        return self._by_kind(
            x,
            free=lambda x, low, high: x,
            above=lambda x, low, high: xp.log(x - low),
            below=lambda x, low, high: -xp.log(high - x),
            between=lambda x, low, high: xp.log(x - low) - xp.log(high - x),
        )

    def from_real_line(self, z: Array) -> Array:
        xp = namespace(z)
        return self._by_kind(
            z,
            free=lambda z, low, high: z,
            above=lambda z, low, high: low + xp.exp(z),
            below=lambda z, low, high: high - xp.exp(-z),
            between=lambda z, low, high: low * sigmoid(-z) + high * sigmoid(z),
        )

    def stretch(self, x: Array) -> Array:
        """Return dx/dz for each element."""
        return self._by_kind(
            x,
            free=lambda x, low, high: namespace(x).ones_like(x),
            above=lambda x, low, high: x - low,
            below=lambda x, low, high: high - x,
            between=lambda x, low, high: (x - low) * (high - x) / (high - low),
        )

    def log_stretch(self, x: Array) -> Array:
        """Return what the map adds to the log density of `(..., d)` points."""
        xp = namespace(x)
        return xp.sum(xp.log(self.stretch(x)), axis=-1)

    def pull_back(self, x: Array, gradients: Array) -> Array:
        """Turn gradients in x into gradients in z."""
        return gradients * self.stretch(x) if self.bounded else gradients

    def score_on_real_line(self, x: Array, scores: Array) -> Array:
        """Turn the scores of the density of x into those of the density of z."""
        if not self.bounded:
            return scores
        xp = namespace(x)
        of_stretch = self._by_kind(
            x,
            free=lambda x, low, high: xp.zeros_like(x),
            above=lambda x, low, high: xp.ones_like(x),
            below=lambda x, low, high: -xp.ones_like(x),
            between=lambda x, low, high: ((high - x) - (x - low)) / (high - low),
        )
        return self.pull_back(x, scores) + of_stretch

    def _by_kind(self, values: Array, **formulas: Callable[..., Array]) -> Array:
        """Apply to each element the formula for its kind of interval."""
        if len(self._kinds) == 1:
            ends = (like(e, values) if e.ndim else float(e) for e in (self.low, self.high))
            return formulas[next(iter(self._kinds))](values, *ends)
        xp, result = namespace(values), values
        for kind, mask in self._kinds.items():
            # Other elements get harmless stand-ins, since an unused infinity spoils a gradient.
            low, high = np.where(mask, self.low, 0.0), np.where(mask, self.high, 1.0)
            chosen = indices_like(mask, values)
            safe = or_else(chosen, values, 0.5)
            found = formulas[kind](safe, like(low, values), like(high, values))
            result = xp.where(chosen, found, result)
        return result


def _end(end: Any, side: int) -> HostArray:
    if isinstance(end, list | tuple):
        return np.array([_end(item, side) for item in end])
    return np.array(side * np.inf if end is None else to_host(end), dtype=float)


def softplus(z: Array) -> Array:
    xp = namespace(z)
    return xp.logaddexp(xp.zeros_like(z), z)


def sigmoid(z: Array) -> Array:
    return namespace(z).exp(-softplus(-z))
