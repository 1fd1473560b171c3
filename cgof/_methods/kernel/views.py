"""The views of the kernel method, and their values on a batch of fitted data sets."""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import Array, HostArray, namespace
from cgof._arrays.trees import tree_concat
from cgof._discrepancies.moments import MOMENTS
from cgof._execution.device import Device, on_host
from cgof._fitting.task import Estimate
from cgof._methods.run import View
from cgof.estimators._distance import Distance
from cgof.estimators._ksd import Ksd
from cgof.estimators._objective import Fits, Samples
from cgof.estimators._shape import ShapeMmd


@dataclass(frozen=True)
class KernelView(View):
    """With no kernel it is one of the Stein moments, which `name` picks."""

    estimate: Estimate | None = None
    """The view's own fit to the data, if it does not use the shared one."""
    shape: ShapeMmd | None = None
    """Set for the MMD of whitened data, beside the views of a KSD."""
    noise: HostArray | None = None
    """`(1, m, ...)`. If given, that MMD simulates every fit from it."""


def through(
    device: Device, view: KernelView, distance: Distance, samples: Samples
) -> tuple[Distance, Samples]:
    """Return the distance and the samples as a kernel view sees them."""
    if view.kernel is None or view.kernel is distance.kernel:
        return distance, samples
    own = view.estimate.distance if view.estimate else distance.with_kernel(view.kernel)
    return own, device.call(own.attach, samples)


def discrepancies(
    device: Device,
    views: tuple[KernelView, ...],
    distance: Distance,
    samples: Samples,
    fits: Fits,
    *,
    replicates: bool,
) -> HostArray:
    """Return each view of each fitted data set, as `(batch, views)` on the host."""
    columns, moments = [], None
    for view in views:
        if view.shape is not None:
            draws = None if view.noise is None else _draws(device, distance, fits.theta, view.noise)
            columns.append(device.fetch(view.shape.__call__, distance, samples, fits.theta, draws))
            continue
        if view.kernel is None:
            moments = moments or device.fetch(_moments, distance, samples, fits.theta)
            columns.append(moments[view.name])
            continue
        own, prepared = through(device, view, distance, samples)
        own_fits = fits if own is distance else Fits(fits.theta)
        if view.estimate is not None:
            own_fits = view.estimate.refit(prepared) if replicates else view.estimate.fits
        columns.append(device.fetch(own.distance_at, prepared, own_fits._replace(converged=None)))
    return np.stack(np.broadcast_arrays(*columns), axis=1)


def _draws(device: Device, distance: Distance, theta: Array, noise: HostArray) -> Array:
    simulate = distance.model.simulate
    if not getattr(simulate, "looped", False):
        return device.call(_simulations, distance, theta, noise)
    members = map(distance.coordinates.to_params, on_host(theta))
    return tree_concat([device.put(simulate.each(each, noise, device.like)) for each in members])


def _simulations(distance: Distance, theta: Array, noise: Array) -> Array:
    noise = namespace(noise).broadcast_to(noise, (theta.shape[0], *noise.shape[1:]))
    return distance.model.simulate(distance.params(theta), noise)


def _moments(ksd: Ksd, samples: Samples, theta: Array) -> dict[str, Array]:
    scores, _ = ksd.kernel_scores(samples, theta, samples.x, False)
    return {name: moment(samples.points, scores) for name, moment in MOMENTS.items()}
