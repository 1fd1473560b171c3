"""Whether a continuous model can produce a value on an end of its support."""

import numpy as np

from cgof._arrays import Array, Params
from cgof._data.reading import Reading
from cgof._execution.device import Device
from cgof.estimators._observed import log_density
from cgof.models._prepare.prepared import PreparedModel


def ends_with_density(model: PreparedModel, reading: Reading) -> tuple[float, ...]:
    """Return the ends at which the density is finite and positive, as a Pareto's is at its scale.

    That must hold for other members too, so that it is no accident of the start.
    """
    params = model.coordinates.to_params(model.start + np.array([[0.0], [0.1]]))
    values, ends = reading.off_the_ends().low, []
    for end in filter(np.isfinite, reading.line[:2]):
        gap = values[np.abs(values - end).argmin()] - end
        points = np.broadcast_to(end + gap * np.array([[1e-3], [1e-5]]), (2, 2, 1))
        logs = Device(model.like).fetch(_log_density, model, params, points.copy())
        if (np.abs(logs[..., 0] - logs[..., 1]) < 0.02).all():
            ends.append(end)
    return tuple(ends)


def _log_density(model: PreparedModel, params: Params, x: Array) -> Array:
    return model.log_density(params, x) if model.log_density else log_density(model, params, x)
