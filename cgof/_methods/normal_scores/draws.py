"""Replicates from the fitted model, observed as the data was: row by row, or as counts in cells."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cgof._arrays import Array, HostArray, Params
from cgof._data.censoring import FixedLimits
from cgof._data.coarsening import Coarsening
from cgof._data.frequencies import MOST_REPEATED, too_many_observations
from cgof._data.partition import edges_near
from cgof._execution.device import Device, on_host
from cgof._methods.normal_scores.observe import as_observed, reading_of
from cgof._methods.problem import Problem
from cgof._methods.replicates import padded, possible_draws, shrinking_factors
from cgof.estimators._observed import Cells, Observed, Values, score_at
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._quadrature import HINTS
from cgof.models._sampling import Sampler, Streams

_HINTING_DRAWS = 1000
_ENOUGH_ROWS = 2000
_ENOUGH_ROWS_PER_PARAMETER = 400
_SHORTER = 16


class Draws(NamedTuple):
    observed: Observed
    factor: Array
    """What each replicate's residual is multiplied by. NaN marks one that cannot be used."""
    n: int

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of the data sets for which the replicates stand."""
        return self.factor.shape[0], self.n, 1


@dataclass(frozen=True)
class RowDraws:
    """Replicates of `size` rows, which stand for data sets of `n` by `shrinking_factors`."""

    model: PreparedModel
    sampler: Sampler
    coarsening: Coarsening
    stand_in: HostArray
    """`(1, size, 1)` possible values, which take the place of a draw that is not."""
    n: int
    enough: int
    """The rows at which the limit is all but reached."""
    has_few_kinds: bool = False
    """Whether so many rows are alike that it pays to count them."""

    @property
    def size(self) -> int:
        return int(self.stand_in.shape[1])

    def __call__(self, streams: Streams, rows: int) -> Draws:
        device, model = Device(self.model.like), self.model
        x = padded(self.sampler(streams, self.size), rows)
        x, possible = device.call(possible_draws, model, x, self.stand_in)
        observed: Observed = Values(x)
        if self.coarsening.groups or self.coarsening.censors:
            blocks = np.split(on_host(x)[..., 0], np.cumsum([count for _, count in streams]))
            ends = [self.coarsening.observe(b, rng) for b, (rng, _) in zip(blocks, streams)]  # noqa: B905
            low, high = (padded(np.concatenate(end), rows) for end in zip(*ends, strict=True))
            kinds = _counted(low, high, device) if self.has_few_kinds else (low, high)
            observed = as_observed(model, self.coarsening, *kinds)
        factor = padded(shrinking_factors(streams, self.size, self.n), rows)
        factor = np.where(on_host(possible), factor, np.nan)
        return Draws(device.put(observed), factor, self.n)

    def shortened(self) -> "RowDraws | None":
        """Return replicates of a few of the rows, if they save enough to be worth a first look."""
        size = self.enough // _SHORTER
        if self.model.by_row or Device(self.model.like).compiles or 4 * size > self.size:
            return None
        return replace(self, stand_in=self.stand_in[:, :: self.size // size])


@dataclass(frozen=True)
class CellDraws:
    """Replicates of data whose rows all fall in shared cells: one multinomial draw each."""

    device: Device
    cells: Cells
    """With the probabilities in place of counts."""
    size: int
    n: int

    def __call__(self, streams: Streams, rows: int) -> Draws:
        probabilities = self.cells.counts[0]
        # Cells that only pad must not change the draws.
        used = probabilities > 0
        counts = np.zeros((sum(count for _, count in streams), len(used)))
        draws = [rng.multinomial(self.n, probabilities[used], count) for rng, count in streams]
        counts[:, used] = np.concatenate(draws)
        cells = self.cells._replace(counts=padded(counts, rows))
        return Draws(self.device.put(cells), np.ones(rows), self.n)


def _counted(low: HostArray, high: HostArray, device: Device) -> tuple[HostArray, ...]:
    """Return the distinct rows of a batch of replicates, and each replicate's count of them."""
    (lows, starts), (highs, stops) = (np.unique(end, return_inverse=True) for end in (low, high))
    kinds, places = np.unique(starts * len(highs) + stops, return_inverse=True)
    # Rows that count for nothing let other batches share the code.
    width = 2 ** (len(kinds) - 1).bit_length() if device.compiles else len(kinds)
    places = places.reshape(low.shape) + width * np.arange(len(low))[:, None]
    counts = np.bincount(places.ravel(), minlength=width * len(low)).reshape(-1, width)
    kinds = np.tile(np.resize(kinds, width), (len(low), 1))
    return lows[kinds // len(highs)], highs[kinds % len(highs)], 1.0 * counts


def with_fitted_hints(problem: Problem, theta: HostArray) -> Problem:
    """Show a CDF by quadrature where the fitted member has mass, which may be far from the data."""
    model, coordinates = problem.model, problem.coordinates
    if model.by_row or not model.integrates_for_tails or (model.discrete and model.normalized):
        return problem
    sampler = problem.sampler_at(theta)
    draws = on_host(sampler([(np.random.default_rng(0), 1)], _HINTING_DRAWS)).ravel()
    values = np.concat([draws[np.isfinite(draws)], np.repeat(coordinates.fixed[HINTS], 8)])
    fixed = coordinates.fixed | {HINTS: model.hints_from(values)}
    return replace(problem, model=replace(model, coordinates=replace(coordinates, fixed=fixed)))


def draws_for(problem: Problem, theta: HostArray) -> RowDraws | CellDraws:
    model, reading = problem.model, reading_of(problem)
    if reading.partition is not None and not model.by_row:
        return _cell_draws(problem, problem.coordinates.to_params(theta[None]))
    enough = problem.n
    if not model.by_row:
        # Rows that all say the same, such as "not yet", bring the limit no nearer.
        alike = np.isin(problem.x[:, 0], model.atoms)
        silent = [alike | np.isinf(end) for end in (reading.low, reading.high)]
        telling = min(float(np.average(~rows, weights=reading.frequencies)) for rows in silent)
        wanted = max(_ENOUGH_ROWS, _ENOUGH_ROWS_PER_PARAMETER * problem.p)
        enough = 500 * math.ceil(wanted / max(telling, 1 / problem.n) / 500)
    size = min(problem.n, enough)
    if problem.frequencies is not None and size > MOST_REPEATED:
        raise too_many_observations(problem.n, "a test in which nearly all are censored")
    stand_in = problem.x[None, np.linspace(0, problem.n_rows - 1, size).round().astype(int)]
    few = (
        reading.coarsening.groups and not model.by_row and len(reading.distinct_rows[0]) < size / 8
    )
    sampler = problem.sampler_at(theta)
    return RowDraws(model, sampler, reading.coarsening, stand_in, problem.n, enough, few)


def _cell_draws(problem: Problem, params: Params) -> CellDraws:
    model, device, reading = problem.model, problem.device, reading_of(problem)

    def score(points: HostArray) -> HostArray:
        known = np.isfinite(points) & ~reading.line.starts_above(points)
        known &= points < reading.line.high
        size = -(-len(points) // 128) * 128 if device.compiles else len(points)
        x = np.resize(np.where(known, points, problem.x[0, 0]), size)
        z = device.fetch(score_at, model, params, x[None, :, None]).ravel()[: len(points)]
        return np.where(known, z, np.where(reading.line.starts_above(points), -np.inf, np.inf))

    partition, limits = reading.partition, reading.coarsening.limits
    assert partition is not None and isinstance(limits, FixedLimits)
    edges = edges_near(_levels(problem.n), score, partition, limits, problem.x[0, 0])
    z = score(edges)
    halves = [edges[np.isfinite(z) & side] for side in (z <= 0, z > 0)]
    if (size := 1 + sum(map(len, halves))) == 1:  # One cell holds all the mass.
        halves[1] = edges[-1:]
    if device.compiles:  # Empty cells let other data share the code.
        halves = [np.pad(half, (0, -len(half) % 32), "edge") for half in halves]
    cells = Cells(np.zeros((1, 1)), halves[0][None, :, None], halves[1][None, :, None])
    probabilities = device.fetch(Cells.probabilities, cells, model, params)
    probabilities = np.where(probabilities > 0, probabilities, 0.0)
    if not abs(probabilities.sum() - 1) < 1e-3:
        raise ValueError(
            f"The CDF of the fitted {model.name} does not rise steadily from 0 to 1 between "
            f"{edges[0]:g} and {edges[-1]:g}. Check the model's log_cdf and log_sf."
        )
    return CellDraws(
        device, cells._replace(counts=probabilities / probabilities.sum()), size, problem.n
    )


def _levels(n: int) -> HostArray:
    """Return normal scores that are closer than any view can resolve, out to where no row falls."""
    half = np.concatenate([np.arange(0.035, 3, 0.07), np.arange(3.1, 0.3 - ndtri(1e-4 / n), 0.25)])
    return np.concatenate([-half[::-1], half])
