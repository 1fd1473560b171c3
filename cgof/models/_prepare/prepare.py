"""Get a model ready for one data set: every part batched, the missing ones derived, θ laid out."""

from dataclasses import replace
from typing import NamedTuple, Protocol

from cgof._arrays import Array, Params
from cgof._arrays.backend import to_host
from cgof._arrays.transfer import is_traced
from cgof.models._derived import Stencil, with_derived_parts
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._record import ModelRecord


class Bound(NamedTuple):
    """A copy of a model in which each of the user's functions has become a batched part."""

    model: ModelRecord
    like: Array
    """An empty array of the type in which they run together."""
    stencil: Stencil | None
    fingerprint: bytes | None
    aids: Params
    """What the parts are given beside the parameters."""


class Binding(Protocol):
    """How a user's functions are met: `Tried` on the data, or `Assumed` to work on traced data."""

    def start(self, model: ModelRecord, x: Array) -> tuple[ModelRecord, Params]:
        """Return the model, with `init` batched if it can be, and its start for `(n, d)` data."""

    def bind(self, model: ModelRecord, x: Array, start: Params, inner_like: Array | None) -> Bound:
        """`inner_like` is the array type of the model that this one is made of, if any."""


def prepare(model: ModelRecord, x: Array, binding: Binding) -> PreparedModel:
    """Prepare a model for `(n, d)` data, from which its own rules find a start."""
    return _prepared_with_start(model, x, binding)[0]


def _prepared_with_start(
    model: ModelRecord, x: Array, binding: Binding
) -> tuple[PreparedModel, Params]:
    model, inner_like = model._for_data(x if is_traced(x) else to_host(x)), None
    if model._wrapped is not None:
        inner, start = _prepared_with_start(model._wrapped, model._data_for_wrapped(x), binding)
        model, inner_like = model._around(inner._record, start), inner.like
    model, start = binding.start(model, x)
    bound = binding.bind(model, x, start, inner_like)
    whole = with_derived_parts(bound.model, bound.stencil, x.shape[1])
    whole._fingerprint = bound.fingerprint
    coordinates = model._coordinates(start)
    coordinates = replace(coordinates, fixed=coordinates.fixed | bound.aids)
    theta, limits = coordinates.to_theta(start), model._limits(start, x.shape[0])
    prepared = PreparedModel(
        whole, coordinates, theta[None, :], coordinates.limits(limits), bound.like
    )
    return prepared, start
