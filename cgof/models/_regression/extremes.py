"""Regressions in the generalised extreme-value and Pareto families, whose ends move with the fit.

Maximum likelihood is regular all the same for a shape ξ above −0.5, and has no maximum below −1
(Smith 1985). A Pareto's lower end is never regular, so its threshold must be given.
"""

import numpy as np

from cgof._arrays import Params
from cgof.models._prepare.prepared import PreparedModel

_SIGNS = {"genextreme": -1.0, "genpareto": 1.0}
"""SciPy's `c` is ξ times this."""
_IRREGULAR = (
    "The fitted tail ends abruptly (ξ = {:.2g}, from c = {:.2g}). Maximum likelihood is regular "
    "only for ξ above −0.5, so the estimates and the verdict are doubtful. Hold the shape fixed, "
    "as in from_scipy(family, c=...), or use more rows."
)


def shape_sign(model: PreparedModel) -> float:
    """It is 0 unless the model is one of these families, with an end that moves regularly."""
    sign = _SIGNS.get(getattr(model._record, "known_as", ""), 0.0) * any(model.moving_ends)
    return 0.0 if sign > 0 and "loc" not in model.held else sign


def shape_limits(model: PreparedModel) -> dict[str, tuple[float | None, float | None]]:
    return {1.0: {"c": (-0.99, None)}, -1.0: {"c": (None, 0.99)}}.get(shape_sign(model), {})  # type: ignore[return-value]


def safe_start(model: PreparedModel, marginal: Params) -> Params:
    """At ξ = 0 the end is at infinity, so every row is possible whatever the trend."""
    return (
        marginal | {"c": np.zeros(())} if shape_sign(model) and "c" not in model.held else marginal
    )


def irregular_shape(model: PreparedModel, params: Params) -> tuple[str, ...]:
    lowest = np.min((sign := shape_sign(model)) * params.get("c", 0.0))
    return (_IRREGULAR.format(lowest, sign * lowest),) if lowest <= -0.5 else ()
