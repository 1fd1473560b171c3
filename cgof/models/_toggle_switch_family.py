"""The toggle switch for batches of parameters, arranged for speed on the host."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from cgof._arrays import Array, HostArray, Params
from cgof.models._coordinates import Coordinates
from cgof.models._host_family import HostFamily
from cgof.models._toggle_switch import FIRST_LEVEL, PUBLISHED, SMALLEST, ToggleSwitch, observe, step

_CELLS = 2**14
"""Cells that are advanced together, so that their arrays stay in the cache."""

_UNTRUNCATED = 8.3
"""Above this many standard deviations, the mass below zero is lost in rounding."""

_DYNAMIC = 4
"""The first parameters, which alone affect the trajectories."""


class ToggleSwitchFamily(HostFamily):
    has_simulator = has_sampler = has_start_ranges = True
    # A cell can flip between the two modes, so derivatives are too local to guide a fit.
    secant_step = 0.02

    def __init__(self, model: ToggleSwitch, *, one_axis: bool, like: Array) -> None:
        super().__init__(model, Coordinates.of(PUBLISHED, model.bounds), one_axis, like)
        self.steps = model.steps

    def start(self, x: HostArray) -> HostArray:
        return np.tile(self.coordinates.to_theta(PUBLISHED), (len(x), 1))

    def random_starts(self, rng: np.random.Generator, count: int) -> HostArray:
        ranges = self.model.start_ranges.items()
        starts = {name: rng.uniform(low, high, count) for name, (low, high) in ranges}
        return self.coordinates.to_theta(starts)

    def noise(self, rng: np.random.Generator, count: int, m: int) -> HostArray:
        return rng.random((count, m, 2 * self.steps + 1))

    def sample(self, theta: HostArray, rng: np.random.Generator, count: int, n: int) -> HostArray:
        return draw(self.params(theta), self.steps, rng, count * n).reshape(count, n, 1)

    @np.errstate(all="ignore")
    def simulate(self, theta: HostArray, noise: HostArray) -> HostArray:
        sources = np.broadcast_to(_first_copies(noise), len(theta))
        keys = np.column_stack([sources, theta[:, :_DYNAMIC]])
        _, runs, run_of_row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        u = self._last_levels(theta[runs], noise, sources[runs])[run_of_row.ravel()]
        y = observe(self.columns(theta), u, noise[..., -1])
        return np.where(np.isfinite(y), y, np.nan)[..., None]

    def _last_levels(self, theta: HostArray, noise: HostArray, sources: HostArray) -> HostArray:
        """Run each row of `theta` on the set of noise that `sources`, which is sorted, names."""
        m = noise.shape[1]
        u, size = np.empty((len(theta), m)), max(1, _CELLS // m)
        ready: HostArray = np.zeros(0)
        for start in range(0, len(theta), size):
            rows = slice(start, start + size)
            needed, places = np.unique(sources[rows], return_inverse=True)
            if not np.array_equal(needed, ready):
                by_time = np.moveaxis(noise[needed, :, :-1], -1, 0)
                ready, prepared = needed, _prepare(by_time.reshape(self.steps, 2, -1, m))
            chosen = slice(None) if len(needed) in (1, len(places)) else places
            pairs = (pair[:, :, chosen] for pair in prepared)
            u[rows] = _run(self.columns(theta[rows]), pairs)
        return u


@np.errstate(over="ignore")
def draw(params: Params, steps: int, rng: np.random.Generator, n: int) -> HostArray:
    """Simulate `n` cells, holding the noise of one step at a time."""
    parts = []
    for start in range(0, n, _CELLS):
        size = min(_CELLS, n - start)
        pairs = (_prepare(rng.random((1, 2, 1, size)))[0] for _ in range(steps))
        parts.append(observe(params, _run(params, pairs)[0], rng.random(size)))
    return np.concat(parts)


def _run(params: Params, pairs: Iterable[HostArray]) -> HostArray:
    levels: tuple[Any, ...] = (FIRST_LEVEL, FIRST_LEVEL)
    for pair in pairs:
        levels = step(params, levels, pair, _positive_normal)
    return np.asarray(levels[0])


def _prepare(uniforms: HostArray) -> HostArray:
    """Put `(steps, 2, sets, m)` uniforms beside their normal quantiles, on a new third axis."""
    prepared = np.empty((*uniforms.shape[:2], 2, *uniforms.shape[2:]))
    gap = np.finfo(float).eps
    ndtri(np.clip(uniforms, gap, 1 - gap, out=prepared[:, :, 0]), out=prepared[:, :, 1])
    return prepared


def _positive_normal(mean: HostArray, sd: float, noise: HostArray) -> HostArray:
    """Compute `positive_normal`, with special functions only where the truncation matters."""
    uniform, quantile = noise
    level = mean - sd * quantile
    if np.shape(mean) != level.shape:
        mean = np.broadcast_to(mean, level.shape)
    near = np.flatnonzero(mean < _UNTRUNCATED * sd)
    if near.size:
        low = mean.take(near)
        tail = np.broadcast_to(uniform, level.shape).take(near) * ndtr(low / sd)
        level.reshape(-1)[near] = np.maximum(low - sd * ndtri(tail), SMALLEST)
    return np.asarray(level)


def _first_copies(noise: HostArray) -> HostArray:
    """Give each set of noise the index of the first set that equals it."""
    firsts: dict[bytes, int] = {}
    indices = np.arange(len(noise))
    for index, values in enumerate(noise):
        first = firsts.setdefault(values[0].tobytes(), index)
        if first != index and np.array_equal(values, noise[first]):
            indices[index] = first
    return indices
