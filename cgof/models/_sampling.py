"""Data sets drawn from one member: by its sampler, its simulator, or its inverse CDF."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof.models._arguments import describe
from cgof.models._derived import is_by_quadrature, seeds, uniforms
from cgof.models._parts import evaluate, visible
from cgof.models._quadrature import HINTS, THOROUGH, DensityGrid, draws_from, grid_of
from cgof.models._record import ModelRecord

Streams = Sequence[tuple[np.random.Generator, int]]
"""Generators, each with the number of data sets to draw from it."""
Run = Callable[..., Any]
"""Calls a pure function where the model's parts run."""


def noise_sets(noise: Callable[..., HostArray], streams: Streams, n: int) -> HostArray:
    """Draw the noise of a batch of data sets, as `(batch, n, ...)` with three axes or more."""
    sets = np.stack([noise(rng, n) for rng, count in streams for _ in range(count)])
    return sets[..., None] if sets.ndim == 2 else sets


def resolved_grid(model: ModelRecord, params: Params, run: Run) -> DensityGrid:
    """Return the grid of one member, or raise if its density has no integral."""
    grid, falls_off = run(_thorough_grid, model, params)
    if not falls_off:
        part = "log_density" if model.log_density else "score"
        raise ValueError(
            f"The model's {part}, at {describe(visible(params))}, gives a density that cannot be "
            "normalised: it does not fall off in a tail, or is nowhere finite. Give support= if "
            "the observations are bounded, and bounds= that keep the density normalisable; or give "
            "sample=."
            + " With normalized=True, check that log_density has every term."
            * model.normalized
        )
    return grid


def _thorough_grid(model: ModelRecord, params: Params) -> tuple[DensityGrid, Array]:
    grid = grid_of(model, params, params[HINTS], THOROUGH)
    return grid, grid.falls_off(model.discrete)


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws from the member of a prepared model whose parameters, on the host, are `params`."""

    model: ModelRecord
    params: Params
    like: Array
    run: Run
    grid: DensityGrid | None = None

    @classmethod
    def of(cls, model: ModelRecord, params: Params, like: Array, run: Run) -> "Sampler":
        # One member is worth a finer grid than a simulator can afford.
        on_grid = is_by_quadrature(model.simulate) or hasattr(model.simulate, "on_grid")
        by_grid = on_grid and not (model._sample or model._draw)
        return cls(model, params, like, run, resolved_grid(model, params, run) if by_grid else None)

    def __call__(self, streams: Streams, n: int) -> Array:
        """Return `(batch, n, d)` draws, on the host or where the model runs."""
        model = self.model
        if model._sample is not None:
            return model._sample.each(self.params, noise_sets(seeds, streams, n), self.like)
        if model._draw is not None:
            draws = [model._draw(self.params, rng, (count, n)) for rng, count in streams]
            return np.concat([d[..., None] if d.ndim == 2 else d for d in draws]).astype(float)
        if self.grid is not None:
            return self.run(draws_from, model, self.grid, noise_sets(uniforms, streams, n)[..., 0])
        noise = noise_sets(model.noise, streams, n)
        if getattr(model.simulate, "looped", False):
            return model.simulate.each(self.params, noise, self.like)
        return self.run(evaluate, model, "simulate", self.params, noise)


@np.errstate(all="ignore")
def quantiles_by_bisection(model: ModelRecord, params: Params, levels: HostArray) -> HostArray:
    """Invert a CDF on the host, at `(m,)` levels that may each have their own parameters."""

    def is_short(x: HostArray) -> HostArray:
        return np.asarray(model.log_cdf(params, x[:, None, None])[:, 0] < np.log(levels))

    return first_beyond(is_short, model, levels.shape)


def first_beyond(is_short: Any, model: ModelRecord, shape: tuple[int, ...]) -> HostArray:
    """Return the least values in the support at which a decreasing flag is false."""
    # Doubles have the order of their bits, so 64 halvings find any of them.
    ends = np.concat([model._support.low - model.discrete, model._support.high], axis=None)
    low, high = (np.full(shape, rank) for rank in double_ranks(ends.view(np.int64)))
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        below = is_short(double_ranks(middle).view(float))
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return double_ranks(high).view(float)


def double_ranks(bits: HostArray) -> HostArray:
    """Map the bits of doubles to integers in the same order, or back."""
    return np.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits)
