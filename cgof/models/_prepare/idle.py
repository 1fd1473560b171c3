"""Parameters that are to be fitted, but on which none of a user's functions depends."""

from collections.abc import Callable, Collection

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._parameters import Coordinates
from cgof.models._parts import visible
from cgof.models._prepare.batching import Looped
from cgof.models._record import ModelRecord

_STEPS = (0.1, 3.0, -3.0, 30.0, -30.0, 1e12, -1e12)
"""In units of 1 + |θ|, or of a logarithm. The wide ones are tried only if the others show nothing,
and reach thresholds, rare events, and data that is far from the start."""
_MOST_NAMES = 100
"""Each name costs a call, so beyond this many they are only moved all together."""


def deciding_parts(
    model: ModelRecord, parts: dict[str, Looped], rows: HostArray
) -> list[tuple[Looped, HostArray]]:
    """Return the functions that must depend on the parameters, each with an input to try."""
    if model._fits_itself or model.kernel_mean:
        return []
    inputs = dict.fromkeys(parts, rows) | {"_sample": np.zeros((len(rows), 1), int)}
    if "simulate" in parts:
        noise = model.noise(np.random.default_rng(0), len(rows))
        inputs["simulate"] = noise[:, None] if noise.ndim == 1 else noise
    # A fit follows the density if there is one, whatever a sampler does.
    names = [k for k in parts if k in ("log_density", "score")] or [
        k for k in parts if k != "noise"
    ]
    return [(parts[name], inputs[name]) for name in names]


def idle_warnings(
    parts: Collection[tuple[Looped, HostArray]], coordinates: Coordinates, start: Params
) -> tuple[str, ...]:
    """Refuse functions that ignore all free parameters. Name those that they ignore, if some."""
    if not (parts and coordinates.size):
        return ()

    def outputs(theta: HostArray) -> HostArray:
        params = visible(coordinates.to_params(theta))
        try:
            return np.hstack([part.call.on_host(params, inputs) for part, inputs in parts])
        except Exception:  # To refuse a value is to depend on it.
            return np.full(1, np.nan)

    theta, shapes = coordinates.to_theta(start), coordinates.layout.shapes
    reach = np.where(coordinates.logarithmic, 1.0, 1 + abs(theta))
    step = reach * np.random.default_rng(0).uniform(0.5, 1, theta.shape)
    functions = " and ".join(part.call.name for part, _ in parts)
    if _stays(outputs, theta, [step])[0]:
        raise ValueError(
            f"The model's {functions} must change with its parameters, but ignored them all: "
            f"{list(shapes)!s:.200}. Compute from the first argument, as lambda net, x: net(x) "
            "does, and not from another copy. To test the model as it stands, pass init={}."
        )
    if not 1 < len(shapes) <= _MOST_NAMES:
        return ()
    # Away from the start, where a weight of zero may hide those behind it.
    places = np.arange(len(theta))
    masks = [np.isin(places, places[span]) for span in coordinates.layout.spans.values()]
    stays = _stays(outputs, theta + 0.01 * step, [step * mask for mask in masks])
    idle = [
        name
        for name, mask, still in zip(shapes, masks, stays, strict=True)
        if still and _stays(outputs, theta, [step * mask])[0]
    ]
    return (
        f"The rejection may come from this alone: the model's {functions} did not change with "
        f"{idle!s:.200}, which therefore could not be fitted. Use them, or hold them with fixed=.",
    ) * bool(idle)


def _stays(
    outputs: Callable[[HostArray], HostArray], theta: HostArray, directions: list[HostArray]
) -> list[bool]:
    here = outputs(theta)
    return [
        all(np.array_equal(outputs(theta + size * direction), here) for size in _STEPS)
        for direction in directions
    ]
