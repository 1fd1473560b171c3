"""Derivatives in `theta` by central differences, whose steps adapt to each row and coordinate."""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray
from cgof.models._user.parameters import Batched, aligned, finite_rows

_ATTEMPTS = 6
_LARGEST_CHANGE = 1e3
"""The most by which one attempt changes a step."""


@dataclass(frozen=True, eq=False)
class Differenced:
    """A batched function with its derivatives.

    The three values of a central difference show its two errors: rounding, which falls as the
    step grows, and curvature, which rises. A step is revised until their sum is small, so no
    scale has to be known in advance.
    """

    function: Batched
    capped: HostArray
    precision: float
    """The relative error in the function's values."""

    def __call__(self, theta: HostArray, x: HostArray) -> tuple[HostArray, HostArray]:
        theta, x = aligned(theta, x)
        values = self.function(theta, x)
        tangents = np.empty((len(theta), theta.shape[1], *values.shape[1:]))
        for axis in range(theta.shape[1]):
            tangents[:, axis] = self.along(axis, theta, x, values)[0]
        return values, tangents

    def along(
        self, axis: int, theta: HostArray, x: HostArray, values: HostArray
    ) -> tuple[HostArray, HostArray]:
        """Return the derivatives in one coordinate, and each row's relative error."""
        size = abs(theta[:, axis])
        scale = np.where(self.capped[axis] | (size == 0), 1.0, size)
        steps = 4 * self.precision ** (1 / 3) * scale
        widest = 0.25 if self.capped[axis] else np.inf
        tolerance = min(3e3 * self.precision ** (2 / 3), 0.1 * self.precision ** (1 / 3))
        best, errors = np.full_like(values, np.nan), np.full(len(theta), np.inf)
        rows = np.flatnonzero(finite_rows(values))
        for _ in range(_ATTEMPTS):
            if not rows.size:
                break
            inputs = x if len(rows) == len(x) else x[rows]
            with np.errstate(all="ignore"):
                slopes, rounding, bending = self._attempt(
                    axis, theta[rows], inputs, values[rows], steps[rows]
                )
                change = np.nan_to_num(np.cbrt(rounding / bending), nan=0.0)
            better = np.minimum(rounding + bending, 1.0) < errors[rows]
            best[rows[better]] = slopes[better]
            errors[rows[better]] = np.minimum(rounding + bending, 1.0)[better]
            change = np.clip(change, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
            revised = np.minimum(steps[rows] * change, widest)
            moved = abs(np.log2(revised / steps[rows])) > 1
            steps[rows] = revised
            rows = rows[moved & (errors[rows] > tolerance)]
        # What is left of a parameter without effect is noise, which a fit must not follow.
        best[(errors > 0.5) & np.isfinite(errors)] = 0.0
        return best, errors

    def _attempt(
        self, axis: int, theta: HostArray, x: HostArray, values: HostArray, steps: HostArray
    ) -> tuple[HostArray, HostArray, HostArray]:
        ahead, behind = theta.copy(), theta.copy()
        steps = np.maximum(steps, 2 * self.precision * abs(theta[:, axis]))
        ahead[:, axis] += steps
        behind[:, axis] -= steps
        after, before = self.function(ahead, x), self.function(behind, x)
        slopes = (after - before) / (ahead - behind)[:, axis, None, None]
        rise, bend = _size(after - before), _size(after - 2 * values + before)
        noise = self.precision * _size(values) + 1e-300
        flat = (rise <= noise) & (bend <= 4 * noise)
        rounding = np.where(flat, 1.0, noise / np.maximum(rise, noise))
        return slopes, rounding, np.where(flat, 0.0, (bend / rise) ** 2)


def _size(values: HostArray) -> HostArray:
    return np.asarray(abs(values).sum(axis=(1, 2)))
