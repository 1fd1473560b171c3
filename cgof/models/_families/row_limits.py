"""The arithmetic of limits that differ by row, which travel with a model's parameters."""

import math
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace, or_else
from cgof._arrays.backend import backend_of
from cgof._data.alignment import RowInput, aligned, read_by_row
from cgof.models._record import ModelRecord
from cgof.models._tails import Tails, log_between

NAMES = (":low", ":high")
_NONE = 1e30
"""Stands for an infinite limit, since a fixed parameter must be finite."""
_HALVINGS = 52
_FINEST = 1e-6


def read_limits(low: Any, high: Any, discrete: bool) -> tuple[Params, tuple[RowInput, ...]]:
    """Return each side that has any limit, with one for each row."""
    given, inputs = {}, []
    for name, end, side in zip(NAMES, (low, high), ("lower", "upper"), strict=True):
        if np.ndim(end):
            end, rows = read_by_row(end, f"the {side} limit of Truncated")
            inputs.append(rows)
        if end is not None:
            given[name] = end
    missing = aligned(inputs).missing
    lowest, highest = (
        np.where(missing, none, given.get(name, none))  # until `nan_policy` deals with those rows
        for name, none in zip(NAMES, (-np.inf, np.inf), strict=True)
    )
    if (wrong := ~(lowest < highest)).any():
        row = int(wrong.argmax())
        raise ValueError(
            f"Truncated has low={lowest[row]:g} and high={highest[row]:g} in row {row}, but low "
            "must be below high. Are they swapped?"
        )
    ends = (np.ceil(lowest), np.floor(highest)) if discrete else (lowest, highest)
    limits = {name: np.clip(end, -_NONE, _NONE) for name, end in zip(NAMES, ends, strict=True)}
    return {name: limits[name] for name in given}, tuple(inputs)


def row_limits(model: ModelRecord) -> tuple[HostArray, HostArray] | None:
    """Return the lowest and the highest value of each row, if the model has such limits."""
    if not (given := [model.fixed[name] for name in NAMES if name in model.fixed]):
        return None
    low, high = (
        np.where(np.abs(end := model.fixed.get(name, none + 0 * given[0])) < _NONE, end, none)
        for name, none in zip(NAMES, (-np.inf, np.inf), strict=True)
    )
    return low, high


def lined_up(params: Params, x: Array) -> list[Array | None]:
    """Return each side's limits in the shape of `x`, whose rows are its last axis or a batch."""
    xp, limits = namespace(x), []
    for limit in (params.get(name) for name in NAMES):
        if limit is not None and (x.shape[-1] == 1 or limit.ndim == 0):
            limit = limit[..., None]
        elif limit is not None and x.shape[-1] == 2 * limit.shape[-1]:
            limit = xp.concat([limit, limit], axis=-1)  # a density by differences of the CDF
        elif limit is not None and x.shape[-1] != limit.shape[-1]:
            raise ValueError(
                f"Truncated has limits for {limit.shape[-1]:,} rows, but there are "
                f"{x.shape[-1]:,}. Give one value for each row."
            )
        limits.append(None if limit is None else limit + xp.zeros_like(x))
    return limits


def tails_at(base: ModelRecord, params: Params, limit: Array, side: int) -> Tails:
    """Return the tails of the uncut model just below a lower limit, or at an upper one."""
    xp, support = namespace(limit), base._support
    point = limit - 1 if base.discrete and side < 0 else limit
    cuts = (xp.abs(limit) < _NONE / 2) & (
        limit > support.low.item() if side < 0 else limit < support.high.item()
    )
    # A model need not take points beyond its support, nor have derivatives at its ends.
    middle = support.middle.item()
    points = or_else(cuts, point, math.floor(middle) if base.discrete else middle)[..., None]
    none = (-math.inf, 0.0)[::-side]
    logs = base.log_cdf(params, points), base.log_sf(params, points)
    return Tails(or_else(cuts, logs[0], none[0]), or_else(cuts, logs[1], none[1]))


def quantiles(base: ModelRecord, params: Params, ends: tuple[Tails, Tails], levels: Array) -> Array:
    """Invert each row's CDF by bisection, on a scale that is logarithmic far from zero."""
    xp, support = namespace(levels), base._support
    wanted = xp.log(levels) + log_between(*ends)
    lowest = max(support.low.item() - base.discrete, -_NONE)
    start, stop = (math.asinh(e / _FINEST) for e in (lowest, min(support.high.item(), _NONE)))

    def halve(counted: tuple[int, Array, Array]) -> tuple[int, Array, Array]:
        count, low, high = counted
        x = _FINEST * xp.sinh(middle := (low + high) / 2)
        here = Tails(base.log_cdf(params, x[..., None]), base.log_sf(params, x[..., None]))
        before = (here.lower <= ends[0].lower) & (here.upper >= ends[0].upper)
        reached = log_between(ends[0], here)
        short = xp.where(xp.isnan(here.lower), x < 0, before | (reached < wanted))
        return count + 1, xp.where(short, middle, low), xp.where(short, high, middle)

    first = 0, xp.full_like(wanted, start), xp.full_like(wanted, stop)
    _, _, high = backend_of(levels).while_loop(lambda counted: counted[0] < _HALVINGS, halve, first)
    x = _FINEST * xp.sinh(high)
    return xp.round(x) if base.discrete else x
