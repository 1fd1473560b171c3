"""How far a step in θ goes, found by trial for a model whose parameters have no known units."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from cgof._arrays import Array, HostArray, like, namespace, or_else
from cgof._arrays.backend import backend_of, to_host
from cgof._arrays.summaries import mean, spread_of
from cgof._arrays.tangents import Tangents, narrow_width
from cgof.estimators._ksd import Ksd, NaturalKsd
from cgof.estimators._mmd import SimulatedMmd
from cgof.estimators._objective import Objective, Samples
from cgof.models._prepare.prepared import PreparedModel

_WIDEST_LOG_STEP = 0.5
_ROUNDS = 30
_ZOOMS = 6
_ELEMENTS = 2**19

Runner: TypeAlias = Any
"""What runs pure functions where a model's parts do: its `device`, which the caller supplies."""


def first_tangents(model: PreparedModel) -> Tangents:
    """Return widths that suit coordinates with known units. Any others are still to be `tuned`."""
    width, coordinates = narrow_width(model.precision_at(model.like)), model.coordinates
    return Tangents(np.full(coordinates.size, width) if coordinates.origin is None else width)


def extent_of(x: HostArray) -> float:
    """Return the size of the data, of its spread or of its reciprocal spread: the largest."""
    some = x[:: 1 + len(x) // 10_000]
    return float(max(1.0, np.abs(some).max(), 1 / spread_of(some).min()))


def find_steps(
    moved: Callable[[HostArray], HostArray],
    theta: HostArray,
    logarithmic: HostArray,
    widest: Any,
    noise: float = 1e-6,
) -> HostArray:
    """Find for each coordinate a step from one `(1, p)` row at which `moved` is about one.

    One that moves only by `noise`, even at the `widest` step, gets zero, unless it is a logarithm,
    which may only have gone far.
    """
    p = theta.shape[1]
    widest = np.where(logarithmic, _WIDEST_LOG_STEP, widest)
    steps = np.minimum(np.where(logarithmic | (theta[0] == 0), 0.05, 0.05 * abs(theta[0])), widest)
    short, long, ratio, found = np.zeros(p), np.full(p, np.inf), np.zeros(p), np.zeros(p, bool)
    for _ in range(_ROUNDS):
        ratio[~found] = np.nan_to_num(moved(theta + np.diag(steps)[~found]), nan=np.inf)
        short, long = np.where(ratio < 1, steps, short), np.where(ratio < 1, long, steps)
        found = (np.abs(ratio - 1) < 0.3) | (long < 1.5 * short) | (short >= widest)
        if found.all():
            break
        bracketed = (short > 0) & np.isfinite(long)
        guess = np.where(bracketed, np.sqrt(short * long), steps / np.clip(ratio, 0.01, 100))
        steps = np.where(found, steps, np.minimum(guess, widest))
    return np.where((ratio < noise) & (short >= widest) & ~logarithmic, 0.0, steps)


class Probe:
    """Measures the response of a model to changes from one `(1, p)` row, on one data set."""

    def __init__(
        self,
        device: Runner,
        objective: Objective,
        samples: Samples,
        theta: HostArray,
        extent: float,
    ) -> None:
        self.device, self.objective, self.samples, self.theta = device, objective, samples, theta
        self.widest = 10 * np.maximum(abs(theta[0]), extent)
        self.precision = objective.model.precision_at(device.like)
        self.here, sizes = device.call(_response_and_sizes, objective, samples, theta)
        self.norm, spread = to_host(sizes).astype(float)
        # Values far from zero are rounded, and a change must stand out from that.
        self.size = spread + self.norm * (1e-8 if self.precision < 1e-10 else 1e-2)
        if spread < 1e-10 * self.norm:  # All rows agree, as the scores of a far Laplace do.
            self.size = self.norm

    def steps_for(self, target: float) -> HostArray:
        """Return the step in each coordinate that moves the response by about `target`."""
        arguments = self.objective, self.samples, self.here
        most = _ELEMENTS // max(1, math.prod(self.here.shape))

        def moved(others: HostArray) -> HostArray:
            return np.asarray(self.device.fetch_each(_change, arguments, others, most) / target)

        logarithmic, noise = self.objective.coordinates.logarithmic, max(1e-6, 1e5 * self.precision)
        return find_steps(moved, self.theta, logarithmic, self.widest, noise)

    def slopes(self, tangents: Tangents) -> Array:
        return self.device.call(_slopes, self.objective, tangents, self.samples, self.theta)

    def misses(self, found: Array, expected: Array) -> HostArray:
        """Return the squared error of some slopes in each coordinate, as a share of their size."""
        return np.asarray(self.device.fetch(_miss, found, expected))

    def jumps(self) -> bool:
        """Look for a jump along a line through θ, zooming in on the sharpest bend.

        At each zoom, a second difference shrinks 16 times if the response is smooth, about 4 times
        at a kink, and not at all at a jump.
        """
        shares = np.random.default_rng(0).uniform(0.25, 0.5, self.theta.shape[1])
        direction, low, high, bends = self.steps_for(self.size) * shares, -1.0, 1.0, []
        for _ in range(_ZOOMS):
            positions = np.linspace(low, high, 9)
            line = self.theta + positions[:, None] * direction
            sharpest = self.device.fetch(_bends, self.objective, self.samples, self.precision, line)
            if not sharpest[place := int(np.argmax(sharpest))] > 0:
                return False
            bends.append(sharpest[place])
            low, high = positions[place], positions[place + 2]
        return bool(bends[-1] > 0.35 * bends[-3])


def tuned(device: Runner, objective: Any, samples: Samples, theta: HostArray, extent: float) -> Any:
    """Return the objective with tangents that suit the model near one `(1, p)` row."""
    model, known_units = objective.model, objective.coordinates.origin is not None
    if not theta.size or isinstance(objective, NaturalKsd):
        return objective
    if isinstance(objective, SimulatedMmd) and not objective.differentiable:
        if model.secant_width is not None or (known_units and not objective.jumps):
            return objective
        return _tuned_secants(Probe(device, objective, samples, theta, extent), objective)
    if known_units:
        return objective

    probe = Probe(device, objective, samples, theta, extent)
    if not 0 < probe.size < np.inf:
        return objective
    steps = probe.steps_for(0.01 * probe.size)
    narrow = Tangents(steps / 100 if probe.precision < 1e-10 else steps)
    differences = probe.slopes(narrow._replace(secants=True))
    if isinstance(objective, Ksd):
        # A derivative misses the jump in a score such as a Laplace's. A wide secant does not.
        jumps = probe.misses(differences, probe.slopes(Tangents(2 * steps, secants=True))) > 0.5
        objective = replace(objective, jumps=bool(jumps.any()))
        if objective.jumps:
            share = max(0.3, min(1.0, 5 / np.sqrt(probe.here.shape[1])))
            wide = probe.steps_for(share * probe.norm)
            return objective.with_tangents(Tangents(np.where(jumps, wide, steps), secants=True))
    if backend_of(device.like).differentiates:
        # A function can cut its library's derivatives in silence, or make them NaN.
        # Where even the widest step hardly shows, it is the difference that is wrong.
        misses = probe.misses(probe.slopes(narrow), differences)
        agree = (misses < 0.1) | (np.isfinite(misses) & (steps >= probe.widest))
        narrow = narrow._replace(secants=not agree.all())
    return objective.with_tangents(narrow)


def differ(device: Runner, before: Objective, after: Objective) -> bool:
    """Tell whether a fit could end elsewhere with the one's tangents than with the other's."""
    old, new = before.tangents, after.tangents
    if old.secants != new.secants or np.any((np.asarray(old.widths) == 0) != (new.widths == 0)):
        return True
    if not new.secants and backend_of(device.like).differentiates:
        return False
    slack = 1.0 if after.jumps else 4.0
    return bool(np.any((old.widths > slack * new.widths) | (new.widths > slack * old.widths)))


def _tuned_secants(probe: Probe, mmd: SimulatedMmd) -> SimulatedMmd:
    """Choose steps that move the embedding well clear of its sampling noise."""
    variance = float(probe.device.fetch(_kernel_variance, mmd, probe.samples.landmarks))
    share = np.clip(4 / mmd.m, 0.002, 0.1) if mmd.jumps else 0.001
    steps = probe.steps_for(np.sqrt(share * max(variance, np.finfo(float).tiny)))
    return mmd.with_tangents(Tangents(steps, secants=True))


def _norms(values: Array, axes: int = 1) -> Array:
    xp = namespace(values)
    return xp.sqrt(xp.sum(values * values, axis=tuple(range(axes, values.ndim))))


def _response_and_sizes(
    objective: Objective, samples: Samples, theta: Array
) -> tuple[Array, Array]:
    here = objective.response(samples, theta)
    deviations = here - namespace(here).mean(here, axis=1, keepdims=True)
    return here, namespace(here).concat([_norms(here), _norms(deviations)])


def _change(objective: Objective, samples: Samples, here: Array, theta: Array) -> Array:
    return _norms(objective.response(samples, theta) - here)


def _slopes(objective: Objective, tangents: Tangents, samples: Samples, theta: Array) -> Array:
    return tangents.of(lambda at: objective.response(samples, at), theta)[1]


def _miss(found: Array, expected: Array) -> Array:
    error, size = _norms(found - expected, 2)[0, :], _norms(expected, 2)[0, :]
    return or_else(error != 0, error / size, 0.0) ** 2


def _bends(objective: SimulatedMmd, samples: Samples, precision: float, line: Array) -> Array:
    """Return the largest second difference at each inner point of a line, less rounding."""
    xp, values = namespace(line), objective.response(samples, line)
    deviations = xp.abs(values[4, ...] - mean(values[4, ...], 0))
    second = xp.abs(values[2:, ...] - 2 * values[1:-1, ...] + values[:-2, ...])
    sizes = xp.abs(values[4, ...] + like(objective.shift, line)) + mean(deviations, 0)
    rounding = 100 * precision * sizes
    second = (second - rounding) / (deviations + mean(deviations, 0) + rounding)
    return xp.max(or_else(xp.isfinite(second), second, 0.0), axis=(1, 2))


def _kernel_variance(mmd: SimulatedMmd, landmarks: Array) -> Array:
    xp = namespace(landmarks)
    matrix = mmd.kernel_sums(lambda kernel, z: kernel._matrix(z.mT, z.mT), landmarks)
    return xp.mean(xp.linalg.diagonal(matrix)) - xp.mean(matrix)
