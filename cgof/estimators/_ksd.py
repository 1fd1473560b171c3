"""The KSD between data sets and the members of a model that has a score."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cgof._arrays import Array, Params, dot, identity, join, like, merge_last, namespace, or_else
from cgof._arrays.gauss_newton import penalised
from cgof._arrays.geometry import Geometry
from cgof._arrays.linear import invert_lower, multiply, scatter_factor
from cgof._arrays.loops import mean_over_rows
from cgof._arrays.summaries import mean
from cgof._arrays.trees import tree_map
from cgof._discrepancies import features
from cgof._discrepancies.moments import (
    STEIN_MOMENTS,
    Moment,
    flatness,
    shape_moments,
    unit_covariance,
)
from cgof._discrepancies.stein import SteinResidual
from cgof.estimators._closed_form import closed_form
from cgof.estimators._distance import Distance, FeatureTerms
from cgof.estimators._objective import Fits, Samples, for_each
from cgof.kernels._base import Kernel
from cgof.models._prepare.prepared import PreparedModel

_RESPONSE_SLOPES = 100_000
_TANGENT_ROWS = 2**16
"""The tangents only say what to project out, which this many rows settle."""
_NARROWEST = 1e-3
"""The least weight of a direction in which the scores hardly vary."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Ksd(Distance):
    """The kernel acts on the real line, to which a bounded support is mapped."""

    name = "ksd"
    whiten: bool = False
    """Whether each data set is given a zero mean and a unit covariance."""
    by_scores: bool = False
    """Whether, once it is fitted, the kernel's axes are turned to suit the scores."""

    def geometry(self, samples: Samples, theta: Array, tangents: bool = True) -> Geometry:
        if self.rank is not None:
            return super().geometry(samples, theta, tangents)
        scores = self.kernel_scores(samples, theta, tangents)
        return self.kernel_sums(_geometry, samples.points, *scores)  # type: ignore[no-any-return]

    def scores(self, theta: Array, x: Array) -> Array:
        """Return the scores of the density on the real line, `(batch, n, d)`."""
        return self.at(partial(scores_on_line, self.model), theta, x)

    def scores_and_tangents(self, theta: Array, x: Array) -> tuple[Array, Array]:
        return self.tangents.of(self.scores, theta, x)

    def kernel_scores(self, samples: Samples, theta: Array, tangents: bool) -> Any:
        """Return the scores on the kernel's scale, and their tangents if asked, or None."""
        wanted, scores, slopes = tangents and theta.shape[1] > 0, samples.scores, None
        if wanted:
            scores, slopes = self.scores_and_tangents(theta, samples.x)
        elif scores is None:
            scores = self.scores(theta, samples.x)
        if samples.whitening is None:
            return scores, slopes
        factor = samples.whitening[1]
        return multiply(scores, factor), multiply(slopes, factor[:, None, ...]) if wanted else None

    def response(self, samples: Samples, theta: Array) -> Array:
        _, n, d = samples.x.shape
        rows = int(np.clip(_RESPONSE_SLOPES // (d * max(1, theta.shape[1])), 100, 1000))
        return self.scores(theta, samples.x[:, : min(rows, n), :])

    def to_model(self, theta: Array) -> Array:
        """Convert the coordinates of this distance to the model's."""
        return theta

    @property
    def held(self) -> Any:
        flags = np.zeros(self.coordinates.size, dtype=bool)
        for name, span in self.coordinates.layout.spans.items():
            flags[span] = name in self.model.unseen_by_scores
        return flags

    def as_measured(self, x: Array) -> Array:
        return self.model.support.to_real_line(x)

    def locate(self, x: Array, unit: Array = None) -> Samples:
        z = self.as_measured(x)
        whitening = self._whitening(z) if self.whiten else None
        if unit is not None:
            whitening = like(self.shift, z) + 0 * unit, unit * identity(z.shape[2], z)
        points = self.to_points(z, whitening)
        landmarks = self.rank and features.choose_landmarks(points, self.rank)
        return Samples(x, points, landmarks=landmarks, whitening=whitening)

    def focused(self, samples: Samples, theta: Array) -> tuple[Samples, Samples]:
        """Return whitened samples with their scores: as they are, and as the kernels see them.

        A model's fine structure lies along its scores, and not along the data's spread. So the
        kernel's axes are those in which the scores have a round covariance, scaled so that the
        points keep their size. For a normal fit that is the data's own whitening.
        """
        samples = samples._replace(scores=self.scores(theta, samples.x))
        xp, (_, n, d), (centre, factor) = namespace(theta), samples.points.shape, samples.whitening
        if not self.by_scores or d == 1 or n <= d + 1:
            return samples, samples
        turn = scatter_factor(multiply(samples.scores, factor))
        size = xp.sqrt(xp.sum(turn * turn, axis=(1, 2), keepdims=True) / d)
        turn = or_else(size > 0, turn / size, 0.0) + _NARROWEST * identity(d, turn)
        turned = scatter_factor(invert_lower(turn) @ factor.mT) * d**0.5
        change = (invert_lower(turned) @ factor).mT
        return samples, samples._replace(
            points=samples.points @ change,
            landmarks=None if self.rank is None else samples.landmarks @ change,
            whitening=(centre, turned),
        )

    def moments(
        self, samples: Samples, theta: Array, wanted: tuple[Moment, ...]
    ) -> tuple[Array, ...]:
        scores, _ = self.kernel_scores(samples, theta, False)
        found = {m: STEIN_MOMENTS[m](samples.points, scores) for m in wanted if m in STEIN_MOMENTS}
        if len(found) < len(wanted):
            white = unit_covariance(scores)
            logs = -dot(white, white) / 2
            if self.model.log_density is not None:
                logs = self.at(self._logs_on_line, theta, samples.x)
            found |= shape_moments(logs, white) | {Moment.FLAT_SCORES: flatness(samples.scores)}
        return tuple(found[moment] for moment in wanted)

    def _logs_on_line(self, theta: Array, x: Array) -> Array:
        logs, support = (
            self.model.log_density(self.params(theta), for_each(theta, x)),
            self.model.support,
        )
        return logs + support.log_stretch(x) if support.bounded else logs

    def _whitening(self, z: Array) -> tuple[Array, Array]:
        """Return each set's mean, and a factor of its covariance."""
        xp, (_, n, d) = namespace(z), z.shape
        centre = mean(z, -2)
        spread = xp.sqrt(mean((z - centre) ** 2, -2))
        spread = or_else(spread > 0, spread, 1.0)
        # With too few rows for a covariance, only the columns' scales are used.
        if d == 1 or n <= d + 1:
            return centre, spread.mT * identity(d, z)
        # The floor keeps the factor invertible where a column repeats another.
        factor = scatter_factor((z - centre) / spread) + 1e-14 * identity(d, z)
        if not self.coordinates.size:
            # A fixed model takes data with a blank column, which must not be stretched without end.
            floor = 1e-4 * xp.max(xp.std(z, axis=-2, keepdims=True), axis=-1, keepdims=True)
            is_flat = (xp.abs(factor) <= 1e-10) & (identity(d, z) > 0)
            factor = xp.where(is_flat, floor / spread, factor)
        return centre, spread.mT * factor

    def _at(self, at: Array, x: Array, points: Array, scores: Array, tangents: Array) -> Array:
        return self.kernel_sums(_at, at, points, scores, tangents)

    def attach(self, samples: Samples) -> Samples:
        if self.rank is None:
            return samples
        return samples._replace(basis=self.landmark_basis(samples.landmarks, contrasts=False))

    def terms(self, samples: Samples, theta: Array, corrected: bool) -> Any:
        if self.rank is None:
            parts = (samples.points, *self.kernel_scores(samples, theta, corrected))
            return tuple(None if part is None else part[0, ...] for part in parts)

        def of_groups(x: Array, points: Array, scores: Array) -> Array:
            fields = self._at(samples.landmarks, x, points, scores, None)
            return _coordinates(fields, samples.basis)[:, 0, :]

        scores, _ = self.kernel_scores(samples, theta, False)
        terms = features.group_terms(
            of_groups, (samples.x, samples.points, scores), features.GROUPS
        )
        residual = namespace(terms).sum(terms, axis=0, keepdims=True)
        if not corrected:
            return FeatureTerms(residual, terms)
        rows = {"x": samples.x, "points": samples.points, "scores": samples.scores}
        some = tree_map(lambda a: a[:, : min(a.shape[1], _TANGENT_ROWS), :], rows)
        tangents = self.features(samples._replace(**some), theta, True)[0, 1:, :]
        return FeatureTerms(join([residual, tangents], -2), terms)

    @staticmethod
    def residual(kernel: Kernel, terms: Any) -> SteinResidual:
        points, scores, tangents = terms
        return SteinResidual(points, scores, kernel, tangents)

    def witness(self, samples: Samples, theta: Array, x: Array) -> Array:
        xp = namespace(x)
        points = self.to_points(self.as_measured(x[None, ...]), samples.whitening)
        inside = xp.all(xp.isfinite(points), axis=-1, keepdims=True)
        field = self._fields(samples, theta, False, or_else(inside, points, 0.0))[:, 0, ...]
        if samples.whitening is not None:
            field = field @ invert_lower(samples.whitening[1])
        return or_else(inside, field, xp.nan)[0, ...]

    def to_points(self, z: Array, whitening: Any) -> Array:
        if whitening is None:
            return z - like(self.shift, z)
        centre, factor = whitening
        return multiply(z - centre, invert_lower(factor).mT)

    def _fields(self, samples: Samples, theta: Array, tangents: bool, at: Array) -> Array:
        """Evaluate the residual, then its tangents if asked: `(batch, 1 + p, k, d)`."""

        def of_rows(x: Array, points: Array, known: Array = None) -> Array:
            scores = self.kernel_scores(samples._replace(x=x, scores=known), theta, tangents)
            return self._at(at, x, points, *scores)

        width = samples.x.shape[2] * (1 + tangents * theta.shape[1])
        known = () if samples.scores is None else (samples.scores,)
        return mean_over_rows(of_rows, (samples.x, samples.points, *known), width)

    def features(self, samples: Samples, theta: Array, tangents: bool) -> Array:
        return _coordinates(
            self._fields(samples, theta, tangents, samples.landmarks), samples.basis
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class NaturalKsd(Ksd):
    """The KSD of an exponential family in its natural parameters δ, in which it is quadratic.

    δ is measured from the member at which the model's own θ is zero.
    """

    def scores(self, theta: Array, x: Array) -> Array:
        return self.scores_and_tangents(theta, x)[0]

    def scores_and_tangents(self, theta: Array, x: Array) -> tuple[Array, Array]:
        xp, zero = namespace(x), self._zero(x)
        slopes = self.model.statistic_slopes(self._origin(x), x)
        change = xp.reshape(theta[:, None, :] @ merge_last(slopes), (-1, *slopes.shape[2:]))
        return Ksd.scores(self, zero[None, :], x) + change, for_each(theta, slopes)

    def to_model(self, theta: Array) -> Array:
        return self.coordinates.to_theta(self.model.from_natural(self._origin(theta), theta))

    def rules(self) -> Any:
        return super().rules()._replace(logarithmic=None, limits=None, exact_curvature=True)

    def solve(
        self, samples: Samples, near: Array, ridge: float, relative: bool
    ) -> tuple[Fits, Array]:
        """Return the minimum and Γ. Any `near` gives the same, but a close one is rounded least.

        A `relative` ridge is a share of the largest eigenvalue of each data set's Γ.
        """
        xp, near = namespace(near), for_each(samples.x, near)
        geometry = self.geometry(samples, near)
        if relative:
            gram = or_else(xp.isfinite(geometry.gram), geometry.gram, 0.0)
            ridge = ridge * xp.linalg.eigvalsh(gram)[:, -1:]
        change, _ = closed_form(penalised(geometry, near, ridge))
        return Fits(near + change, geometry.after(change)), geometry.gram

    def _zero(self, example: Array) -> Array:
        return like(np.zeros(self.coordinates.size), example)

    def _origin(self, example: Array) -> Params:
        return self.params(self._zero(example))


def scores_on_line(model: PreparedModel, theta: Array, x: Array) -> Array:
    x = for_each(theta, x)
    return model.support.score_on_real_line(x, model.score(model.coordinates.to_params(theta), x))


def _geometry(kernel: Kernel, x: Array, scores: Array, tangents: Array | None) -> Geometry:
    return SteinResidual(x, scores, kernel, tangents).geometry()


def _at(kernel: Kernel, points: Array, x: Array, scores: Array, tangents: Array | None) -> Array:
    return SteinResidual(x, scores, kernel, tangents).at(points)


def _coordinates(fields: Array, basis: Array) -> Array:
    """Turn fields at the landmarks, `(batch, c, rank, d)`, into `(batch, c, features)`."""
    xp, (batch, c, rank, _) = namespace(fields), fields.shape
    rows = xp.reshape(fields.mT, (basis.shape[0], -1, rank))  # one product, if all share a basis
    return xp.reshape(rows @ basis, (batch, c, -1))
