"""A density of one variable on an adaptive grid, which normalises it and inverts its CDF.

The grid is on the real line z, or on the integers. Every shape is fixed, so that it compiles, and
leading axes are a batch of members.
"""

import math
from functools import cache
from typing import NamedTuple

import array_api_extra as xpx
import numpy as np

from cgof._arrays import (
    Array,
    HostArray,
    Params,
    clip,
    epsilon,
    indices_like,
    join,
    like,
    namespace,
    or_else,
)
from cgof._arrays.loops import grow
from cgof._arrays.summaries import ceiling
from cgof.models._record import ModelRecord

HINTS = ":hints"
"""The entry of the parameters that may hold sorted values of x, near which to look for mass."""
LARGEST_COUNT = 1e14
"""Beyond 2**53 floats skip integers, and formulas lose their digits long before."""


class Effort(NamedTuple):
    per_decade: int
    rounds: int
    nodes_a_round: int


THOROUGH = Effort(250, 7, 1500)
"""For one member: it looks for narrow modes far from all hints."""
QUICK = Effort(2, 4, 128)
"""For the many members that a fit visits."""


class DensityGrid(NamedTuple):
    """A density whose logarithm is linear between sorted nodes, some of which may repeat.

    On the integers, a cell holds those from its left node up to, but without, its right one.
    """

    nodes: Array
    logs: Array

    def masses(self, discrete: bool) -> Array:
        """Return the mass of each cell, in units of exp(ceiling(logs))."""
        xp = namespace(self.logs)
        logs = self.logs - ceiling(self.logs)
        widths, rise = _right(self.nodes) - _left(self.nodes), _right(logs) - _left(logs)
        fall = -clip(xp.abs(rise), 1e-12)
        masses = xp.exp(xp.maximum(_left(logs), _right(logs))) * widths * xp.expm1(fall) / fall
        if discrete:
            slope = or_else(rise != 0, rise / widths, 1e-30)
            masses = xp.where(widths == 1, xp.exp(_left(logs)), masses * slope / xp.expm1(slope))
        return or_else(xp.isfinite(masses), masses, 0.0)

    def log_total(self, discrete: bool) -> Array:
        xp = namespace(self.logs)
        return ceiling(self.logs)[..., 0] + xp.log(xp.sum(self.masses(discrete), axis=-1))

    def quantiles(self, levels: Array, discrete: bool) -> Array:
        """Return the values of z at `(..., m)` levels."""
        xp = namespace(levels)
        cells, share = _locate(self.masses(discrete), levels)
        left, right = _at(self.nodes, cells), _at(self.nodes, cells + 1)
        rise = _at(self.logs, cells + 1) - _at(self.logs, cells)
        # Measured from the higher end of the cell, so that nothing overflows.
        fall = -clip(xp.abs(rise), 1e-12)
        along = xp.log1p(xp.where(rise > 0, 1 - share, share) * xp.expm1(fall)) / fall
        along = clip(xp.where(rise > 0, 1 - along, along), 0.0, 1.0)
        if discrete:
            along = xp.where(right - left > 1, along, 0 * share)
            return xp.minimum(left + xp.floor(along * (right - left)), right - 1)
        return left + along * (right - left)

    def falls_off(self, discrete: bool) -> Array:
        """Tell whether no mass is left where the nodes, or the floats, run out."""
        xp, nodes, logs = namespace(self.logs), *self
        top = ceiling(logs)
        peak = _at(nodes, xp.argmax(logs, axis=-1)[..., None])
        beyond = xp.exp(logs - top) * xp.maximum(xp.abs(nodes - peak), xp.abs(nodes))
        outermost = xp.maximum(beyond[..., 0], beyond[..., -1])
        overflows = xp.abs(top[..., 0]) * epsilon(logs) > 1
        return (outermost < 1e-3 * xp.sum(self.masses(discrete), axis=-1)) & ~overflows


