"""Scores on the real line, from a user's score or log density."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cgof._arrays import HostArray
from cgof.models._support import Support
from cgof.models._user.differences import Differenced
from cgof.models._user.evaluation import Evaluation, agree
from cgof.models._user.parameters import Batched, WithTangents, aligned
from cgof.models._user.part import DOUBLE, Part

_ELEMENTS = 2**20
_STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_USUAL_STEP = 1e-4


def points_at(z: HostArray, support: Support, dtype: str) -> tuple[HostArray, HostArray]:
    """Return the points x inside the support that a float type can hold, and their exact z."""
    with np.errstate(all="ignore"):
        x = support.clip(support.from_real_line(z), dtype).astype(dtype).astype(float)
    return x, support.to_real_line(x)


@dataclass(frozen=True, eq=False)
class Stencil:
    """Central differences in z, with steps in proportion to the spread of the data."""

    support: Support
    dtype: str
    centre: HostArray
    spread: HostArray
    step: float = _USUAL_STEP
    precision: float = DOUBLE
    """The relative error of the resulting derivatives."""

    @classmethod
    def calibrated(
        cls, function: Callable[[HostArray], HostArray], part: Part, support: Support, x: HostArray
    ) -> "Stencil":
        """Take the usual step if it is accurate at `(n, d)` points, and else the most stable."""
        z = support.to_real_line(support.clip(x))
        centre = np.median(z, axis=0)
        deviations = abs(z - centre)
        spread = np.median(deviations, axis=0)
        spread = np.where(spread > 0, spread, deviations.mean(axis=0))
        stencil = cls(support, part.dialect.dtype, centre, np.where(spread > 0, spread, 1.0))
        slopes = [replace(stencil, step=step).gradient(function, z[None]) for step in _STEPS]
        with np.errstate(all="ignore"):
            gaps = [
                np.quantile(abs(a - b) / (abs(a).mean(axis=-2, keepdims=True) + 1e-300), 0.75)
                for a, b in itertools.pairwise(slopes)
            ]
        gaps = list(np.nan_to_num(gaps, nan=np.inf))
        if part.precision == DOUBLE and gaps[_STEPS.index(_USUAL_STEP)] < 1e-7:
            return replace(stencil, precision=10 * DOUBLE / _USUAL_STEP)
        # In single precision the small steps are all rounded up alike, and agree for no reason.
        best = int(np.argmin(gaps if part.precision == DOUBLE else gaps[:2]))
        precision = np.clip(gaps[best] / 10, part.precision / _STEPS[best], 1e-4)
        return replace(stencil, step=_STEPS[best], precision=float(precision))

    def gradient(self, function: Callable[[HostArray], HostArray], z: HostArray) -> HostArray:
        """Differentiate a map from `(batch, n, d)` to `(batch, n, k)`: `(batch, k, n, d)`."""
        return self.apply(function, *self.points(z))

    def points(self, z: HostArray) -> tuple[HostArray, HostArray]:
        """Return all the points of the differences, `(batch, 2 d n, d)`, and their widths."""
        batch, n, d = z.shape
        x, z = points_at(z, self.support, self.dtype)
        with np.errstate(all="ignore"):
            resolution = np.spacing(abs(x).astype(self.dtype)) / np.exp(
                self.support.log_jacobian(z)
            )
        steps = np.maximum(
            self.step * np.maximum(self.spread, abs(z - self.centre)), 2 * resolution
        )
        ahead, z_ahead = points_at(z + steps, self.support, self.dtype)
        behind, z_behind = points_at(z - steps, self.support, self.dtype)
        points = np.tile(x[:, None, None], (1, 2, d, 1, 1))
        for axis in range(d):
            points[:, 0, axis, :, axis] = ahead[..., axis]
            points[:, 1, axis, :, axis] = behind[..., axis]
        return points.reshape(batch, 2 * d * n, d), z_ahead - z_behind

    @staticmethod
    def apply(
        function: Callable[[HostArray], HostArray], points: HostArray, widths: HostArray
    ) -> HostArray:
        values = function(points)
        _, n, d = widths.shape
        values = values.reshape(len(values), 2, d, n, values.shape[-1])
        with np.errstate(all="ignore"):
            return np.asarray((values[:, 0] - values[:, 1]).transpose(0, 3, 2, 1) / widths[:, None])


@dataclass(frozen=True, eq=False)
class ScoresInX:
    """Scores that are known in x, carried to the real line."""

    values: Batched
    tangents: WithTangents
    support: Support
    dtype: str

    def __call__(self, theta: HostArray, z: HostArray) -> HostArray:
        x, z = points_at(z, self.support, self.dtype)
        with np.errstate(all="ignore"):
            return np.asarray(self.support.score_on_real_line(z, self.values(theta, x)))

    def with_tangents(self, theta: HostArray, z: HostArray) -> tuple[HostArray, HostArray]:
        x, z = points_at(z, self.support, self.dtype)
        scores, tangents = self.tangents(theta, x)
        with np.errstate(all="ignore"):
            if self.support.bounded:
                tangents = tangents * np.exp(self.support.log_jacobian(z))[:, None]
            return self.support.score_on_real_line(z, scores), tangents


@dataclass(frozen=True, eq=False)
class ScoresByDifferences:
    log_density: Batched
    stencil: Stencil
    capped: HostArray

    def __call__(self, theta: HostArray, z: HostArray) -> HostArray:
        return self._in_blocks(theta, z, tangents=False)[0]

    def with_tangents(self, theta: HostArray, z: HostArray) -> tuple[HostArray, HostArray]:
        return self._in_blocks(theta, z, tangents=True)

    def _in_blocks(
        self, theta: HostArray, z: HostArray, *, tangents: bool
    ) -> tuple[HostArray, HostArray]:
        theta, z = aligned(theta, z)
        batch, n, d = z.shape
        scores = np.empty(z.shape)
        slopes = np.empty((batch, theta.shape[1] if tangents else 0, n, d))
        length = max(1, _ELEMENTS // (2 * d * d))
        count = max(1, length // n)
        for first, start in itertools.product(range(0, batch, count), range(0, n, length)):
            rows, span = slice(first, first + count), slice(start, start + length)
            # The points are laid out once, for all the values of theta that follow.
            block = partial(self._block, *self.stencil.points(z[rows, span]))
            labels = np.arange(len(theta[rows]))
            if tangents:
                differenced = Differenced(block, self.capped, self.stencil.precision)
                scores[rows, span], slopes[rows, :, span] = differenced(theta[rows], labels)
            else:
                scores[rows, span] = block(theta[rows], labels)
        return scores + jacobian_scores(self.stencil.support, z), slopes

    def _block(
        self, points: HostArray, widths: HostArray, theta: HostArray, rows: HostArray
    ) -> HostArray:
        return Stencil.apply(partial(self.log_density, theta), points[rows], widths[rows])[:, 0]


Scores = ScoresInX | ScoresByDifferences


def jacobian_scores(support: Support, z: HostArray) -> HostArray:
    with np.errstate(all="ignore"):
        return np.asarray(support.score_on_real_line(z, np.zeros_like(z)))


def given_scores(score: Evaluation, support: Support) -> Scores:
    tangents = score.tangents(score.values, score.part.precision)
    return ScoresInX(score.values, tangents, support, score.part.dialect.dtype)


def derived_scores(density: Evaluation, support: Support) -> Scores:
    """Differentiate a log density by its library if differences confirm that, else by them."""
    part, theta, x = density.part, density.theta, density.x
    looped = partial(_one_set, part, density.parameters.one(theta[0]))
    stencil = Stencil.calibrated(looped, part, support, x[0, :256])
    z = support.to_real_line(support.clip(x[:, :256]))
    expected = stencil.gradient(looped, z)[:, 0] / np.exp(support.log_jacobian(z))
    tolerance = density.tolerance + 100 * stencil.precision
    traced = density.traced(
        lambda trial: agree(trial(theta, x)[:, :256], expected, tolerance), in_x=True
    )
    if traced is None:
        return ScoresByDifferences(density.values, stencil, density.parameters.coordinates.capped)
    tangents = density.tangents(traced, part.precision, in_x=True)
    return ScoresInX(traced, tangents, support, part.dialect.dtype)


def _one_set(part: Part, params: dict[str, HostArray], x: HostArray) -> HostArray:
    return part.or_nan(params, x[0])[None]
