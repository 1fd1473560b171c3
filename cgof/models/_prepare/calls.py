"""One of a user's functions, called for one member, and the probe that finds how to call it."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from array_api_compat import device

from cgof._arrays import Array, Params, epsilon, is_array, namespace
from cgof._arrays.backend import (
    applied,
    backend_named,
    backend_of,
    imported_libraries,
    library_of,
    to_host,
)
from cgof._arrays.transfer import convert, empty_like, narrowest, widest
from cgof.models._arguments import describe
from cgof.models._prepare.closures import arrays_in

SINGLE = float(np.finfo("float32").eps)
_FEW_ROWS = 64
REFUSALS: ContextVar[list[str] | None] = ContextVar("refusals", default=None)
"""Keeps the first error by which a user's function refused its parameters."""

# `torch.func.functional_call` swaps a module's weights while it runs, so threads take turns.
_EAGER_CALLS = threading.RLock()


class ShapeError(ValueError):
    """A fault of the function, which is never put down to its parameters."""


def is_refusal(error: Exception, model: Array) -> bool:
    """Tell whether an error says that the parameters are impossible. No other may be hidden."""
    return not isinstance(error, ShapeError) and backend_of(model).is_domain_error(error)


def note_refusal(describe_error: Callable[[], str]) -> None:
    if (noted := REFUSALS.get()) == []:
        noted.append(describe_error())


@contextlib.contextmanager
def noting_refusals() -> Iterator[list[str]]:
    token = REFUSALS.set(noted := list[str]())
    try:
        yield noted
    finally:
        REFUSALS.reset(token)


def first_refusal() -> str:
    """Return a sentence to add to the message of a failure, which may be empty."""
    return "".join(f" The first error was this. {error}" for error in REFUSALS.get() or ())


def in_turn(model: Array) -> contextlib.AbstractContextManager[Any]:
    eager = backend_of(model).differentiates and not backend_of(model).compiles
    return _EAGER_CALLS if eager else contextlib.nullcontext()


@contextlib.contextmanager
def first_calls() -> Iterator[None]:
    """Let each library refuse a function that would change the user's own objects."""
    with applied(backend_named(each).first_calls for each in imported_libraries()):
        yield


def own_copy(values: Any, model: Array) -> Array:
    """Return values in the library of `model`, as a copy that a function is free to overwrite."""
    array = convert(values, model)
    return array if namespace(array).isdtype(array.dtype, "bool") else array * 1


def as_numbers(output: Any) -> Array:
    values = output if is_array(output) else np.asarray(output)
    if isinstance(values, np.ndarray) and values.dtype.kind not in "biuf":
        raise TypeError(f"it returned {output!r:.60}, which is not an array of real numbers")
    return values


def with_shape(output: Array, rows: int, columns: int | None, subject: Callable[[], str]) -> Array:
    """Return `(rows, columns)`. One column may come as `(rows,)`; None allows any number."""
    found = tuple(output.shape)
    if found == (rows,) and columns in (1, None):
        return output[:, None]
    if len(found) == 2 and found[0] == rows and columns in (found[1], None):
        return output
    wanted = {1: f"({rows},)", None: f"({rows},) or ({rows}, d)"}.get(columns, (rows, columns))
    raise ShapeError(
        f"{subject()} returned shape {found}, but it must return shape {wanted}: one row for "
        "each observation."
    )


def subject_of(name: str, params: Params) -> str:
    try:
        return f"The model's {name}" + (f", at {describe(params)}," if params else "")
    except Exception:  # Traced parameters have no values to show.
        return f"The model's {name}"


def require_finite(values: Array, subject: str, remedy: str) -> None:
    xp = namespace(values)
    if xp.all(xp.isfinite(values)):
        return
    values = to_host(values)
    bad = np.flatnonzero(~np.isfinite(values).all(axis=1))
    raise ValueError(
        f"{subject} returned {'NaN' if np.isnan(values).any() else 'infinity'} in {bad.size} of "
        f"{len(values)} rows, first in row {bad[0]}. {remedy}"
    )