@np.errstate(all="ignore")
def grid_of(model: ModelRecord, params: Params, hints: Array, effort: Effort) -> DensityGrid:
    nodes = nodes_for(model, params, hints, effort)
    return DensityGrid(nodes, log_densities(model, params, nodes))


@np.errstate(all="ignore")
def nodes_for(model: ModelRecord, params: Params, hints: Array, effort: Effort) -> Array:
    """Resolve the density of each member, by putting new nodes where the old ones err most."""
    first = _first_nodes(model, effort, hints)
    xp, count = namespace(first), effort.nodes_a_round
    nodes = first + xp.zeros_like(log_densities(model, params, first[..., :3])[..., :1])
    levels = like((np.arange(count) + 0.5) / count, first)

    def refined(nodes: Array) -> Array:
        cells, share = _locate(_needs(model, params, nodes), levels)
        new = _at(nodes, cells) + share * (_at(nodes, cells + 1) - _at(nodes, cells))
        new = xp.where(xp.isfinite(new), xp.round(new) if model.discrete else new, nodes[..., -1:])
        return xp.sort(join([nodes, new], -1), axis=-1, stable=False)

    return grow(refined, nodes, effort.rounds, count)


def hints_from(model: ModelRecord, x: HostArray) -> HostArray:
    """Return quantiles of the data, but for values that are infinitely far on the real line."""
    usual = (x > model._support.low) & (x < model._support.high) & ~np.isin(x, model._atoms)
    x = x[usual] if usual.any() and not model.discrete else x
    return np.asarray(np.quantile(x, np.linspace(0, 1, 65), method="nearest"))


def hints_in(model: ModelRecord, params: Params, example: Array) -> Array:
    """Return the hints among the parameters, or else stand-ins in the middle of the support."""
    if HINTS in params:
        return params[HINTS]
    return model._support.from_real_line(like(np.linspace(-1, 1, 65)[:, None], example))[:, 0]


def draws_from(model: ModelRecord, grid: DensityGrid, levels: Array) -> Array:
    """Return the quantiles at `(..., m)` levels as points, `(..., m, 1)`."""
    z = grid.quantiles(levels, model.discrete)[..., None]
    return z if model.discrete else model._support.clip(model._support.from_real_line(z))


@np.errstate(all="ignore")
def simulate_by_quantiles(model: ModelRecord, params: Params, noise: Array) -> Array:
    """Simulate from uniform noise. A member that has no integral gives NaN."""
    grid = grid_of(model, params, hints_in(model, params, noise), QUICK)
    draws = draws_from(model, grid, noise[..., 0])
    return or_else(grid.falls_off(model.discrete)[..., None, None], draws, float("nan"))


def log_densities(model: ModelRecord, params: Params, nodes: Array) -> Array:
    """Return the log density of z, up to a constant, at sorted nodes."""
    xp, support = namespace(nodes), model._support
    if model.log_density is None:
        logs = _integrated_scores(model, params, nodes)[0]
    elif model.discrete:
        logs = model.log_density(params, support.clip_counts(nodes)[..., None])
        logs = or_else(support.contains(nodes), logs, -xp.inf)
    elif not support.bounded:
        logs = model.log_density(params, nodes[..., None])
    else:
        # Floats run out near the ends of the support. Past that, the last slope goes on.
        low, high = _resolved_range(model, nodes)
        ends = like([low, low + 1, high - 1, high], nodes)
        x = support.from_real_line(join([clip(nodes, low, high), ends], -1)[..., None])
        known = model.log_density(params, x) + xp.log(support.stretch(x))[..., 0]
        below, above = known[..., -3:-2] - known[..., -4:-3], known[..., -2:-1] - known[..., -1:]
        below, above = (or_else(fall > 1e-3, fall, 0.0) for fall in (below, above))
        logs = known[..., :-4] - below * clip(low - nodes, 0.0) - above * clip(nodes - high, 0.0)
    # Formulas overflow far from the mass, so what is not finite counts as no density.
    return or_else(xp.isfinite(logs), logs, -xp.inf)


