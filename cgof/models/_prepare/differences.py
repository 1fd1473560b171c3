"""A model of a difference of two readings, each of which was rounded to the same step.

Let the first reading lie evenly within its cell. The difference of a true span T is then T + U
rounded to the nearest step, where U is uniform over one step about zero. So a rounded reading
serves as it is, under the CDF of T + U:

    G(y) = ∫ F(y + step·v) dv,  v from −½ to ½.
"""

import copy
from dataclasses import replace
from functools import partial

import numpy as np

from cgof._arrays import Array, Params, namespace, or_else
from cgof._arrays.summaries import log_sum_exp
from cgof.models._parts import Part, batched
from cgof.models._prepare.prepared import PreparedModel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# A sine crowds the nodes at the ends, where the support may begin with an infinite density.
_SHIFTS, _SHARES = np.sin(np.pi / 2 * _NODES) / 2, _WEIGHTS * np.cos(np.pi / 2 * _NODES)


def of_differences(prepared: PreparedModel, step: float) -> PreparedModel:
    """Its draws stay those of T: the `Coarsening` adds U as it records them."""
    family, line = prepared._record, prepared.line
    ends = np.array(line[:2]) / step
    is_off_step = np.abs(ends - np.round(ends))[np.isfinite(ends)].max(initial=0) > 1e-6
    if is_off_step or line.row_limits or line.discrete:
        raise ValueError(
            f'rounding="difference" needs a continuous model, with any end of its support at one '
            f"multiple of the step, {step:g}, in all rows. {family.name} is not such a model. "
            "Choose another, or leave rounding at its default."
        )
    model = copy.copy(family)
    model._undifferenced = family
    for name, beyond in ("log_cdf", (-np.inf, 0.0)), ("log_sf", (0.0, -np.inf)):
        setattr(
            model, name, batched(partial(_averaged, line[:2], getattr(family, name), beyond, step))
        )
    model._normal_score = None  # type: ignore[assignment]
    model._fingerprint = family._fingerprint + f"differences of {step!r}".encode()
    return replace(prepared, _record=model)


def _averaged(
    support: tuple[float, float],
    log_tail: Part,
    beyond: tuple[float, float],
    step: float,
    params: Params,
    x: Array,
) -> Array:
    """`beyond` holds the values of `log_tail` below the support and above it."""
    xp, (low, high) = namespace(x), support
    middle = float(np.clip(0, low + step / 2, high - step / 2))
    logs = []
    for shift, share in zip(
        _SHIFTS.tolist(), np.log(_SHARES / _SHARES.sum()).tolist(), strict=True
    ):
        above, below = (y := x + step * shift) > low, y < high
        log = log_tail(params, or_else(above & below, y, middle))
        logs.append(
            share + or_else(above[..., 0], or_else(below[..., 0], log, beyond[1]), beyond[0])
        )
    return log_sum_exp(xp.stack(logs, axis=-1))[..., 0]