@dataclass(frozen=True, eq=False)
class Call:
    """A function of one member's parameters and `n` rows of input, which returns `(n, columns)`."""

    name: str
    function: Callable[[Params, Array], Any]
    columns: int | None
    one_axis: bool = False
    """Whether the function takes a single column as shape `(n,)`."""
    like: Array = field(default_factory=lambda: np.zeros(0))
    """An empty array of the library, device and float type that it is written for."""
    precision: float = float(np.finfo(float).eps)
    """The relative rounding error of its output."""

    def raw(self, params: Params, x: Array) -> Any:
        copies = {name: own_copy(value, self.like) for name, value in params.items()}
        with in_turn(self.like):
            return self.function(copies, own_copy(x[:, 0] if self.one_axis else x, self.like))

    def __call__(self, params: Params, x: Array) -> Array:
        """Return the output, in the library that the function answers in."""
        output = as_numbers(self.raw(params, x))
        return with_shape(output, x.shape[0], self.columns, lambda: subject_of(self.name, params))

    def on_host(self, params: Params, x: Array) -> Any:
        return to_host(self(params, x)).astype(float)

    def check_finite(self, params: Params, x: Array, remedy: str) -> None:
        """Evaluate where the function has to work."""
        n = x.shape[0]
        if n > _FEW_ROWS and backend_of(self.like).compiles:
            # Each operation is compiled and kept for each new shape, so let few shapes occur.
            x = np.pad(x, [(0, 2 ** (n - 1).bit_length() - n)] + [(0, 0)] * (x.ndim - 1), "edge")
        try:
            values = self(params, x)
        except Exception as error:
            if not is_refusal(error, self.like):
                raise
            subject = subject_of(self.name, params)
            raise ValueError(f"{subject} raised {error!r}. {remedy}") from error
        require_finite(to_host(values)[:n], subject_of(self.name, params), remedy)


def candidates(preferred: Array, function: Any, *, host_first: bool) -> Iterator[Array]:
    """Yield the array types to try, best first, so that no library is started without need."""
    own = [] if namespace(preferred) is np else _float_types(preferred)
    yield from [np.zeros(0), *own] if host_first else [*own, np.zeros(0)]
    for array in arrays_in(function):
        if library_of(array) != "numpy" and not _same_place(array, preferred):
            yield from _float_types(array)
    others = [name for name in imported_libraries() if name != "numpy"]
    # Starting JAX claims most of a GPU's memory, so it comes last.
    for name in sorted(others, key=lambda name: backend_named(name).compiles):
        default = backend_named(name).from_numpy(np.zeros(0, "float32"))
        if not _same_place(default, preferred):
            yield from _float_types(default)


def _same_place(a: Array, b: Array) -> bool:
    return library_of(a) == library_of(b) and device(a) == device(b)


def _float_types(array: Array) -> list[Array]:
    wide, narrow = widest(array), narrowest(array)
    return [narrow] if wide.dtype == narrow.dtype else [wide, narrow]


def failure(subject: str, errors: list[tuple[Array, Exception]]) -> ValueError:
    """Word what went wrong with each array library."""
    first: dict[str, Exception] = {}
    for model, error in errors:
        first.setdefault(library_of(model), error)
    reasons = {f"{type(e).__name__}: {e}"[:300]: name for name, e in reversed(first.items())}
    lines = "".join(f"\n- given {name} arrays, {why}" for why, name in reversed(reasons.items()))
    error = ValueError(
        f"{subject}:{lines}\nCorrect the function. If it is written for another array library, "
        "device or float type, convert the data to that."
    )
    error.__cause__ = errors[0][1]
    return error


def first_working(
    attempt: Callable[[Array], Any], types: Iterable[Array], subject: str
) -> tuple[Array, Any]:
    """Return the first array type with which `attempt` does not raise, and what it returned."""
    errors = []
    for model in types:
        try:
            return model, attempt(model)
        except Exception as error:  # the user's code may raise anything
            errors.append((model, error))
    raise failure(subject, errors)


def probe(call: Call, params: Params, x: Any, types: Iterable[Array], *, points: bool) -> Call:
    """Find how to call a function: with the first array type in which it also answers.

    If `x` holds `points` of one column, the other of the shapes `(n,)` and `(n, 1)` is tried too.
    """
    forms = [call.one_axis, not call.one_axis] if points and x.shape[1] == 1 else [call.one_axis]
    errors: list[tuple[Array, Exception]] = []

    def attempt(model: Array) -> tuple[Call, Array] | None:
        for one_axis in forms:
            trial = replace(call, like=model, one_axis=one_axis)
            try:
                output = trial(params, x)
            except Exception as error:  # the user's code may raise anything
                errors.append((model, error))
                continue
            precision = max(epsilon(model), _precision(to_host(output)))
            return replace(trial, columns=output.shape[1], precision=precision), output
        return None

    for trial, output in filter(None, map(attempt, types)):
        if library_of(output) == library_of(trial.like):
            return trial
        # It converts its arguments, so it is better off with arrays of the library that it shows.
        shown = [np.zeros(0)] if namespace(output) is np else _float_types(empty_like(output))
        return next(filter(None, map(attempt, shown)), (trial, output))[0]
    for _, error in errors:
        if isinstance(error, ShapeError):
            raise ValueError(str(error))
    raise failure(f"{subject_of(call.name, params)} failed", errors)


def _precision(values: Any) -> float:
    # Single precision may hide behind a cast. Round numbers prove nothing.
    fits = np.all(values.astype("float32") == values)
    is_round = np.all(np.frexp(values.astype(float))[0] * 2**16 % 1 == 0)
    return SINGLE if values.dtype == np.float32 or (fits and not is_round) else 0.0
