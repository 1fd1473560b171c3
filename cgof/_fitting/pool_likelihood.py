"""Maximum likelihood with no normalising constant: climb on a pool of draws, and draw afresh."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.backend import backend_of
from cgof._arrays.linear import solve_gram
from cgof._arrays.tangents import Tangents
from cgof._execution.device import Device, on_host
from cgof._fitting.drawing import Drawing
from cgof._fitting.estimate import no_maximum
from cgof._fitting.score_matching import FEW_PARAMETERS
from cgof._fitting.task import Estimate, Task
from cgof.estimators._distance import Distance
from cgof.estimators._objective import Fits, Samples
from cgof.estimators._pool import Pool, PoolLikelihood, TangentFamily
from cgof.estimators._widths import tuned

_ROUNDS = 30
_STEPS = 4.0
_DAMPINGS = 4.0 ** np.arange(-7, 6)
_PROBED_ROWS = 200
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
    retreats, exact = 0, False
    for rounds_left in reversed(range(_ROUNDS)):
        likelihood = PoolLikelihood(**task.objective_options(), pool=drawing.pool())
        if not exact:
            likelihood = likelihood.with_tangents(_tangents(task, likelihood, drawing.theta[None]))
            # Derivatives that have passed their check need no widths from then on.
            exact = backend_of(task.model.like).differentiates and not likelihood.tangents.secants
        theta, gains = _ascent(task, likelihood, drawing.theta[None])
        if drawing.fault or not gains or not rounds_left:
            break
        # A step may end among members that cannot be normalised, which the pool cannot see.
        while (moved := drawing.moved(theta)).fault == "drifting" and retreats < _RETREATS:
            theta, retreats = (theta + drawing.theta) / 2, retreats + 1
        if moved.fault == "drifting":
            break
        drawing = moved
    return Climb(drawing, likelihood, theta)


def _tangents(task: Task, likelihood: PoolLikelihood, theta: HostArray) -> Tangents:
    """A few rows show how far a step goes."""
    x, rows = on_host(likelihood.pool.x)[:, :_PROBED_ROWS], task.x[:: 1 + task.n // _PROBED_ROWS]
    small = replace(likelihood, pool=task.device.call(Pool.of, task.model, theta, x))
    samples = Samples(task.device.put(rows[None]))
    return tuned(task.device, small, samples, theta, task.extent).tangents  # type: ignore[no-any-return]


def _ascent(task: Task, likelihood: PoolLikelihood, start: HostArray) -> tuple[HostArray, bool]:
    """Go as far as the pool carries. Return the end, and whether it gains more than noise."""
    device, samples = task.device, task.samples
    # From afar Newton's step is out of reach, and each try of the solver would cost new tangents.
    here, gradient, gram = device.fetch(likelihood.geometry, samples, start)
    gram, dampings = np.nan_to_num(gram), _DAMPINGS[:, None, None]
    # Damping by the diagonal suits parameters of any units, and a ridge the weights of a network.
    ways = {"damping": dampings}, {"ridge": dampings * np.trace(gram[0]) / task.p}
    changes = [solve_gram(gram, gradient[:, None], **way)[:, 0] for way in ways]
    ends = start - np.concatenate([0 * start, *changes])
    values = device.fetch(likelihood.value, samples, ends)
    best = np.where(np.isfinite(values), values, np.inf).argmin()
    theta, value = ends[best], values[best]
    if task.p <= FEW_PARAMETERS:
        found = device.fetch(likelihood.minimum, samples, theta[None], _STEPS, 0.01 / task.n)
        if found.distance[0] <= value:
            theta, value = found.theta[0], found.distance[0]
    # Two pools' noise alone gains about a fifth of a unit of deviance in each direction.
    directions = np.trace(solve_gram(gram, gram, damping=1e-2)[0])
    gain, left = task.n * (here[0] - value), task.n * np.max(changes[0] @ gradient[0])
    return theta, bool(gain > 1 + directions / 2 or (gain > 1 and left > _chance(task) / 2))


def _chance(task: Task) -> float:
    """Return a deviance that the noise of the data would not reach."""
    return 10.0 + 2 * task.p


def by_pool(found: Climb, family: TangentFamily, distance: Distance) -> Estimate:
    """Fit the data and its replicates alike, in the family that is tangent at the last pool."""
    task, likelihood = found.drawing.task, found.likelihood
    assert likelihood is not None
    device = task.device
    fits = device.fetch(TangentFamily.fit, family, likelihood, Samples(task.x[None]))
    # The tangent family takes up what is left, provided that it is no more than chance would leave.
    converged = bool(task.n * fits.distance[0] < _chance(task))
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
