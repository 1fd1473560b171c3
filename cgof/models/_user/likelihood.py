"""Maximum likelihood for a batch of data sets at once."""

import numpy as np

from cgof._arrays import HostArray
from cgof.models._user.parameters import Batched, WithTangents, finite_rows

_ELEMENTS = 2**21
_ITERATIONS = 100
_HALVINGS = 25
_LONGEST_STEP = 2.0
"""In a coordinate that is a logarithm or a logit."""


class Likelihood:
    """BFGS from the outer product of gradients (BHHH), which makes it free of units.

    A row that stalls near a maximum, as at a kink, is finished by a search along the axes. Any
    other goes to `scipy.optimize`.
    """

    def __init__(
        self, log_density: Batched, tangents: WithTangents, capped: HostArray, precision: float
    ) -> None:
        self._log_density, self._tangents = log_density, tangents
        self._capped, self._precision = capped, precision

    def maximise(self, theta: HostArray, x: HostArray) -> HostArray:
        """Return the estimates from `(batch, p)` starts, with NaN for a fit that fails."""
        p = theta.shape[1]
        size = max(1, _ELEMENTS // (p * (p + x.shape[1])))
        with np.errstate(all="ignore"):
            chunks = [slice(start, start + size) for start in range(0, len(x), size)]
            return np.concat([self._maximise(theta[rows].copy(), x[rows]) for rows in chunks])

    def _maximise(self, theta: HostArray, x: HostArray) -> HostArray:
        distances, units = self._climb(theta, x)
        # A distance is the squared number of standard errors that are left to go.
        settled = distances <= self._tolerance
        near = np.flatnonzero(~settled & (distances < 0.5))
        theta[near], settled[near] = self._search_axes(theta[near], x[near], units[near])
        for row in np.flatnonzero(~settled):
            theta[row] = self._search_simplex(theta[row], x[row, None], units[row])
        return theta

    @property
    def _tolerance(self) -> float:
        return max(1e-13, (300 * self._precision) ** 2)

    def total(self, theta: HostArray, x: HostArray) -> HostArray:
        totals = self._log_density(theta, x).sum(axis=(1, 2))
        return np.where(np.isfinite(totals), totals, -np.inf)

    def _climb(self, theta: HostArray, x: HostArray) -> tuple[HostArray, HostArray]:
        """Move `theta` uphill in place; return the distances left and the standard errors."""
        batch, p = theta.shape
        distances, units = np.full(batch, np.inf), np.ones((batch, p))
        inverses, steps, previous = np.zeros((batch, p, p)), np.zeros((batch, p)), units * 0
        rows = np.flatnonzero(finite_rows(theta))
        for _ in range(_ITERATIONS):
            if not rows.size:
                break
            logs, slopes = self._tangents(theta[rows], x[rows])
            usable = finite_rows(logs) & finite_rows(slopes**2)
            rows, logs, slopes = rows[usable], logs[usable, :, 0], slopes[usable, :, :, 0]
            gradients = slopes.sum(axis=2)
            outer, units[rows] = _inverse_information(slopes)
            distances[rows] = np.einsum("bi,bij,bj->b", gradients, outer, gradients)
            updated = _bfgs(inverses[rows], steps[rows], previous[rows] - gradients)
            # Far from the maximum, the curvature that was met on the way misleads.
            trusted = finite_rows(updated) & (distances[rows] < 0.25 * x.shape[1])
            inverses[rows] = np.where(trusted[:, None, None], updated, outer)
            previous[rows] = gradients
            going = distances[rows] > self._tolerance
            rows, logs = rows[going], logs[going]
            directions = (inverses[rows] @ gradients[going, :, None])[..., 0]
            # The gain that a step promises must stand out from the rounding of the sum.
            visible = 100 * self._precision * abs(logs).sum(axis=1) / distances[rows]
            directions *= np.where(distances[rows] > 1, np.maximum(visible, 1), 1)[:, None]
            steps[rows] = self._line_search(theta[rows], x[rows], directions, logs, ~trusted[going])
            theta[rows] += steps[rows]
            rows = rows[np.any(abs(steps[rows]) > 1e-8 * units[rows], axis=1)]
        return distances, units

    def _line_search(
        self, theta: HostArray, x: HostArray, steps: HostArray, logs: HostArray, bold: HostArray
    ) -> HostArray:
        """Halve each step until it gains, and lengthen a `bold` one while that gains more."""
        room = _LONGEST_STEP / np.max(abs(steps) * self._capped, axis=1)
        lengths = np.minimum(1.0, room)
        best = logs.sum(axis=1) - self._precision * abs(logs).sum(axis=1)
        taken, rows = np.zeros(len(theta)), np.arange(len(theta))
        for attempt in range(_HALVINGS):
            if not rows.size:
                break
            totals = self.total(theta[rows] + lengths[rows, None] * steps[rows], x[rows])
            gains = totals > best[rows]
            best[rows[gains]], taken[rows[gains]] = totals[gains], lengths[rows[gains]]
            if attempt == 0:
                growing = gains & bold
            again = np.where(growing[rows], gains & (lengths[rows] < room[rows]), ~gains)
            lengths = np.where(growing, np.minimum(4 * lengths, room), lengths / 2)
            rows = rows[again]
        return taken[:, None] * steps

    def _search_axes(
        self, theta: HostArray, x: HostArray, units: HostArray
    ) -> tuple[HostArray, HostArray]:
        """Try steps along each axis, which shrink when they fail; say which rows came to rest."""
        widths = np.full(theta.shape, 0.05)
        best = self.total(theta, x)
        for _ in range(_ITERATIONS):
            for axis in range(theta.shape[1]):
                rows = np.flatnonzero(widths[:, axis] > 1e-6)
                for sign in (1, -1):
                    trial = theta[rows]
                    trial[:, axis] += sign * widths[rows, axis] * units[rows, axis]
                    totals = self.total(trial, x[rows])
                    gains = totals > best[rows] + 1e-12
                    theta[rows[gains]], best[rows[gains]] = trial[gains], totals[gains]
                    rows = rows[~gains]
                widths[rows, axis] /= 4
            if np.all(widths <= 1e-6):
                break
        return theta, np.all(widths <= 1e-6, axis=1)

    def _search_simplex(self, theta: HostArray, x: HostArray, units: HostArray) -> HostArray:
        from scipy.optimize import minimize  # slow to import, and seldom needed

        def loss(shift: HostArray) -> float:
            return -float(self.total((theta + shift * units)[None], x)[0])

        p = len(theta)
        units = np.where(self._capped, np.minimum(units, 1.0), units)
        shift, value = np.zeros(p), loss(np.zeros(p))
        if not self._precision * abs(value) < 0.1:
            return np.full(p, np.nan)  # any point would pass for a maximum
        # A simplex can collapse early, so only a restart that gains nothing shows a maximum.
        for _ in range(4):
            slack = max(1e-9, 10 * self._precision * abs(value))
            options = {"initial_simplex": shift + np.eye(p + 1, p, -1), "adaptive": p > 2}
            options |= {"xatol": 1e-5, "fatol": slack, "maxfev": 400 * p}
            found = minimize(loss, shift, method="Nelder-Mead", options=options)
            if value - found.fun <= max(1e-5, slack):
                return np.asarray(theta + found.x * units)
            shift, value = found.x, found.fun
        return np.full(p, np.nan)


def _inverse_information(slopes: HostArray) -> tuple[HostArray, HostArray]:
    """Invert the outer product of `(batch, p, n)` gradients; return also each axis's unit."""
    lengths = np.linalg.norm(slopes, axis=2)
    units = 1 / np.where(lengths > 0, lengths, 1.0)
    scaled = slopes * units[..., None]
    inverse = np.linalg.inv(scaled @ scaled.mT + 1e-9 * np.eye(slopes.shape[1]))
    return inverse * units[:, :, None] * units[:, None, :], units


def _bfgs(inverses: HostArray, steps: HostArray, changes: HostArray) -> HostArray:
    """Update inverse Hessians; NaN where the last step met no curvature of the right sign."""
    curvature = np.sum(steps * changes, axis=1)[:, None, None]
    curvature = np.where(curvature > 0, curvature, np.nan)
    left = np.eye(steps.shape[1]) - steps[:, :, None] * changes[:, None, :] / curvature
    return np.asarray(left @ inverses @ left.mT + steps[:, :, None] * steps[:, None, :] / curvature)
