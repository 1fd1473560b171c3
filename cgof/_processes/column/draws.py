"""Replicates from the fitted model, observed as the data was: row by row, or as counts in cells."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from cgof._arrays import Array, HostArray
from cgof._data.censoring import FixedLimits
from cgof._data.coarsening import Coarsening
from cgof._data.partition import edges_near
from cgof._engine.parts import Batch
from cgof._execution.blocks import padded
from cgof._execution.device import Device, on_host
from cgof._problems.observe import as_observed, reading_of
from cgof._problems.problem import Problem
from cgof._processes.family import possible_draws
from cgof.estimators._observed import Cells, Observed, Values, score_at
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._quadrature import HINTS
from cgof.models._sampling import Sampler, Streams

_COVERING_DRAWS = 1000


@dataclass(frozen=True)
class RowDraws:
    """Replicates row by row, each rounded or censored as the data was."""

    model: PreparedModel
    sampler: Sampler
    coarsening: Coarsening
    stand_in: HostArray
    """`(1, size, 1)` possible values, which take the place of a draw that is not."""
    shared: Any
    """The `model` of its batches: the family, or else the regression."""
    has_few_kinds: bool = False
    """Whether so many rows are alike that it pays to count them."""

    @classmethod
    def at(cls, problem: Problem, theta: HostArray, shared: Any = None) -> "RowDraws":
        sampler, coarsening = problem.sampler_at(theta), reading_of(problem).coarsening
        return cls(problem.model, sampler, coarsening, problem.x[None], shared or problem.model)

    @property
    def size(self) -> int:
        return int(self.stand_in.shape[1])

    def __call__(self, streams: Streams, rows: int) -> Batch:
        return self.recorded(padded(self.sampler(streams, self.size), rows), streams)

    def recorded(self, x: Array, streams: Streams) -> Batch:
        """Record `(batch, size, 1)` exact values."""
        device, model, rows = Device(self.model.like), self.model, x.shape[0]
        x, possible = device.call(possible_draws, model, x, self.stand_in)
        observed: Observed = Values(x)
        if self.coarsening.groups or self.coarsening.censors:
            blocks = np.split(on_host(x)[..., 0], np.cumsum([count for _, count in streams]))
            ends = [self.coarsening.observe(b, rng) for b, (rng, _) in zip(blocks, streams)]  # noqa: B905
            low, high = (padded(np.concatenate(end), rows) for end in zip(*ends, strict=True))
            kinds = _counted(low, high, device) if self.has_few_kinds else (low, high)
            observed = as_observed(model, self.coarsening, *kinds)
        return Batch(self.shared, device.put(observed), np.where(on_host(possible), 1.0, np.nan))


@dataclass(frozen=True)
class CellDraws:
    """Replicates of data whose rows all fall in shared cells: one multinomial draw each."""

    model: PreparedModel
    cells: Cells
    """With the probabilities in place of counts."""
    size: int
    n: int

    def __call__(self, streams: Streams, rows: int) -> Batch:
        probabilities = self.cells.counts[0]
        # Cells that only pad must not change the draws.
        used = probabilities > 0
        counts = np.zeros((sum(count for _, count in streams), len(used)))
        draws = [rng.multinomial(self.n, probabilities[used], count) for rng, count in streams]
        counts[:, used] = np.concatenate(draws)
        cells = self.cells._replace(counts=padded(counts, rows))
        return Batch(self.model, Device(self.model.like).put(cells), np.ones(rows))


def _counted(low: HostArray, high: HostArray, device: Device) -> tuple[HostArray, ...]:
    """Return the distinct rows of each of a batch of replicates, and its count of them."""
    rows = np.sort(np.stack([low, high], axis=2).view(complex)[..., 0], axis=1)
    places = np.cumsum(rows != np.hstack([rows[:, :1], rows[:, :-1]]), axis=1)
    # Rows that count for nothing fill out the shorter ones, and let other batches share the code.
    kinds = np.repeat(rows[:, :1], device.padded_size(int(places.max()) + 1), axis=1)
    np.put_along_axis(kinds, places, rows, axis=1)
    places += kinds.shape[1] * np.arange(len(rows))[:, None]
    counts = np.bincount(places.ravel(), minlength=kinds.size).reshape(kinds.shape)
    return kinds.real.copy(), kinds.imag.copy(), 1.0 * counts


def covering_the_fit(problem: Problem, theta: HostArray) -> Problem:
    """Show a CDF by quadrature where the fitted member has mass, which may be far from the data."""
    model, coordinates = problem.model, problem.coordinates
    if not model.integrates_for_tails or (model.discrete and model.normalized):
        return problem
    sampler = problem.sampler_at(theta)
    draws = on_host(sampler([(np.random.default_rng(0), 1)], _COVERING_DRAWS)).ravel()
    values = np.concat([draws[np.isfinite(draws)], np.repeat(coordinates.fixed[HINTS], 8)])
    fixed = coordinates.fixed | {HINTS: model.hints_from(values)}
    return replace(problem, model=replace(model, coordinates=replace(coordinates, fixed=fixed)))


def cell_draws(problem: Problem, theta: HostArray) -> CellDraws:
    model, device, reading = problem.model, problem.device, reading_of(problem)
    params = problem.params_at(theta[None])

    def score(points: HostArray) -> HostArray:
        known = np.isfinite(points) & ~reading.line.starts_above(points)
        known &= points < reading.line.high
        x = np.resize(
            np.where(known, points, problem.x[0, 0]), device.padded_size(len(points), 128)
        )
        z = device.fetch(score_at, model, params, x[None, :, None]).ravel()[: len(points)]
        return np.where(known, z, np.where(reading.line.starts_above(points), -np.inf, np.inf))

    partition, limits = reading.partition, reading.coarsening.limits
    assert partition is not None and isinstance(limits, FixedLimits)
    edges = edges_near(_levels(problem.n), score, partition, limits, problem.x[0, 0])
    z = score(edges)
    halves = [edges[np.isfinite(z) & side] for side in (z <= 0, z > 0)]
    if (size := 1 + sum(map(len, halves))) == 1:  # One cell holds all the mass.
        halves[1] = edges[-1:]
    # Empty cells let other data share compiled code.
    halves = [padded(half, device.padded_size(len(half), 32)) for half in halves]
    cells = Cells(np.zeros((1, 1)), halves[0][None, :, None], halves[1][None, :, None])
    probabilities = device.fetch(Cells.probabilities, cells, model, params)
    probabilities = np.where(probabilities > 0, probabilities, 0.0)
    if not abs(probabilities.sum() - 1) < 1e-3:
        raise ValueError(
            f"The CDF of the fitted {model.name} does not rise steadily from 0 to 1 between "
            f"{edges[0]:g} and {edges[-1]:g}. Check the model's log_cdf and log_sf."
        )
    return CellDraws(
        model, cells._replace(counts=probabilities / probabilities.sum()), size, problem.n
    )


def _levels(n: int) -> HostArray:
    """Return normal scores that are closer than any view can resolve, out to where no row falls."""
    half = np.concatenate([np.arange(0.035, 3, 0.07), np.arange(3.1, 0.3 - ndtri(1e-4 / n), 0.25)])
    return np.concatenate([-half[::-1], half])
