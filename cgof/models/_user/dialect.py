"""The array library, float type and device in which a user's function is called."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from array_api_compat import device

from cgof._arrays import Array, HostArray, namespace
from cgof._backend import (
    Backend,
    backend_named,
    backend_of,
    imported_libraries,
    library_of,
    to_host,
)

# `torch.func.functional_call` swaps a module's weights while it runs, so threads take turns.
_EAGER_CALLS = threading.RLock()


@dataclass(frozen=True, eq=False)
class Dialect:
    library: str
    dtype: str
    anchor: Array = None
    """An empty array on the device, which can be pickled where a device cannot."""

    @classmethod
    def of(cls, array: Array, dtype: str | None = None) -> "Dialect":
        xp = namespace(array)
        dtype = dtype or ("float64" if array.dtype == xp.float64 else "float32")
        if xp is np:
            return cls("numpy", dtype)
        anchor = xp.asarray(np.zeros(0, "float32"), device=device(array))
        # JAX may be limited to single precision.
        granted = to_host(cls(library_of(array), dtype, anchor).convert(np.zeros(0))).dtype
        return cls(library_of(array), str(granted), anchor)

    @property
    def backend(self) -> Backend:
        return backend_named(self.library)

    @property
    def eager(self) -> bool:
        """Whether the library differentiates without compiling, as PyTorch does."""
        return self.backend.differentiates and not self.backend.compiles

    @property
    def domain_errors(self) -> tuple[type[Exception], ...]:
        """The errors by which a function says that its parameters are impossible."""
        return (ValueError, ArithmeticError, *((RuntimeError,) if self.eager else ()))

    def convert(self, values: Any) -> Array:
        """Return a private copy of host values. Integers stay integers."""
        values = np.asarray(values)
        copy = np.array(values, dtype=self.dtype if values.dtype.kind == "f" else None, order="C")
        if self.anchor is None:
            return copy[()] if copy.ndim == 0 else copy
        return namespace(self.anchor).asarray(copy, device=device(self.anchor))

    def turn(self) -> contextlib.AbstractContextManager[Any]:
        return _EAGER_CALLS if self.eager else contextlib.nullcontext()


HOST = Dialect("numpy", "float64")


def dialects(like: Array, *, host_first: bool = False) -> Iterator[Dialect]:
    """Yield the dialects to try, best first, so that a library is not started without need."""
    # Without derivatives, no library is better than NumPy.
    if host_first or not backend_of(like).differentiates:
        yield HOST
        yield from _float_types(like)
    else:
        yield from _float_types(like)
        yield HOST
    for name in imported_libraries():
        default = backend_named(name).from_numpy(np.zeros(0))
        if name != library_of(like) or device(default) != device(like):
            yield from _float_types(default)


def _float_types(array: Array) -> Iterator[Dialect]:
    if namespace(array) is not np:
        yield (widest := Dialect.of(array, "float64"))
        if widest.dtype == "float64":
            yield Dialect.of(array, "float32")


def as_numbers(output: Any) -> HostArray:
    """Return a function's output as float64 on the host."""
    values = to_host(output)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"it returned {output!r:.60}, which is not an array of real numbers")
    return values.astype(float)


class Failures:
    """What went wrong in each dialect, for the error that follows if none works."""

    def __init__(self) -> None:
        self.errors: dict[str, Exception] = {}

    def add(self, dialect: Dialect, error: Exception) -> None:
        self.errors.setdefault(dialect.library, error)

    def error(self, subject: str) -> ValueError:
        reasons: dict[str, str] = {}
        for library, error in self.errors.items():
            reasons.setdefault(f"{type(error).__name__}: {error}"[:300], library)
        lines = "".join(f"\n- given {name} arrays, {reason}" for reason, name in reasons.items())
        failure = ValueError(
            f"{subject}:{lines}\nCorrect the function. If it is written for another array "
            "library, device or float type, convert the data to that."
        )
        failure.__cause__ = next(iter(self.errors.values()))
        return failure


def first_working(
    attempt: Callable[[Dialect], Any], candidates: Iterable[Dialect], subject: str
) -> tuple[Dialect, Any]:
    """Return the first dialect in which `attempt` does not raise, and what it returned."""
    failures = Failures()
    for dialect in candidates:
        try:
            with np.errstate(all="ignore"):
                return dialect, attempt(dialect)
        except Exception as error:
            failures.add(dialect, error)
    raise failures.error(subject)
