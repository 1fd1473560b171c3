"""Ends of the support that a user's density has, but does not declare."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._parts import visible
from cgof.models._prepare.calls import Call
from cgof.models._record import ModelRecord
from cgof.models._support import Support

_UNDECLARED = (
    "The rejection may come from this alone: the density of {} is zero or undefined close to the "
    "data, beyond an edge that is not declared. Give a fixed edge as a Model's support=. For one "
    "that moves or slants, give the Model only a sampler."
)


@np.errstate(all="ignore")
def with_edges(
    model: ModelRecord, density: Call, start: Params, rows: HostArray, x: HostArray
) -> tuple[Support, tuple[str, ...]]:
    """Return the support, ended at 0 or 1 where the density is, and a doubt about other edges."""
    support, d, span = model._support, x.shape[1], np.ptp(x, axis=0)
    is_known = model._in_doubt is False or any(model._moving_ends)
    if is_known or model.discrete or support.kind != "box":
        return support, ()
    in_turn = np.arange(len(rows))[:, None] % d == np.arange(d)

    def share_impossible(params: Params, columns: Any, values: Any) -> Any:
        """Move each of some columns to its value, in a few of the rows."""
        moved = in_turn & columns
        try:
            impossible = ~np.isfinite(
                density.on_host(visible(params), np.where(moved, values, rows))
            )
        except Exception:  # the user's code may raise anything
            impossible = np.True_
        return (moved & impossible).sum(axis=0) / in_turn.sum(axis=0)

    # An edge that moves with the parameters may happen to start at 0.
    coordinates = model._coordinates(start)
    theta = coordinates.to_theta(start)
    step = np.random.default_rng(0).uniform(0.01, 0.02, theta.shape)
    ends, unexplained = [], False
    sides = (support.low, 0, -1, x.min(axis=0)), (support.high, 1, 1, x.max(axis=0))
    for declared, end, outwards, extreme in sides:
        near = share_impossible(start, np.isinf(declared), extreme + outwards * span / 4) > 0
        found, gap = near & (outwards * (end - extreme) > 0), outwards * 1e-6 * np.minimum(span, 1)
        for params in map(coordinates.to_params, (theta + step, theta - step) * int(found.any())):
            found &= share_impossible(params, found, end + gap) == 1
            found &= share_impossible(params, found, end - gap) == 0
        ends.append(
            np.where(found if d > 1 else found[0], end, declared) if found.any() else declared
        )
        unexplained |= bool(np.any(near & ~found))
    return Support(*ends), (_UNDECLARED.format(model.name),) * unexplained
