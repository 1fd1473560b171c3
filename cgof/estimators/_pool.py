"""A pool of draws from one member, which importance weights turn into its neighbours.

With u = ∇θ log p̃, the likelihood's gradient is the mean of u over the data less that under the
model, and its curvature is Cov(u). The pool gives both without the normalising constant.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cgof._arrays import Array, clip, dot, epsilon, identity, join, namespace, or_else
from cgof._arrays.backend import backend_of
from cgof._arrays.gauss_newton import StepRules, gauss_newton
from cgof._arrays.geometry import Geometry
from cgof._arrays.summaries import log_sum_exp, mean
from cgof.estimators._objective import Fits, Objective, Samples, for_each
from cgof.models._prepare.prepared import PreparedModel

_LEAST_SHARE = 0.2
"""The share of the draws that must still count, for a member to be within the pool's reach."""
_WEAKEST = 1e-4
"""A direction with a smaller share of the largest variance of u is not fitted."""
_STEPS = 15


class Pool(NamedTuple):
    theta: Array
    """`(1, p)`, the member that it was drawn from."""
    x: Array
    """`(1, m, d)`."""
    logs: Array
    slopes: Array = None
    """Its centred u, `(p, m)`, if it stands for the tangent family and not for the model."""

    @classmethod
    def of(cls, model: PreparedModel, theta: Array, x: Array) -> "Pool":
        return cls(theta, x, model.relative_logs(theta, x, x[0, 0, :]))

    def logs_at(self, model: PreparedModel, theta: Array, x: Array) -> Array:
        return model.relative_logs(theta, for_each(theta, x), self.x[0, 0, :])

    def log_ratios(self, model: PreparedModel, theta: Array) -> Array:
        if self.slopes is not None:
            return (theta - self.theta) @ self.slopes
        return self.logs_at(model, theta, self.x) - self.logs


def normalised(log_ratios: Array) -> Array:
    return namespace(log_ratios).exp(log_ratios - log_sum_exp(log_ratios))


def within_reach(weights: Array, share: float = _LEAST_SHARE) -> Array:
    """Return zero where the effective number of draws is enough, and else NaN."""
    enough = dot(weights, weights) * (share * weights.shape[-1]) < 1
    return or_else(enough, 0 * weights[..., 0], float("nan"))


@dataclass(frozen=True, kw_only=True, eq=False)
class PoolLikelihood(Objective):
    """Minus twice the mean log likelihood, up to a constant. It is NaN beyond the pool's reach."""

    pool: Pool

    def response(self, samples: Samples, theta: Array) -> Array:
        """Return the log densities of the data, and then of the pool."""
        return self.pool.logs_at(self.model, theta, join([samples.x, self.pool.x], -2))

    def value(self, samples: Samples, theta: Array) -> Array:
        return self._value(self.response(samples, theta), samples.x.shape[1])

    def geometry(self, samples: Samples, theta: Array) -> Geometry:
        xp, n = namespace(theta), samples.x.shape[1]
        logs, slopes = self.sensitivity(samples, theta)
        weights = normalised(logs[:, n:] - self.pool.logs)[:, None, :]
        expected = xp.sum(slopes[..., n:] * weights, axis=-1, keepdims=True)
        centred = (slopes[..., n:] - expected) * xp.sqrt(weights)
        gradient = (expected - mean(slopes[..., :n]))[..., 0]
        return Geometry(self._value(logs, n), gradient, centred @ centred.mT)

    def rules(self) -> StepRules:
        return (
            super()
            .rules()
            ._replace(scale=1.0, distance=lambda theta, samples: self.value(samples, theta))
        )

    def _value(self, logs: Array, n: int) -> Array:
        ratios = logs[:, n:] - self.pool.logs
        value = 2 * (log_sum_exp(ratios) - mean(logs[:, :n]))[:, 0]
        return value + within_reach(normalised(ratios))


class TangentFamily(NamedTuple):
    """The exponential family p·exp(δ·u) that touches the model at the pool's member.

    Its likelihood is concave and needs only the mean of u, so a replicate's fit costs one
    gradient. For a model that is itself an exponential family, it is the whole model.
    """

    pool: Pool
    centre: Array
    """The pool's mean of u, `(1, p)`."""
    basis: Array
    """`(p, p)`, in which u has unit covariance. A direction that is not fitted is a zero column."""
    statistics: Array
    """The pool's centred u in that basis, `(m, p)`."""

    @classmethod
    def of(cls, likelihood: PoolLikelihood) -> "TangentFamily":
        model, pool = likelihood.model, likelihood.pool
        xp = namespace(pool.x)
        _, u = likelihood.tangents.of(lambda at: pool.logs_at(model, at, pool.x), pool.theta)
        centred = (u - mean(u))[0, ...]
        spread = xp.sqrt(mean(centred * centred))
        # A parameter that only moves the constant leaves nothing but rounding in u.
        moves = spread > epsilon(u) ** 0.5 * (xp.abs(mean(u))[0, ...] + 1e-3 * xp.max(spread))
        scale = or_else(moves, 1 / spread, 0.0)
        values, vectors = xp.linalg.eigh((scale * centred) @ (scale * centred).mT / u.shape[-1])
        kept = values > _WEAKEST * clip(values[-1], 1.0)
        basis = scale * vectors * or_else(kept, clip(values, 1e-30) ** -0.5, 0.0)
        return cls(pool._replace(slopes=centred), mean(u)[..., 0], basis, centred.mT @ basis)

    def fit(self, likelihood: PoolLikelihood, samples: Samples) -> Fits:
        """Return θ + δ for each data set, and the deviance that δ gains for each row."""
        xp, pool = namespace(samples.x), self.pool
        about = for_each(samples.x, pool.theta)

        def mean_log(theta: Array, x: Array) -> Array:
            return xp.mean(pool.logs_at(likelihood.model, theta, x), axis=-1)

        backend, tangents = backend_of(about), likelihood.tangents
        if backend.differentiates and not tangents.secants:  # One backward pass serves every θ.
            means = backend.gradient(lambda at: mean_log(at, samples.x), about + 0, None)
        else:
            _, means = tangents.of(mean_log, about, samples.x)
        eye = identity(about.shape[1], about)

        def geometry(delta: Array, target: Array) -> Geometry:
            tilts = delta @ self.statistics.mT
            total = log_sum_exp(tilts)
            gradient = xp.exp(tilts - total) @ self.statistics - target
            return Geometry(
                2 * (total[:, 0] - dot(delta, target)), gradient, eye + 0 * delta[:, None, :]
            )

        targets = (means - self.centre) @ self.basis
        delta, value = gauss_newton(
            geometry,
            xp.zeros_like(about),
            steps=_STEPS,
            ridge=1 / pool.x.shape[1],
            tolerance=1e-3 / samples.x.shape[1],
            args=(targets,),
            _rules=StepRules(scale=1.0),
        )
        gain = 2 * math.log(pool.x.shape[1]) - value
        return Fits(about + delta @ self.basis.mT + 0 * gain[:, None], gain)
