"""The MMD to a model with a density and no simulator, which a reweighted pool stands for."""

from dataclasses import dataclass
from typing import Any

from cgof._arrays import Array, clip, join, like, merge_last, namespace
from cgof._arrays.backend import backend_of
from cgof._arrays.geometry import Geometry, coordinate_geometry
from cgof._arrays.summaries import log_sum_exp, mean
from cgof._discrepancies import features
from cgof._discrepancies.mmd import embedding
from cgof.estimators._mmd import Mmd
from cgof.estimators._objective import Samples
from cgof.estimators._pool import normalised, within_reach
from cgof.kernels._base import Kernel
from cgof.models._spaces import FiniteSupport

_LEAST_SHARE = 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class PoolMmd(Mmd):
    """Its landmarks are draws of the pool. They favour no data set, so all can share them."""

    pool: Any = None
    """It is drawn once the fit is known roughly."""
    hamming: bool = False
    """Whether the kernel sees only which columns of two rows differ."""

    @property
    def n_draws(self) -> int:
        return int(self.pool.x.shape[1])

    def to_points(self, x: Array, unit: Array = None) -> Array:
        support = self.model.support
        if self.hamming and isinstance(support, FiniteSupport):
            return support.one_hot(x)
        return super().to_points(x)

    def attach(self, samples: Samples) -> Samples:
        if self.pool is None:
            return samples
        draws = self.to_points(like(self.pool.x, samples.x))
        landmarks = samples.landmarks
        if landmarks is None:
            landmarks = features.choose_landmarks(draws, self.rank or draws.shape[1])
        return samples._replace(
            landmarks=landmarks,
            basis=self.landmark_basis(landmarks, contrasts=True),
            data_values=self.kernel_sums(embedding, samples.points, landmarks),
            pool_values=self.kernel_sums(_matrix, landmarks, draws),
        )

    def geometry(self, samples: Samples, theta: Array) -> Geometry:
        return coordinate_geometry(self.features(samples, theta, True))

    def value(self, samples: Samples, theta: Array) -> Array:
        return coordinate_geometry(self.features(samples, theta, False)).distance

    def response(self, samples: Samples, theta: Array) -> Array:
        ratios = self._log_ratios(theta, None)
        return ratios - mean(ratios)

    def embedding(self, samples: Samples, theta: Array, points: Array, tangents: bool) -> Array:
        values = samples.pool_values
        if points is not samples.landmarks:
            values = self.kernel_sums(_matrix, points, self.to_points(self.pool.x))
        if not tangents:
            return (self.weights(theta) @ values[0, ...])[:, None, :]
        ratios, slopes = self.tangents.of(lambda at: self._log_ratios(at, None), theta)
        weights = self._checked(normalised(ratios))[:, None, :]
        slopes = weights * (slopes - namespace(theta).sum(weights * slopes, axis=-1, keepdims=True))
        return join([weights, slopes], -2) @ values[0, ...]

    def model_terms(self, samples: Samples, theta: Array, count: int) -> Array:
        values = self.embedding(samples, theta, samples.landmarks, False)[0, ...]
        return features.group_shares(samples.x.shape[1], count, values) * values

    def weights(self, theta: Array) -> Array:
        return self._checked(normalised(self.at(self._log_ratios, theta, None)))

    def moments(self, samples: Samples, theta: Array, names: tuple[str, ...]) -> dict[str, Array]:
        """Compare the product of each two columns' indicators: the largest gaps count most."""
        xp, n, draws = namespace(theta), samples.x.shape[1], self.to_points(self.pool.x)
        centre = mean(draws, -2)

        def with_ones(points: Array) -> Array:
            return join([points - centre, xp.ones_like(points[..., :1])], -1)

        f, g = with_ones(draws)[0, ...], with_ones(samples.points)
        m, width = f.shape
        variances = (f * f).mT @ (f * f) / m - (f.mT @ f / m) ** 2

        def products(weights: Array) -> Array:
            return (f.mT * weights[:, None, :]) @ f

        expected = backend_of(f).map(products, (self.weights(theta),), m * width)
        squares = n * (g.mT @ g / n - expected) ** 2 / clip(variances, 0.25 / n)
        return {"pairs": log_sum_exp(merge_last(squares) / 2)[:, 0] / n}

    def _log_ratios(self, theta: Array, _: Array) -> Array:
        return self.pool.log_ratios(self.model, theta)

    def _checked(self, weights: Array) -> Array:
        # In the tangent family a fit has been made already, and any member must be judged.
        if self.about is not None:
            return weights
        return weights + within_reach(weights, _LEAST_SHARE)[:, None]


def _matrix(kernel: Kernel, landmarks: Array, draws: Array) -> Array:
    return kernel._matrix(landmarks.mT, draws.mT)
