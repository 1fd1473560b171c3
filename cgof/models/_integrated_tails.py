"""The tails of a density or a score of one variable, by quadrature or summation.

The nodes follow from the hints and the points alone, so the result is smooth in the parameters.
Each tail is summed from its own end, and so keeps its digits however small it is.
"""

from typing import Any

import numpy as np

from cgof._arrays import Array, Params, clip, epsilon, join, like, namespace, or_else
from cgof._arrays.backend import backend_of
from cgof._arrays.tiles import with_fewer_repeats
from cgof.models._quadrature import LARGEST_COUNT, hints_in, log_densities, with_middles
from cgof.models._record import ModelRecord
from cgof.models._tails import Tails

_OUTWARDS = np.concat([np.arange(1, 48) / 16, 3 * 1.12 ** np.arange(24)])
_LADDER = np.concat([-_OUTWARDS[::-1], [0.0], _OUTWARDS])
"""Nodes in t = asinh((z − centre)/spread), where a power's tail is an exponential's."""
_FROM_END = np.unique(np.round(1.25 ** np.arange(32))) - 1
"""Counts next to an end of the support, where probabilities can change fast."""
_LEAST_COUNT_SPREAD = 16.0
_NEGLIGIBLE = -1e30


def integrated_tails(model: ModelRecord, params: Params, x: Array) -> Tails:
    """Return the tails at `(..., n)` points inside the support."""
    lower, upper, _ = _integrate(model, params, x)
    return Tails.of(namespace(x).minimum(lower, upper), upper < lower)


def normalised_logs(model: ModelRecord, params: Params, x: Array) -> Array:
    """Return the log density with its constant, at `(..., n, 1)` points inside the support."""
    if model.normalized:
        return model.log_density(params, x)
    logs, support = _integrate(model, params, x[..., 0] - float(model.discrete))[2], model._support
    return (
        logs
        if model.discrete
        else logs - namespace(x).log(support.stretch(support.clip(x)))[..., 0]
    )


