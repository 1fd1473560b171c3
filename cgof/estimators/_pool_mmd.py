"""The MMD to a model with a density and no simulator, which a reweighted pool stands for."""

from dataclasses import dataclass
from typing import Any

from cgof._arrays import Array, clip, join, like, merge_last, namespace
from cgof._arrays.backend import backend_of
from cgof._arrays.summaries import log_sum_exp, mean
from cgof._discrepancies.mmd import embedding
from cgof._discrepancies.moments import Moment
from cgof.estimators._mmd import Mmd
from cgof.estimators._objective import Samples
from cgof.estimators._pool import normalised, within_reach
from cgof.kernels._base import Kernel
from cgof.models._spaces import FiniteSupport


@dataclass(frozen=True, kw_only=True, eq=False)
class PoolMmd(Mmd):
    """Its landmarks are draws of the pool. They favour no data set, so all can share them."""

    pool: Any = None
    """It is drawn once the fit is known roughly."""
    axes: Array = None
    """If given, the kernel sees the real line times this, or a finite set's Hamming distances."""
    least_share: float = 0.02
    """Of draws that must still count. A fit beyond that is out of the pool's reach."""

    @property
    def n_draws(self) -> int:
        return int(self.pool.x.shape[1])

    def to_points(self, x: Array, unit: Array = None) -> Array:
        support = self.model.support
        if self.axes is None:
            return super().to_points(x)
        if isinstance(support, FiniteSupport):
            return support.one_hot(x)
        z = x if self.model.discrete else support.to_real_line(x)
        return (z - like(self.shift, z)) @ like(self.axes, z)

    def attach(self, samples: Samples) -> Samples:
        if self.pool is None:
            return samples
        draws = self.to_points(like(self.pool.x, samples.x))
        landmarks = draws[:, : min(self.rank or 0, draws.shape[1]), :]
        return samples._replace(
            landmarks=landmarks,
            basis=self.landmark_basis(landmarks, contrasts=True),
            data_values=self.kernel_sums(embedding, samples.points, landmarks),
        )

    def response(self, samples: Samples, theta: Array) -> Array:
        ratios = self.pool.log_ratios(self.model, theta)
        return ratios - mean(ratios)

    def embedding(self, samples: Samples, theta: Array, points: Array, tangents: bool) -> Array:
        xp, weights = namespace(theta), self.weights(theta)[:, None, :]
        if tangents:
            _, slopes = self.tangents.of(lambda at: self.pool.log_ratios(self.model, at), theta)
            slopes = weights * (slopes - xp.sum(weights * slopes, axis=-1, keepdims=True))
            weights = join([weights, slopes], -2)
        # All data sets share the draws and the points, and so one kernel matrix.
        batch, count, m = weights.shape
        given = points, self.to_points(self.pool.x), xp.reshape(weights, (1, batch * count, m))
        return xp.reshape(self.kernel_sums(_weighted_sums, *given), (batch, count, -1))

    def weights(self, theta: Array) -> Array:
        weights = normalised(self.pool.log_ratios(self.model, theta))
        return weights + within_reach(weights, self.least_share)[:, None]

    def moments(
        self, samples: Samples, theta: Array, wanted: tuple[Moment, ...]
    ) -> tuple[Array, ...]:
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
        return (log_sum_exp(merge_last(squares) / 2)[:, 0] / n,)

    def of_fits(self, x: Array, theta: Array) -> Array:
        """Return the discrepancy of `(batch, n, d)` data sets that some other estimator fitted."""
        return self.value(self.prepare(x), theta)


def _weighted_sums(kernel: Kernel, points: Array, draws: Array, weights: Array) -> Array:
    return kernel._expand(points.mT, draws.mT, weights, None, False)[0]
