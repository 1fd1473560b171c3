"""The exact likelihood of a regression with stationary ARMA errors, for a batch of series at once.

The errors follow φ(B)·w = θ(B)·ε. Apply φ(B) to all rows but the first P, its degree, and what is
left has a banded covariance σ²·L·Lᵀ (Ansley 1979). So L⁻¹ gives the standardised one-step errors,
as a Kalman filter would, and L gives a draw that starts in the stationary distribution. Both take
time linear in the rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cgof._arrays import HostArray
from cgof._arrays.gauss_newton import StepRules, gauss_newton
from cgof._arrays.geometry import Geometry, coordinate_geometry
from cgof._arrays.linear import solve_gram

_STEP = 1e-7
"""Of the forward differences. No partial autocorrelation may come nearer than this to ±1."""


class ArmaFit(NamedTuple):
    """Each array's first axis is the batch."""

    errors: HostArray
    """`(batch, m)` one-step errors, each scaled to have the variance of the noise."""
    slopes: HostArray
    """Those of the `inputs`, and then of the `design`."""
    scaled: HostArray
    """The errors times |L|^(1/m). With mean square s, the log likelihood is −m/2·log(2πe·s)."""


@dataclass(frozen=True, eq=False)
class Arma:
    """A row of `theta` has the coefficients of the four `lags` in turn, with statsmodels' signs."""

    lags: tuple[HostArray, ...]
    """Autoregressive, moving-average, and then the seasonal ones of each, all in rows."""
    design: HostArray
    """`(k, m)` covariates of the mean."""
    inputs: HostArray
    """`(j, n)` terms of the recursion itself, as a SARIMAX has its trend, from n ≥ m rows back."""

    def split(self, theta: HostArray) -> list[HostArray]:
        return np.split(theta, np.cumsum([len(each) for each in self.lags[:3]]), axis=-1)

    def polynomials(self, theta: HostArray) -> tuple[HostArray, HostArray]:
        """Return φ and θ, each with its seasonal factor multiplied in."""
        ar, ma, seasonal_ar, seasonal_ma = self.split(theta)
        return _product(-ar, -seasonal_ar, *self.lags[::2]), _product(
            ma, seasonal_ma, *self.lags[1::2]
        )

    def covariates(self, ar: HostArray) -> HostArray:
        """Return `(batch, j + k, m)`. An input acts a row later, and had always its first value."""
        design = np.broadcast_to(self.design, (len(ar), *self.design.shape))
        if not len(self.inputs):
            return design
        first = self.inputs[:, :1]
        changes = np.hstack([first, self.inputs[:, :-1]]) - first
        paths = np.array([recursion(each, changes) + first / each.sum() for each in ar])
        return np.concatenate([paths[..., -design.shape[-1] :], design], axis=1)

    def whiten(self, theta: HostArray, series: HostArray) -> ArmaFit:
        """Fit the slopes by generalised least squares. All is NaN where φ is not stationary."""
        (ar, ma), m = self.polynomials(theta), series.shape[-1]
        columns = np.concatenate([series[:, None], self.covariates(ar)], axis=1)
        white, degree, volumes = columns.copy(), ar.shape[1] - 1, np.empty((len(ar), 1))
        for lag in np.flatnonzero(ar.any(axis=0))[1:]:
            white[..., degree:] += ar[:, lag, None, None] * columns[..., degree - lag : m - lag]
        for each, volume, factor in zip(white, volumes, _factors(ar, ma, m), strict=True):
            head = each[:, : factor.shape[1]]
            head[:] = lapack.dtbtrs(factor, head.T, "L")[0].T
            volume[:] = np.log(factor[0]).sum()
        y, x = white[:, :1], white[:, 1:]
        slopes = solve_gram(np.nan_to_num(x @ x.mT), y @ x.mT)
        errors = (y - slopes @ x)[:, 0]
        return ArmaFit(errors, slopes[:, 0], errors * np.exp(volumes / m))

    def colour(self, theta: HostArray, noise: HostArray) -> HostArray:
        """Return the errors of one `(1, p)` member whose one-step errors are `noise`."""
        ar, ma = self.polynomials(theta)
        (factor,), mixed = _factors(ar, ma, noise.shape[-1]), noise.copy()
        rows, degree = factor.shape[1], ar.shape[1] - 1
        mixed[:, :rows] *= factor[0]
        for lag in range(1, len(factor)):
            mixed[:, lag:rows] += factor[lag, : rows - lag] * noise[:, : rows - lag]
        first = mixed[:, :degree].copy()  # The recursion must give these back as they are.
        for lag in range(1, degree):
            mixed[:, lag:degree] += ar[0, lag] * first[:, :-lag]
        return recursion(ar[0], mixed)

    def search(self, start: HostArray, series: HostArray, gain: float) -> tuple[HostArray, ...]:
        """Climb until the log likelihood has less than `gain` to rise.

        Return theta, the sum of the squares of `ArmaFit.scaled`, and whether each has converged.
        """

        def geometry(theta: HostArray, series: HostArray) -> Geometry:
            moves = _STEP * np.eye(1 + theta.shape[1], theta.shape[1], -1)
            found = np.stack([self.whiten(theta + move, series).scaled for move in moves], axis=1)
            found[:, 1:] = (found[:, 1:] - found[:, :1]) / _STEP
            return coordinate_geometry(found)

        options = {"tolerance": 2 * gain / series.shape[-1], "full_output": True, "steps": 100}
        # As for logarithms, a step far above 1 is never right.
        rules = StepRules(logarithmic=np.full(start.shape[1], 4.0) if start.size else None)
        return gauss_newton(geometry, start, args=(series,), _rules=rules, **options)  # type: ignore[arg-type]