def _resolved_range(model: ModelRecord, nodes: Array) -> tuple[float, float]:
    """Return the range of z in which x is resolved, and its square does not overflow."""
    precision = max(epsilon(nodes), model._precision)
    largest, support = (1e138 if precision < 1e-10 else 1e17), model._support
    low, high = support.inner_ends(precision, steps=4096 if precision < 1e-10 else 256)
    low, high = (
        np.maximum(low, support.low + 1 / largest),
        np.minimum(high, support.high - 1 / largest),
    )
    ends = support.to_real_line(np.clip(np.concat([low, high], axis=None), -largest, largest))
    return float(ends.flat[0]), float(ends.flat[1])


def _integrated_scores(model: ModelRecord, params: Params, nodes: Array) -> tuple[Array, Array]:
    """Integrate the score by Simpson's rule. Return the log density, and each cell's error."""
    xp, support, n = namespace(nodes), model._support, nodes.shape[-1]
    widths = _right(nodes) - _left(nodes)
    z = join([nodes, *(_left(nodes) + share * widths for share in (0.25, 0.5, 0.75))], -1)
    z = clip(z, *_resolved_range(model, nodes)) if support.bounded else z
    x = support.from_real_line(z[..., None])
    slopes = support.score_on_real_line(x, model.score(params, x))[..., 0]
    ends = _left(slopes[..., :n]) + _right(slopes[..., :n])
    first, middle, third = (slopes[..., n + i * (n - 1) :][..., : n - 1] for i in range(3))
    rises = widths * (ends + 4 * (first + third) + 2 * middle) / 12
    errors = xp.abs(rises - widths * (ends + 4 * middle) / 6) - 100 * epsilon(z) * xp.abs(rises)

    # Sums that start far out in a tail lose every digit, so start again from the top.
    places = like(np.arange(n - 1), nodes)
    logs = or_else(xp.isfinite(slopes[..., :n]), -xp.abs(nodes), -xp.inf)
    for _ in range(3):
        after = places >= like(xp.argmax(logs, axis=-1), nodes)[..., None]
        up = xp.cumulative_sum(or_else(after, rises, 0.0), axis=-1, include_initial=True)
        back = xp.flip(or_else(~after, rises, 0.0), axis=-1)
        logs = up - xp.flip(xp.cumulative_sum(back, axis=-1, include_initial=True), axis=-1)
        logs = or_else(xp.isfinite(logs), logs, -xp.inf)
    return logs, or_else(errors > 1e-7, errors, 0.0)


def with_middles(nodes: Array, discrete: bool) -> Array:
    """Put one more node in the middle of each cell."""
    xp, middles = namespace(nodes), (_left(nodes) + _right(nodes)) / 2
    pairs = xp.stack([_left(nodes), xp.floor(middles) if discrete else middles], axis=-1)
    return join([xp.reshape(pairs, (*nodes.shape[:-1], -1)), nodes[..., -1:]], -1)


def _needs(model: ModelRecord, params: Params, nodes: Array) -> Array:
    """Return each cell's claim on the next nodes."""
    xp = namespace(nodes)
    both = with_middles(nodes, model.discrete)
    claims = []
    if model.log_density is None:
        logs, errors = _integrated_scores(model, params, both)
        # However little mass a cell has, an error in it shifts the weights of the modes.
        claims.append(clip(errors[..., 0::2] + errors[..., 1::2], None, 1.0) ** 0.2)
    else:
        logs = log_densities(model, params, both)
    logs = logs - xp.max(logs, axis=-1, keepdims=True)

    left, middle, right = logs[..., :-1:2], logs[..., 1::2], logs[..., 2::2]
    widths = _right(nodes) - _left(nodes)
    bends = xp.abs(middle - left - (right - left) * (both[..., 1::2] - _left(nodes)) / widths)
    bends = or_else(widths > float(model.discrete), or_else(bends < 1, bends, 1.0), 0.0)
    highest = xp.maximum(xp.maximum(left, right), middle)
    claims.append((xp.exp(highest) * widths * bends) ** (1 / 3))

    # However low a peak looks, a narrow mode may stand between its nodes.
    edge = xp.full_like(highest[..., :1], xp.inf)
    before, after = join([edge, _left(highest)], -1), join([_right(highest), edge], -1)
    peaks = (highest >= before) & (highest >= after) & xp.isfinite(highest) & (bends > 0.5)
    claims.append(like(peaks, nodes))
    return sum(claim / clip(xp.sum(claim, axis=-1, keepdims=True), 1e-30) for claim in claims)