def _integrate(model: ModelRecord, params: Params, x: Array) -> tuple[Array, Array, Array]:
    """Return the log mass up to x and beyond it, and the log density of z where they meet."""
    xp, support = namespace(x), model._support
    hints = xp.reshape(hints_in(model, params, x), (-1,))
    if model.discrete:
        hints, z = xp.round(hints), clip(x + 1, -LARGEST_COUNT, LARGEST_COUNT)
    else:
        hints, z = (support.to_real_line(support.clip(each)) for each in (hints, x))
    low, centre, high = (hints[i * hints.shape[0] // 4] for i in (1, 2, 3))
    spread = or_else(high > low, high - low, 1.0)
    spread = clip(spread, _LEAST_COUNT_SPREAD) if model.discrete else spread

    shared = join([hints, _ladder(model, centre, spread)], -1)
    # Among small counts, most nodes repeat.
    unsorted = join([z, with_fewer_repeats(shared) if model.discrete else shared], -1)
    order = xp.argsort(unsorted, axis=-1, stable=False)
    nodes = xp.take_along_axis(unsorted, order, axis=-1)
    places = xp.argsort(order, axis=-1, stable=False)[..., : x.shape[-1]]
    cells, heights = _cell_logs(model, params, nodes, centre, spread)

    before = _running_log_sum(cells)
    after = xp.flip(_running_log_sum(xp.flip(cells, axis=-1)), axis=-1)
    places = xp.broadcast_to(places, (*cells.shape[:-1], x.shape[-1]))
    lower, upper, height = (
        xp.take_along_axis(a, places, axis=-1) for a in (before, after, heights)
    )
    total = before[..., -1:]
    total = or_else((total > _NEGLIGIBLE / 2) & ~xp.isnan(x), total + 0 * lower, xp.nan)
    return (
        lower - total,
        upper - total,
        height - total - (0.0 if model.discrete else xp.log(spread)),
    )


def _ladder(model: ModelRecord, centre: Array, spread: Array) -> Array:
    xp, nodes = namespace(centre), centre + spread * like(np.sinh(_LADDER), centre)
    if not model.discrete:
        return nodes
    # Far out, a log probability is a difference of huge terms, and has no digits left.
    reach = spread / _LEAST_COUNT_SPREAD * epsilon(centre) ** -0.7
    nodes = clip(nodes, centre - reach, centre + reach)
    low, high = np.ceil(model._support.low).item(), np.floor(model._support.high).item() + 1
    near_ends = np.concat([low + _FROM_END, high - _FROM_END])
    nodes = join([xp.round(nodes), like(near_ends[np.isfinite(near_ends)], nodes)], -1)
    return clip(nodes, max(low, -LARGEST_COUNT), min(high, LARGEST_COUNT))


def _cell_logs(
    model: ModelRecord, params: Params, nodes: Array, centre: Array, spread: Array
) -> tuple[Array, Array]:
    """Return the log mass between nodes, by Richardson's extrapolation, and the logs at them."""
    xp = namespace(nodes)
    t = nodes if model.discrete else xp.asinh((nodes - centre) / spread)
    t = with_middles(t, model.discrete)
    if model.discrete:
        logs = heights = _finite_logs(model, params, t, centre)
    else:
        heights = _finite_logs(model, params, centre + spread * xp.sinh(t), centre)
        logs = heights + xp.log(xp.cosh(t))

    widths = t[..., 1:] - t[..., :-1]
    first, second = widths[..., 0::2], widths[..., 1::2]
    halves = _log_linear(logs[..., :-1], logs[..., 1:], widths, model.discrete)
    fine = xp.logaddexp(halves[..., 0::2], halves[..., 1::2])
    coarse = _log_linear(logs[..., :-1:2], logs[..., 2::2], first + second, model.discrete)
    share: Any = 1 / 3
    if model.discrete:  # The rule's error grows as w³ − w, so a cell of one count is exact.
        share = clip((first - second) ** 2 + first * second - 1, 0.0) / clip(
            3 * first * second, 1.0
        )
        share = or_else(first > 0, share, 0.0)
    return fine + share * clip(fine - coarse, -1.0, 1.0), heights[..., ::2]


def _finite_logs(model: ModelRecord, params: Params, z: Array, centre: Array) -> Array:
    xp, logs = namespace(z), log_densities(model, params, z)
    finite = logs > _NEGLIGIBLE
    if model.log_density is not None and backend_of(z).differentiates and not model.discrete:
        # A formula that overflows far out would spoil the gradient, even where it is not used.
        logs = log_densities(model, params, xp.where(finite, z, centre))
    return or_else(finite, logs, _NEGLIGIBLE)


def _log_linear(left: Array, right: Array, widths: Array, discrete: bool) -> Array:
    """Return the log mass of cells in which the log density is a line."""
    xp, used = namespace(left), widths > 0
    widths, fall = or_else(used, widths, 1.0), clip(xp.abs(right - left), 1e-12)
    if discrete:
        step = fall / widths
        highest = xp.where(right > left, left + step * (widths - 1), left)
        logs = highest + xp.log(xp.expm1(-fall) / xp.expm1(-step))
    else:
        logs = xp.maximum(left, right) + xp.log(widths) + xp.log(-xp.expm1(-fall) / fall)
    return or_else(used, logs, _NEGLIGIBLE)


def _running_log_sum(logs: Array) -> Array:
    """Sum all the cells before each node. Where floats underflow, the nearest ones stand in."""
    xp, top = namespace(logs), namespace(logs).max(logs, axis=-1, keepdims=True)
    sums = xp.cumulative_sum(xp.exp(logs - top), axis=-1, include_initial=True)
    padded = join([xp.full_like(logs[..., :2], _NEGLIGIBLE), logs], -1)
    nearest = xp.maximum(padded[..., 1:], padded[..., :-1])
    least = 1e4 * float(xp.finfo(logs.dtype).smallest_normal)
    return xp.where(sums > least, top + xp.log(clip(sums, least)), nearest)
