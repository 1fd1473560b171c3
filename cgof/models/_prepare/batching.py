"""A function of one member, made into a batched part: by `vmap`, by broadcasting, or by a loop."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cgof._arrays import Array, Params, like, namespace
from cgof._arrays.backend import backend_of
from cgof._arrays.transfer import convert, float_like
from cgof._arrays.trees import tree_map
from cgof.models._prepare.calls import (
    Call,
    ShapeError,
    as_numbers,
    in_turn,
    is_refusal,
    note_refusal,
    own_copy,
    subject_of,
)

_ONE_VALUE_A_ROW = ("log_density", "log_cdf", "log_sf")
_RARE = 0.01
"""A larger share of NaN is a region or a member where the function fails, as is usual."""


@dataclass(frozen=True, eq=False)
class Looped:
    """Calls the function once for each member. One that it refuses gives NaN."""

    batched: ClassVar[bool] = True
    looped: ClassVar[bool] = True
    """A loop may branch on values, so it is never compiled."""
    call: Call
    shapes: dict[str, tuple[int, ...]]
    """The shape of each parameter that the function gets."""
    input_axes: int = 2
    """The axes of one member's input: two for points, and perhaps more for noise."""

    def __call__(self, params: Params, x: Array) -> Array:
        model = float_like(x, *params.values())
        xp, own = namespace(model), x.shape[x.ndim - self.input_axes :]
        leading = {k: params[k].shape[: params[k].ndim - len(s)] for k, s in self.shapes.items()}
        batch = np.broadcast_shapes(x.shape[: x.ndim - self.input_axes], *leading.values())

        def flat(array: Array, shape: tuple[int, ...]) -> Array:
            return xp.reshape(xp.broadcast_to(array, (*batch, *shape)), (math.prod(batch), *shape))

        shared = {name: params[name] for name in self.shapes if not leading[name]}
        rows = {k: flat(params[k], shape) for k, shape in self.shapes.items() if leading[k]}
        values = self._evaluate(shared, rows, flat(x, own), model)
        if xp is np and 0 < np.isnan(values).mean() < _RARE and self.call.name != "sample":
            self._check_nan(values, self._evaluate(shared, rows, flat(x, own), model))
        values = xp.reshape(values, (*batch, *values.shape[1:]))
        return values[..., 0] if self.call.name in _ONE_VALUE_A_ROW else values

    def _check_nan(self, first: Array, again: Array) -> None:
        """Noise in an objective sends every fit on a long search, so a random NaN is refused."""
        if not np.array_equal(np.isnan(first), np.isnan(again)):
            raise ShapeError(
                f"The model's {self.call.name} returned NaN at some points in one call and not in "
                "the next, but it must not be random. Look for random numbers, or for memory that "
                "is read before it is set, as that of numpy.empty is."
            )

    def each(self, params: Params, inputs: Array, model: Array) -> Array:
        """Evaluate one member on a batch of host inputs. Outputs like `model` stay there."""
        own = {name: params[name] for name in self.shapes}
        outputs = [self._or_nan(own, x) for x in inputs]
        stays = all(namespace(output) is namespace(model) for output in outputs)
        model = model if stays else np.zeros(0)
        return namespace(model).stack([like(convert(each, model), model) for each in outputs])

    def _evaluate(self, shared: Params, rows: Params, x: Array, model: Array) -> Array:
        def one(index: int) -> Array:
            params = shared | {name: value[index, ...] for name, value in rows.items()}
            return like(convert(self._or_nan(params, x[index, ...]), model), model)

        return namespace(model).stack([one(index) for index in range(x.shape[0])])

    def _or_nan(self, params: Params, x: Array) -> Array:
        xp = namespace(x)
        try:
            if xp is not np or all(np.isfinite(value).all() for value in params.values()):
                return self.call(params, x)
        except Exception as error:
            if not is_refusal(error, self.call.like):
                raise
            subject = self.call.name
            note_refusal(lambda e=error: f"{subject_of(subject, params)} raised {e!r}.")  # type: ignore[misc]
        # It depends on the input, so that its derivatives are NaN too.
        blank = np.full((x.shape[0], self.call.columns or 1), np.nan)
        model = float_like(x)
        return like(blank, model) * xp.sum(like(x, model))


class Vectorised(Looped):
    """Calls the function once for the whole batch, under its own library's `vmap`."""

    looped = False

    def _evaluate(self, shared: Params, rows: Params, x: Array, model: Array) -> Array:
        try:
            return like(self._together(shared, rows, x), model)
        except Exception:  # Batching can garble an error, so the loop judges it.
            if backend_of(model).compiles:
                raise
        if x.shape[0] <= 2:
            return super()._evaluate(shared, rows, x, model)
        # One impossible member must not cost the others their answers.
        halves = slice(0, x.shape[0] // 2), slice(x.shape[0] // 2, x.shape[0])
        parts = [tree_map(lambda array, h=h: array[h, ...], (rows, x)) for h in halves]
        return namespace(model).concat([self._evaluate(shared, r, x, model) for r, x in parts])

    def rehearse(self, rows: Params, x: Array) -> Any:
        """Raise if the function cannot serve a batch. Where it would be compiled, only trace it."""
        if (backend := backend_of(x)).compiles:
            return backend.fingerprint(self, (rows, x))
        return self._together({}, rows, x)

    def _together(self, shared: Params, rows: Params, x: Array) -> Any:
        with in_turn(self.call.like):
            return backend_of(x).vmap(lambda rows, x: self.call(shared | rows, x))(rows, x)


class Broadcast(Vectorised):
    """Does the same in NumPy, for a function of numbers and one column that broadcasts."""

    def _together(self, shared: Params, rows: Params, x: Array) -> Any:
        params = shared | {name: value[:, None] for name, value in rows.items()}
        copies = {name: own_copy(value, self.call.like) for name, value in params.items()}
        output = as_numbers(self.call.function(copies, own_copy(x[..., 0], self.call.like)))
        if output.shape != x.shape[:2]:
            raise ValueError("It does not broadcast here.")
        return output[..., None]
