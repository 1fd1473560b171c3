"""Maximum likelihood with no normalising constant: climb on a pool of draws, and draw afresh."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._execution.device import Device
from cgof._fitting.drawing import Drawing
from cgof._fitting.estimate import no_maximum
from cgof._fitting.task import Estimate
from cgof.estimators._distance import Distance
from cgof.estimators._objective import Fits, Samples
from cgof.estimators._pool import PoolLikelihood, TangentFamily
from cgof.estimators._widths import tuned

_ROUNDS = 20
_STEPS = 4.0
_RETREATS = 3


class Climb(NamedTuple):
    drawing: Drawing
    """At a member that is the maximum, but for the noise of a pool."""
    likelihood: PoolLikelihood | None
    """With the last pool, or None if the first chains ran away."""
    theta: HostArray


def climb(drawing: Drawing) -> Climb:
    task = drawing.task
    if drawing.fault == "drifting":
        return Climb(drawing, None, drawing.theta)
    device, samples = task.device, Samples(task.device.put(task.x[None]))
    options, retreats = task.objective_options(), 0
    for rounds_left in reversed(range(_ROUNDS)):
        start = drawing.theta[None]
        likelihood = PoolLikelihood(**options, pool=drawing.pool())
        likelihood = tuned(device, likelihood, samples, start, task.extent)
        found = device.fetch(likelihood.minimum, samples, start, _STEPS, 0.01 / task.n)
        gain = task.n * (device.fetch(likelihood.value, samples, start) - found.distance)[0]
        theta = found.theta[0] if np.isfinite(gain) else drawing.theta
        # Two pools' noise alone gains about a fifth of a unit of deviance for each parameter.
        if drawing.fault or not gain > 1 + task.p / 2 or not rounds_left:
            break
        # A step may end among members that cannot be normalised, which the pool cannot see.
        while (moved := drawing.moved(theta)).fault == "drifting" and retreats < _RETREATS:
            theta, retreats = (theta + drawing.theta) / 2, retreats + 1
        if moved.fault == "drifting":
            break
        drawing = moved
    return Climb(drawing, likelihood, theta)


def tangent_family(found: Climb) -> TangentFamily:
    return found.drawing.task.device.call(TangentFamily.of, found.likelihood)  # type: ignore[no-any-return]


def by_pool(found: Climb, family: TangentFamily, distance: Distance) -> Estimate:
    """Fit the data and its replicates alike, in the family that is tangent at the last pool."""
    task, likelihood = found.drawing.task, found.likelihood
    assert likelihood is not None
    device = task.device
    fits = device.fetch(TangentFamily.fit, family, likelihood, Samples(task.x[None]))
    # The tangent family takes up what is left, provided that it is no more than chance would leave.
    converged = bool(task.n * fits.distance[0] < 10 + 2 * task.p)
    return Estimate(
        method="mle, from draws",
        distance=replace(distance, about=found.drawing.theta[None], tangents=likelihood.tangents),
        fits=Fits(fits.theta),
        theta=found.theta,
        refit=partial(_refit, device, family, likelihood),
        minimises=False,
        converged=converged,
        warnings=() if converged else (no_maximum(task.model.name),),
    )


def _refit(
    device: Device, family: TangentFamily, likelihood: PoolLikelihood, samples: Samples
) -> Fits:
    return Fits(device.call(TangentFamily.fit, family, likelihood, Samples(samples.x)).theta)
