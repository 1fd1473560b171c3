"""A prepared family, made to take a value of each parameter for each row."""

import copy
from dataclasses import replace
from functools import partial

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof._arrays.backend import to_host
from cgof._execution.device import Device
from cgof.models._derived import seeds
from cgof.models._parts import Part, batched, evaluate
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._record import ModelRecord
from cgof.models._sampling import noise_sets

_POINT_PARTS = ("log_density", "log_cdf", "log_sf", "_normal_score")


def by_row(prepared: PreparedModel, name: str, varying: tuple[str, ...]) -> PreparedModel:
    """The rows become one more batch axis, along which each member has a single point."""
    family, device = prepared._record, Device(prepared.like)
    model = copy.copy(family)
    if (exact := family._undifferenced) is not None:
        model._undifferenced = by_row(replace(prepared, _record=exact), name, varying)._record
    for part in _POINT_PARTS:
        if (function := getattr(family, part)) is not None:
            setattr(model, part, batched(partial(_at_each_row, function)))
    model._sample, model._draw = None, family._draw or partial(_simulate, family, varying, device)
    model._by_row, model._of_one_row = (*family._by_row, *varying), family
    model.name, model._fingerprint = name, family._fingerprint + b"by row"
    return replace(prepared, _record=model)


def _at_each_row(part: Part, params: Params, x: Array) -> Array:
    return part(params, x[..., None])[..., 0]


def _simulate(
    family: ModelRecord,
    varying: tuple[str, ...],
    device: Device,
    params: Params,
    rng: np.random.Generator,
    shape: tuple[int, int],
) -> HostArray:
    """Ask each row's member for all its draws at once, since a member may be costly to set up."""
    count, n = shape
    params = params | {name: np.broadcast_to(params[name], n) for name in varying}
    if family.noise is seeds:
        noise = noise_sets(seeds, [(rng, n)], count)
    else:
        noise = family.noise(rng, n * count)
        noise = noise.reshape(n, count, *(noise.shape[1:] or (1,)))
    if getattr(family.simulate, "looped", False):
        return to_host(family.simulate(params, noise))[..., 0].T
    return np.asarray(device.fetch(evaluate, family, "simulate", params, noise)[..., 0].T)