def recursion(ar: HostArray, series: HostArray) -> HostArray:
    """Solve ar(B)·w = series along the last axis of a matrix, with zeros before the start."""
    return np.asarray(lapack.dtbtrs(np.tile(ar, (series.shape[1], 1)).T, series.T, "L")[0].T)


def _product(a: HostArray, b: HostArray, a_lags: HostArray, b_lags: HostArray) -> HostArray:
    ones, powers = np.ones((len(a), 1)), np.add.outer([0, *a_lags], [0, *b_lags]).ravel()
    terms = np.hstack([ones, a])[:, :, None] * np.hstack([ones, b])[:, None]
    return np.asarray(terms.reshape(len(a), -1) @ (powers[:, None] == np.arange(powers.max() + 1)))


def _is_stationary(ar: HostArray) -> HostArray:
    """Run Durbin's recursion backwards, to the partial autocorrelations."""
    inside = np.ones(len(ar), bool)
    while ar.shape[1] > 1:
        last = ar[:, -1:]
        inside &= np.abs(last[:, 0]) < 1 - _STEP
        ar = (ar - last * ar[:, ::-1])[:, :-1] / (1 - last * last)
    return inside


def _factors(ar: HostArray, ma: HostArray, m: int) -> Iterator[HostArray]:
    """Yield each L in LAPACK's banded form, or only its first rows if the rest are the identity's.

    The covariances are those of Brockwell and Davis (1991), sections 3.3 and 5.3.
    """
    degree, width = ar.shape[1] - 1, max(ar.shape[1], ma.shape[1])
    rows, stationary, k = m if ma.shape[1] > 1 else degree + 1, _is_stationary(ar), np.arange(width)
    # With zeros after the coefficients, an index that is negative or too large gives zero.
    phi, theta = np.zeros((2, len(ar), 2 * width))
    phi[:, 0], phi[stationary, : degree + 1], theta[:, : ma.shape[1]] = 1, ar[stationary], ma
    behind, ahead = k[:, None] - k, k[:, None] + k
    own = theta[:, :width, None]
    mixed = theta[:, ahead] @ np.linalg.solve(phi[:, behind], own)
    plain = np.linalg.solve(phi[:, behind] + phi[:, ahead] * (k > 0), mixed)
    heads = np.where(ahead[:degree] < degree, plain.mT, mixed.mT)
    for head, rest, is_valid in zip(heads, (theta[:, ahead] @ own).mT, stationary, strict=True):
        band = rest.repeat(rows, axis=0)
        band[:degree] = head
        factor, failure = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        yield factor if is_valid and not failure else factor * np.nan
