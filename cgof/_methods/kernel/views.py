"""The views of the kernel method, and their values on a batch of fitted data sets."""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import Array, HostArray, namespace
from cgof._arrays.trees import tree_concat
from cgof._execution.device import Device, on_host
from cgof._fitting.task import Estimate
from cgof._methods.run import View
from cgof.estimators._distance import Distance
from cgof.estimators._ksd import Ksd
from cgof.estimators._objective import Fits, Samples
from cgof.estimators._pool_mmd import PoolMmd
from cgof.estimators._shape import ShapeMmd


@dataclass(frozen=True)
class KernelView(View):
    """With no kernel it is one of the distance's moments, which `name` picks."""

    estimate: Estimate | None = None
    """The view's own fit to the data, if it does not use the shared one."""
    shape: ShapeMmd | None = None
    """Set for the MMD of whitened data, beside the views of a KSD."""
    noise: HostArray | None = None
    """`(1, m, ...)`. If given, that MMD simulates every fit from it."""
    pooled: PoolMmd | None = None
    """Set for the same view of a model that a pool of draws stands for."""


def through(
    device: Device, view: KernelView, distance: Distance, samples: Samples, again: bool = False
) -> tuple[Distance, Samples]:
    """Return the distance and the samples as a kernel view sees them.

    `again` says that the points have moved since the distance's own kernel was attached.
    """
    if view.kernel is distance.kernel and not again:
        return distance, samples
    assert view.kernel is not None
    own = view.estimate.distance if view.estimate else distance.with_kernel(view.kernel)
    return own, device.call(own.attach, samples)


def focus(
    device: Device, distance: Distance, samples: Samples, theta: Array
) -> tuple[Samples, Samples]:
    if not (isinstance(distance, Ksd) and distance.whiten):
        return samples, samples
    return device.call(distance.focused, samples, theta)  # type: ignore[no-any-return]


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
    columns, names = [], tuple(view.name for view in views if view.kernel is None)
    plain, focused = focus(device, distance, samples, fits.theta)
    moments = device.fetch(distance.moments, plain, fits.theta, names) if names else {}
    for view in views:
        if view.shape is not None:
            draws = None if view.noise is None else _draws(device, distance, fits.theta, view.noise)
            columns.append(device.fetch(view.shape.__call__, distance, plain, fits.theta, draws))
            continue
        if view.pooled is not None:
            columns.append(device.fetch(view.pooled.of_fits, samples.x, fits.theta))
            continue
        if view.kernel is None:
            columns.append(moments[view.name])
            continue
        own, prepared = through(device, view, distance, focused, again=focused is not samples)
        own_fits = fits if prepared is samples else Fits(fits.theta)
        if view.estimate is not None:
            own_fits = view.estimate.refit(prepared) if replicates else view.estimate.fits
        columns.append(device.fetch(own.distance_at, prepared, own_fits._replace(converged=None)))
    return np.stack(np.broadcast_arrays(*columns), axis=1)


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
