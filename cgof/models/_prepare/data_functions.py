"""A user's functions of the data (`init`, `estimate`, an estimator), and `kernel_mean`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, ClassVar

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof._arrays.backend import to_host
from cgof.models import _arguments as arguments
from cgof.models._prepare.batching import Looped
from cgof.models._prepare.calls import (
    Call,
    ShapeError,
    candidates,
    first_working,
    in_turn,
    is_refusal,
    note_refusal,
    own_copy,
    probe,
    with_shape,
)
from cgof.models._record import ModelRecord
from cgof.models._tree import leaves_of


@dataclass(eq=False)
class DataFunction:
    """Fits each data set of a batch, which it gets in the form that the data came in.

    The first call is on the data, where a failure raises. On a replicate it gives NaN.
    """

    batched: ClassVar[bool] = True
    looped: ClassVar[bool] = True
    function: Callable[[Any], Any]
    label: str
    model: ModelRecord
    like: Array
    one_axis: bool
    shapes: dict[str, tuple[int, ...]] | None = None
    """Those of the free parameters. By default the first call decides, and sets the tree."""
    tried: bool = False

    def __call__(self, x: Array) -> Params:
        fits = [
            self._again(x[i, ...]) if self.tried else self._first(x[i, ...])
            for i in range(x.shape[0])
        ]
        return {name: np.stack([fit[name] for fit in fits]) for name in fits[0]}

    def _run(self, x: Array, like: Array, one_axis: bool) -> Any:
        with in_turn(like):
            return self.function(own_copy(x[:, 0] if one_axis else x, like))

    def _first(self, x: Array) -> Params:
        errors = []
        for one_axis in [self.one_axis, not self.one_axis] if x.shape[1] == 1 else [False]:
            try:
                self.like, output = first_working(
                    lambda like, one_axis=one_axis: self._run(x, like, one_axis),  # type: ignore[misc]
                    chain([self.like], candidates(self.like, self.function, host_first=True)),
                    f"{self.label} failed on the data",
                )
            except ValueError as error:
                errors.append(error)
                continue
            self.one_axis, self.tried = one_axis, True
            if self.shapes is None:
                start = self.model._take_tree(output)
                free = self.model._free(arguments.numbers(start, f"{self.label}(data)"))
                self.shapes = {name: value.shape for name, value in free.items()}
            params = self._shaped(output)
            arguments.check_within(params, self.model.bounds, f"The result of {self.label}")
            return params
        raise errors[0]

    def _again(self, x: Array) -> Params:
        assert self.shapes is not None
        try:
            return self._shaped(self._run(x, self.like, self.one_axis))
        except Exception as error:  # It worked on the data, and the result reports each failure.
            if _is_device_fault(error, self.like):
                raise
            note_refusal(lambda e=error: f"On a replicate, {self.label} failed with {e!r}.")  # type: ignore[misc]
            return {name: np.full(shape, np.nan) for name, shape in self.shapes.items()}

    def _shaped(self, output: Any) -> Params:
        assert self.shapes is not None
        label = f"The result of {self.label}"
        leaves = leaves_of(output)
        params = arguments.numbers(leaves if leaves.keys() & self.shapes.keys() else output, label)
        arguments.check_names(self.shapes | self.model.fixed, **{label: params})
        return arguments.matching(params, self.shapes, label)


def _is_device_fault(error: Exception, like: Array) -> bool:
    """Tell a lack of memory, or an array library's own error, from a fit that has failed."""
    if not isinstance(error, RuntimeError):
        return isinstance(error, MemoryError)
    # On the host, a RuntimeError is how SciPy's solvers say that they did not converge.
    on_host = isinstance(like, np.ndarray)
    return "memory" in str(error).lower() or not (on_host or is_refusal(error, like))


@dataclass(frozen=True, eq=False)
class _SideBySide:
    """The kernel mean at each point and its squared norm, as two columns."""

    function: Callable[..., Any]
    kernel: Any

    def __call__(self, params: Params, x: Array) -> HostArray:
        output = self.function(params, x, self.kernel)
        if output is None:
            return np.empty((x.shape[0], 0))
        if not isinstance(output, tuple | list) or len(output) != 2:
            raise ShapeError(
                "The model's kernel_mean must return a pair (values, squared_norm), or None."
            )
        values, norm = map(to_host, output)
        if norm.size != 1:
            raise ShapeError(
                f"The model's kernel_mean returned a squared norm of shape {norm.shape}, but it "
                "must be one number."
            )
        values = with_shape(values, x.shape[0], 1, lambda: "The model's kernel_mean")
        return np.concat([values, np.full_like(values, norm.item())], axis=1)


@dataclass(frozen=True, eq=False)
class KernelMeanFunction:
    """A user's `kernel_mean` as a batched part, on the host. Each kernel is tried at the start."""

    batched: ClassVar[bool] = True
    function: Callable[..., Any]
    start: Params
    rows: HostArray
    one_axis: bool
    like: Array
    _parts: list[tuple[Any, Looped | None]] = field(default_factory=list)

    def __call__(self, params: Params, x: HostArray, kernel: Any) -> tuple[Array, Array] | None:
        known = [part for other, part in self._parts if other is kernel]
        if (part := known[0] if known else self._try(kernel)) is None:
            return None
        both = part(params, x)
        return both[..., 0], both[..., 0, 1]

    def _try(self, kernel: Any) -> Looped | None:
        call = Call("kernel_mean", _SideBySide(self.function, kernel), None, self.one_axis)
        types = candidates(self.like, self.function, host_first=True)
        call = probe(call, self.start, self.rows, types, points=True)
        part = None
        if call.columns:
            call.check_finite(self.start, self.rows, "Check init and bounds.")
            part = Looped(call, {name: v.shape for name, v in self.start.items()})
        self._parts.append((kernel, part))
        return part
