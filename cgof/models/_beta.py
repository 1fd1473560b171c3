"""The beta family, on the scale z = logit x, where its score is a(1 − x) − bx."""

from typing import Any

import numpy as np
from scipy.special import betainc, betaincinv, betaln, digamma, expit, log_expit, logit, zeta

from cgof._arrays import Array, HostArray, Params, namespace
from cgof._backend import special
from cgof.models._batches import average, median, quietly, robust_spread, stack, whole_rows
from cgof.models._built_in import POSITIVE, BuiltIn
from cgof.models._newton import columns, maximise
from cgof.models._univariate import Univariate, Values, quantile_slope, shape_step

_LARGE_SHAPE = 1e5
"""Beyond this, differences of ψ cancel, and its expansion is exact enough."""


class _BoundBeta(Univariate):
    regularise = False

    def _prepare(self, x: HostArray) -> HostArray:
        self.natural = self
        return super()._prepare(x)

    def _guess(self, x: HostArray) -> Values:
        z = logit(x)
        centre = median(z)
        reach = 2 * robust_spread(z - centre)
        z = np.clip(z, centre - reach, centre + reach)
        return self._from_logs(average(log_expit(z)), average(log_expit(-z)))

    def _maximum_likelihood(self, x: HostArray) -> Values:
        return self._from_logs(average(np.log(x)), average(np.log1p(-x)))

    def _from_logs(self, of_x: HostArray, of_rest: HostArray) -> Values:
        """Maximise the likelihood, given the means of log x and of log(1 − x)."""
        logs = columns(len(of_x), of_x, of_rest)
        # The start solves the equations with ψ(a) taken as log(a − 1/2).
        gap = -np.expm1(logs.max(axis=1)) - np.exp(logs.min(axis=1))
        start = 0.5 + np.exp(logs) / (2 * np.maximum(gap, 1e-300)[:, None])
        for index, name in enumerate("ab"):
            start[:, index] = self.fixed.get(name, start[:, index])
        free = np.array([name in self.free for name in "ab"])
        point = maximise(lambda at, rows: _log_likelihood(at, logs[rows]), np.log(start), free)
        return list(np.exp(point).T)

    def basis(self, z: HostArray) -> tuple[HostArray, HostArray]:
        terms = dict(zip("ab", self._score_slopes(list(self.origin.values()), z), strict=True))
        offset = sum((terms[name] for name in self.fixed), np.zeros_like(z))
        return offset, stack([terms[name] for name in self.free], z.shape)

    @quietly
    def to_theta(self, eta: HostArray) -> HostArray:
        return whole_rows(np.log(eta))

    def _score(self, values: Values, z: HostArray) -> HostArray:
        return np.asarray(np.add(*self._score_slopes(values, z)))

    def _score_slopes(self, values: Values, z: HostArray) -> Values:
        a, b = values
        return a * expit(-z), -b * expit(z)

    def _simulate(self, values: Values, noise: HostArray) -> HostArray:
        return np.asarray(betaincinv(*values, noise))

    def _simulation_slope(self, name: str, values: Values, y: HostArray) -> HostArray | float:
        a, b = values
        log_density = (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - betaln(a, b)
        step = shape_step(np.minimum(a, b))
        if name == "a":
            return quantile_slope(lambda shape: betainc(shape, b, y), a, log_density, step)
        return quantile_slope(lambda shape: betainc(a, shape, y), b, log_density, step)


def _log_likelihood(point: HostArray, logs: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    """Return the mean log density up to a constant, and its derivatives in log a and log b."""
    shapes = np.exp(point)
    others, total = shapes[:, ::-1], shapes.sum(axis=1, keepdims=True)
    large, share = shapes > _LARGE_SHAPE, others / total
    rise = np.where(
        large, np.log1p(others / shapes) + share / (2 * shapes), digamma(total) - digamma(shapes)
    )
    bend = np.where(large, shapes * share, shapes**2 * (zeta(2, shapes) - zeta(2, total)))
    gradient = shapes * (logs + rise)
    cross = shapes * others * zeta(2, total)
    hessian = np.where(np.eye(2, dtype=bool), (gradient - bend)[..., None], cross[..., None])
    return np.vecdot(shapes, logs) - betaln(*shapes.T), gradient, hessian


class Beta(BuiltIn):
    """The beta distributions on 0 < x < 1, with density proportional to xᵃ⁻¹ (1 − x)ᵇ⁻¹.

    Parameters
    ----------
    a, b : float, optional
        The shapes. A parameter given a value is held fixed; the others are estimated.
    """

    _bound = _BoundBeta

    def __init__(self, a: Any = None, b: Any = None) -> None:
        super().__init__({"a": a, "b": b}, {"a": POSITIVE, "b": POSITIVE}, support=(0.0, 1.0))

    def _log_density(self, params: Params, x: Array) -> Array:
        xp, a, b = namespace(x), params["a"], params["b"]
        constant = special("gammaln", a + b) - special("gammaln", a) - special("gammaln", b)
        return constant + (a - 1) * xp.log(x[:, 0]) + (b - 1) * xp.log1p(-x[:, 0])

    def _generate(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        return rng.beta(params["a"], params["b"], n)