@cache
def _distances(per_decade: int) -> HostArray:
    """Return distances from 1e-12 to 1e18 on both sides of zero, dense from 1e-3 to 1e6."""
    sparse = np.linspace(-12, 18, 30 * min(per_decade, 10) // 2 + 1)
    sizes = 10.0 ** np.union1d(sparse, np.linspace(-3, 6, 9 * per_decade + 1))
    return np.concat([-sizes[::-1], [0.0], sizes])


def _first_nodes(model: ModelRecord, effort: Effort, hints: Array) -> Array:
    """Spread nodes around zero and around the hints."""
    xp, support = namespace(hints), model._support
    z = hints if model.discrete else support.to_real_line(support.clip(hints))
    low, middle, high = (z[..., i * z.shape[-1] // 4, None] for i in (1, 2, 3))
    around = middle + or_else(high > low, high - low, 1.0) * like(_distances(QUICK.per_decade), z)
    groups = [like(_distances(effort.per_decade), z), z, around]
    if model.discrete:
        ends = np.concat([np.ceil(support.low), np.floor(support.high)], axis=None)
        groups.append(like((ends[np.isfinite(ends), None] + [-1, 0, 1]).ravel(), z))
        groups = [xp.round(clip(each, -LARGEST_COUNT, LARGEST_COUNT)) for each in groups]
    return xp.sort(join(groups, -1), axis=-1, stable=False)


def _locate(masses: Array, levels: Array) -> tuple[Array, Array]:
    """Return the cell in which each level falls, and the share of that cell's mass below it."""
    xp = namespace(masses)
    ends = xp.cumulative_sum(masses, axis=-1)
    targets = clip(levels, 1e-30, 1.0) * ends[..., -1:]
    if all(size == 1 for size in ends.shape[:-1]):
        cells = xp.searchsorted(xp.reshape(ends, (-1,)), xp.reshape(targets, (-1,)))
        cells = xp.reshape(cells, targets.shape)
    elif xp is np:  # A call for each row beats a bisection of all at once.
        rows = np.broadcast_to(ends, (*targets.shape[:-1], ends.shape[-1]))
        pairs = zip(*(each.reshape(-1, each.shape[-1]) for each in (rows, targets)), strict=True)
        cells = np.reshape([row.searchsorted(own) for row, own in pairs], targets.shape)
    else:
        cells = xpx.searchsorted(ends, targets)
    cells = xp.minimum(cells, xp.full_like(cells, masses.shape[-1] - 1))
    return cells, clip(1 - (_at(ends, cells) - targets) / _at(masses, cells), 0.0, 1.0)


def _at(values: Array, places: Array) -> Array:
    """Do as `take_along_axis` does. One flat index is three times as fast."""
    xp, (*batch, size) = namespace(values), values.shape
    starts = indices_like(size * np.arange(math.prod(batch)).reshape(*batch, 1), places)
    places = places + xp.astype(starts, places.dtype)
    return xp.reshape(xp.take(xp.reshape(values, (-1,)), xp.reshape(places, (-1,))), places.shape)


def _left(values: Array) -> Array:
    return values[..., :-1]


def _right(values: Array) -> Array:
    return values[..., 1:]
