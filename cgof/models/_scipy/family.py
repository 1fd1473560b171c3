"""A SciPy family bound to data. SciPy broadcasts over parameters, so a batch is one call."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from cgof._arrays import Array, HostArray
from cgof.models._host_family import HostFamily
from cgof.models._scipy.fit import fit

if TYPE_CHECKING:
    from cgof.models._from_scipy import ScipyModel

_STEP = 1e-4
"""The width of differences, which are nested and so lose half the digits each."""

_NEAREST = 1e-9
"""How near, relative to its size, an end of the support can be before differences round away."""


class ScipyFamily(HostFamily):
    model: "ScipyModel"
    has_simulator = has_sampler = has_own_estimator = has_likelihood = vectorised = True

    def __init__(self, model: "ScipyModel", x: HostArray, one_axis: bool, like: Array) -> None:
        super().__init__(model, model.coordinates, one_axis, like)
        self.support, self.discrete, self.smooth = (
            model._support,
            model.discrete,
            not model.discrete,
        )
        self.moving_support = any(model.moving_ends)
        self.centre = model.fit_or_refuse(x[:, 0])
        self.has_score = not (self.discrete or self.moving_support or model.kinked)
        self.has_score = self.has_score and self._obeys_stein_identity()

    def start(self, x: HostArray) -> HostArray:
        theta = self.estimate(x)
        return np.where(np.isnan(theta), self.centre, theta)

    def random_starts(self, rng: np.random.Generator, count: int) -> HostArray:
        return self.centre + self.model.units(self.centre) * rng.normal(size=(count, self.size))

    def estimate(self, x: HostArray, near: HostArray | None = None) -> HostArray:
        # The search may end at its limit of steps, so every data set starts by the same rule.
        return fit(self.model, x[..., 0])

    def to_real_line(self, x: HostArray) -> HostArray:
        return np.asarray(self.support.to_real_line(x)) if self.has_score else x

    @np.errstate(all="ignore")
    def scores(self, theta: HostArray, z: HostArray) -> HostArray:
        support, z = self.support, z[..., 0]
        if support.bounded:
            # The score levels off towards an end.
            ends = np.array([support.low, support.high])
            limits = support.to_real_line(ends + np.array([1, -1]) * _NEAREST * abs(ends))
            z = np.clip(z, *np.where(np.isfinite(limits), limits, [-np.inf, np.inf]))
            width = _STEP
        else:
            params = self.columns(theta)
            width = _STEP * (params["scale"] + abs(z - params["loc"]) / 100)
        (ahead, rise), (behind, fall) = (self._logs(theta, z + s * width) for s in (1, -1))
        return _finite((rise - fall) / (ahead - behind))[..., None]

    def score_tangents(self, theta: HostArray, z: HostArray) -> tuple[HostArray, HostArray]:
        return self._with_tangents(lambda theta: self.scores(theta, z), theta)

    def noise(self, rng: np.random.Generator, count: int, m: int) -> HostArray:
        return self.model.uniforms(rng, (count, m))

    @np.errstate(all="ignore")
    def simulate(self, theta: HostArray, noise: HostArray) -> HostArray:
        y = self.model.quantiles(self.columns(theta), noise)
        return _finite(np.broadcast_to(y, (max(len(theta), len(y)), y.shape[1])))[..., None]

    @np.errstate(all="ignore")
    def simulation_tangents(
        self, theta: HostArray, noise: HostArray
    ) -> tuple[HostArray, HostArray]:
        # Quantiles are costly, and those for another location or scale need no new ones.
        y, loc = self.simulate(theta, noise), self.columns(theta)["loc"][..., None]
        known = {"loc": np.ones_like(y), "scale": y - loc}
        return self._with_tangents(lambda theta: self.simulate(theta, noise), theta, y, known)

    def sample(self, theta: HostArray, rng: np.random.Generator, count: int, n: int) -> HostArray:
        return self.model._draw(self.params(theta), rng, count * n).reshape(count, n, 1)

    def _logs(self, theta: HostArray, z: HostArray) -> tuple[HostArray, HostArray]:
        """Return `z` as it is after rounding in the data's units, and its log density."""
        x = self.support.from_real_line(np.broadcast_to(z, (max(len(theta), len(z)), z.shape[1])))
        z = self.support.to_real_line(x)
        return z, self.model.log_probability(x, **self.columns(theta)) + self.support.log_jacobian(
            z
        )

    @np.errstate(all="ignore")
    def _with_tangents(
        self,
        function: Callable[[HostArray], HostArray],
        theta: HostArray,
        value: HostArray | None = None,
        known: dict[str, HostArray] | None = None,
    ) -> tuple[HostArray, HostArray]:
        value = function(theta) if value is None else value
        tangents = np.empty((len(value), self.size, *value.shape[1:]))
        steps = _STEP * self.model.units(theta)
        for axis, name in enumerate(self.coordinates.shapes):
            if known and name in known:
                tangents[:, axis] = known[name]
                continue
            step = steps * (np.arange(self.size) == axis)
            ahead, behind = theta + step, theta - step
            width = (ahead - behind)[:, axis, None, None]
            tangents[:, axis] = (function(ahead) - function(behind)) / width
        return value, tangents

    @np.errstate(all="ignore")
    def _obeys_stein_identity(self) -> bool:
        """Check that the density has no jump or pole, as a histogram has, and falls to zero."""
        theta = self.centre[None]
        levels = np.concat([[1e-7], np.linspace(0.01, 0.99, 50), [1 - 1e-7]])
        x = self.support.clip(self.model.quantiles(self.columns(theta), levels[None]))
        knots = self.support.to_real_line(x[0])
        if np.isnan(knots).any():
            return False
        z, logs = self._logs(theta, np.interp(np.linspace(1, 50, 2000), range(52), knots)[None])
        scores = self.scores(theta, z[..., None])[0, :, 0]
        jumps = np.diff(logs[0]) - np.diff(z[0]) * (scores[1:] + scores[:-1]) / 2
        ends = self._logs(theta, knots[None, [0, -1]])[1][0]
        # At a finite end, the map to the real line brings the density down.
        open_ends = ~np.isfinite([self.support.low, self.support.high])
        return not np.any(abs(jumps) > 0.02) and not np.any(ends[open_ends] > logs.max() - 4)


def _finite(values: HostArray) -> HostArray:
    return np.where(np.isfinite(values), values, np.nan)
