"""Views of rows as points: the KSD or the MMD under one kernel, and moments that have none.

Each is n times a squared distance ‖r‖², where the residual r is the model's embedding less the
data's (Key, Gretton, Briol and Fernandez 2025, section 2), or n times a moment of
`_discrepancies/moments.py`.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

from cgof._arrays import Array, HostArray, namespace
from cgof._arrays.trees import tree_concat
from cgof._discrepancies.moments import Moment
from cgof._engine.parts import Statistic, View
from cgof._execution.device import Device, on_host
from cgof._fitting.estimate import estimate
from cgof._fitting.task import Estimate
from cgof._processes.points.fit import PointsFit
from cgof._transforms.kernel_points import FittedPoints
from cgof.estimators._distance import Distance
from cgof.estimators._objective import Fits, Samples
from cgof.estimators._pool_mmd import PoolMmd
from cgof.estimators._shape import ShapeMmd
from cgof.kernels import Gaussian


@dataclass(frozen=True)
class PointView(View):
    name: str
    weight: float
    kernel: Any

    def read(self, table: HostArray) -> list[Statistic]:
        return [Statistic(self.name, self.weight, table[:, 0], self.kernel)]

    def after(self, fit: PointsFit) -> Self:
        """Return the view with whatever it needs of the fit to the data."""
        return self


@dataclass(frozen=True)
class DistanceView(PointView):
    """The fit's own discrepancy, KSD or MMD, under this kernel."""

    estimate: Estimate | None = None
    """The view's own fit to the data, if it does not use the shared one."""

    def measure(self, points: FittedPoints) -> HostArray:
        device, batch = points.device, points.batch
        moved = points.focused is not batch.data
        own, samples = self.seeing(device, batch.model, points.focused, moved)
        fits = batch.fits if samples is batch.data else Fits(batch.fits.theta)
        if self.estimate is not None:
            fits = self.estimate.fits if batch.is_observed else self.estimate.refit(samples)
        return points.scaled(device.fetch(own.distance_at, samples, fits._replace(converged=None)))

    def seeing(
        self, device: Device, distance: Distance, samples: Samples, moved: bool = False
    ) -> tuple[Distance, Samples]:
        """Return the distance and the samples under this kernel.

        `moved` says that the points have changed since the distance's own kernel was attached.
        """
        if self.kernel is distance.kernel and not moved:
            return distance, samples
        own = self.estimate.distance if self.estimate else distance.with_kernel(self.kernel)
        return own, device.call(own.attach, samples)

    def minimised(self, fit: PointsFit, estimator: Any) -> Self:
        """Return the view that is read at its own minimum, as the wild bootstrap needs."""
        distance, samples = self.seeing(fit.problem.device, fit.distance, fit.samples)
        if distance is fit.distance:
            return self
        return replace(self, estimate=estimate(fit.problem, distance, samples, estimator))


@dataclass(frozen=True)
class MomentView(PointView):
    moment: Moment

    @classmethod
    def of(cls, moment: Moment, weight: float) -> Self:
        return cls(moment.value, weight, None, moment)

    def measure(self, points: FittedPoints) -> HostArray:
        return points.scaled(points.moments[self.moment], 1 if self.moment.is_signed else 2)


@dataclass(frozen=True)
class WhitenedMmdView(PointView):
    """The MMD of whitened data, which sees the weights of far modes, as a KSD does not.

    For a normal it is the statistic of Henze and Zirkler (1990).
    """

    noise: HostArray | None
    """`(1, m, ...)`, from which every fit is simulated, unless the model has a kernel mean."""

    def measure(self, points: FittedPoints) -> HostArray:
        device, distance, theta = points.device, points.batch.model, points.batch.fits.theta
        draws = None if self.noise is None else _draws(device, distance, theta, self.noise)
        mmd = ShapeMmd(self.kernel).__call__
        return points.scaled(device.fetch(mmd, distance, points.whitened, theta, draws))


@dataclass(frozen=True)
class PoolMmdView(PointView):
    """The same for a model that cannot be simulated: a pool of draws is weighted to each fit."""

    mmd: PoolMmd

    def after(self, fit: PointsFit) -> Self:
        return replace(self, mmd=replace(self.mmd, pool=fit.pool))

    def measure(self, points: FittedPoints) -> HostArray:
        batch = points.batch
        return points.scaled(points.device.fetch(self.mmd.of_fits, batch.data.x, batch.fits.theta))


def gaussian_views(
    scales: dict[str, tuple[float, float]], unit: float, shortest: float = 0.0
) -> tuple[PointView, ...]:
    """`scales` has each view's lengthscale, as a multiple of the `unit`, and its weight."""
    return tuple(
        DistanceView(name, weight, Gaussian(max(lengthscale * unit, shortest)))
        for name, (lengthscale, weight) in scales.items()
    )


def _draws(device: Device, distance: Distance, theta: Array, noise: HostArray) -> Array:
    simulate = distance.model.simulate
    theta = theta if theta.shape[1] else theta[:1, :]  # With no parameters, all fits are one.
    if not getattr(simulate, "looped", False):
        return device.call(_simulations, distance, theta, noise)
    members = map(distance.coordinates.to_params, on_host(theta))
    return tree_concat([device.put(simulate.each(each, noise, device.like)) for each in members])


def _simulations(distance: Distance, theta: Array, noise: Array) -> Array:
    noise = namespace(noise).broadcast_to(noise, (theta.shape[0], *noise.shape[1:]))
    return distance.model.simulate(distance.params(theta), noise)
