"""What a backend supplies, and how the data picks one."""

import dataclasses
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, partial, wraps
from importlib.metadata import EntryPoint, entry_points
from typing import Any, NamedTuple, ParamSpec, Protocol, TypeVar, runtime_checkable

import numpy as np

from cgof._arrays import NUMPY, Array, HostArray, in_torch_compile, is_array, like, namespace

_P = ParamSpec("_P")
_R = TypeVar("_R")


class Branches(NamedTuple):
    """A container of parameters, taken apart."""

    children: dict[Any, Any]
    """By key, or by a tuple of keys."""
    rebuild: Callable[[list[Any], bool], Any]
    """``rebuild(children, to_keep)``: a like container, for one call or for the user to keep."""


@runtime_checkable
class Backend(Protocol):
    """What the array API standard lacks, for one array library.

    A package registers an instance in the entry-point group ``cgof.backends``, under the import
    name of its library. A library without one gets ``cgof_numpy.StandardBackend``, which uses
    only the standard; a new backend subclasses that and overrides what it can do better.

    A *tree* is an array, or nested tuples and dicts of arrays.
    """

    compiles: bool
    """Whether `jit` compiles once per shape, so that shapes are worth keeping fixed."""

    differentiates: bool
    """Whether `jacobian` and `gradient` are exact, and so ignore their `steps`."""

    def to_numpy(self, array: Array) -> HostArray:
        """Return the values of an array on the host."""

    def from_numpy(self, array: HostArray) -> Array:
        """Return a host array on the library's default device."""

    def put(self, array: HostArray, model: Array) -> Array:
        """Return a host array on the device of `model`. Floats take its type; integers stay."""

    def on_accelerator(self, array: Array) -> bool:
        """Tell whether an array is on a device where few large operations beat many small ones."""

    def jacobian(self, function: Callable[[Array], Any], x: Array, steps: Array) -> tuple[Any, Any]:
        """Return the tree `function(x)` and its derivatives along the last axis of `x`.

        The rows of `x` must not interact. The derivatives are stacked on a new first axis.
        `steps` broadcasts against `x` and gives the widths of central differences.
        """

    def gradient(self, function: Callable[[Array], Array], x: Array, steps: Array) -> Array:
        """Return the gradient, shaped like `x`, of a function with one value per row."""

    def vmap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Map a function over the first axis of each of its tree arguments."""

    def map(self, function: Callable[..., Any], arguments: tuple[Any, ...], cost: int) -> Any:
        """Call a batched function on slices of the first axis, and join the results.

        One item makes temporary arrays of `cost` elements; on a CPU a slice fits the cache.
        """

    def scan(
        self, step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, inputs: Any
    ) -> tuple[Any, Any]:
        """Loop `carry, output = step(carry, input)`; return the carry and stacked outputs."""

    def while_loop(
        self, going: Callable[[Any], Array], step: Callable[[Any], Any], state: Any
    ) -> Any:
        """Loop `state = step(state)` for as long as `going(state)` is true."""

    def with_size(
        self, needed: Array, most: int, sized: Callable[[int], Any], otherwise: Callable[[], Any]
    ) -> Any:
        """Return `sized(size)` for some integer from `needed` to `most`, or else `otherwise()`.

        Both give the same tree, and `otherwise` is always right, so it serves if in doubt.
        """

    def jit(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Compile a pure function of trees and frozen dataclasses, or return it as it is.

        Arrays and floats may vary between calls. Any other value is hashable and static. An
        object with the bytes `_fingerprint` is static too, and is known by those bytes alone.
        """

    def bincount(self, indices: Array, weights: Array, length: int) -> Array:
        """Sum `(batch, n)` weights by their indices, each below `length`: `(batch, length)`."""

    def sort(self, array: Array) -> Array:
        """Sort along the last axis. No derivative need pass through."""

    def exp_in_place(self, array: Array) -> Array:
        """Return the exponential, to within 1e-200, of a temporary that may be overwritten."""

    def special(self, name: str, array: Array) -> Array:
        """Evaluate ``gammaln``, ``ndtr`` or ``ndtri``, as named in `scipy.special`."""

    def special_function(self, name: str, *arrays: Array) -> Array:
        """Evaluate any function of `scipy.special`, with derivatives if the library has them."""

    def fingerprint(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
        """Identify what a function computes, so that compiled code is reused only if it is safe."""

    def is_domain_error(self, error: Exception) -> bool:
        """Tell whether an error says only that the values of some arguments are impossible."""

    def full_precision(self, *, widen: bool) -> AbstractContextManager[Any]:
        """Return a scope in which matrix products keep every digit of their float type.

        With `widen`, double precision is switched on in it, if the library has such a switch.
        """

    def first_calls(self) -> AbstractContextManager[Any]:
        """Return a scope for trying a user's function, which raises if a call would alter it."""

    def branches(self, container: Any) -> Branches | None:
        """Take apart one of the library's containers of parameters, or return None."""

    def can_fork(self) -> bool:
        """Tell whether the library would work in a process that is forked now."""

    def minimiser(self, optimizer: Any) -> Callable[..., Array] | None:
        """Adapt one of the library's optimisers, or return None for any other object.

        The adapter is called as `minimise(objective, start, steps)` with `start` of shape
        `(batch, p)`. `objective(theta, rows)` returns the values and gradients for the rows
        of the batch that the host array `rows` lists.
        """

    def settings(self) -> Callable[[], AbstractContextManager[Any]]:
        """Return a picklable function that applies the caller's settings in a worker."""


@cache
def _registered() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="cgof.backends")}


@cache
def backend_named(library: str) -> Backend:
    """Load the backend of a library on first use."""
    points = _registered()
    if "numpy" not in points:
        raise ImportError("cgof finds no backends. Install the package: pip install .")
    backend: Backend = points.get(library, points["numpy"]).load()
    return backend


def library_of(array: Array) -> str:
    return _library_named(namespace(array).__name__)


@cache
def _library_named(module: str) -> str:
    return module.removeprefix("array_api_compat.").split(".")[0]


def backend_of(array: Array) -> Backend:
    if in_torch_compile():
        from cgof._arrays.traced import TRACED

        return TRACED
    return backend_named(library_of(array))


def imported_libraries() -> list[str]:
    """List the libraries with a backend that the program has already imported."""
    return sorted((name for name in _registered() if name in sys.modules), key="numpy".__ne__)


def to_host(values: Any) -> HostArray:
    """Return an array of any library, or plain numbers, as a NumPy array."""
    if type(values) is not np.ndarray and is_array(values):
        return backend_of(values).to_numpy(values)
    return np.asarray(values)


@contextmanager
def applied(settings: Iterable[Callable[[], AbstractContextManager[Any]]]) -> Iterator[None]:
    with ExitStack() as stack:
        for setting in settings:
            stack.enter_context(setting())
        yield


def full_precision_in(libraries: Iterable[str], *, widen: bool) -> AbstractContextManager[None]:
    return applied(partial(backend_named(each).full_precision, widen=widen) for each in libraries)


def at_full_precision(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Shield a function's matrix products from the ambient precision of its arguments' library."""

    @wraps(function)
    def shielded(*arguments: _P.args, **named: _P.kwargs) -> _R:
        array = _first_foreign_array((*arguments, *named.values()))
        if array is None:
            return function(*arguments, **named)
        with backend_of(array).full_precision(widen=False):
            return function(*arguments, **named)

    return shielded


def in_one_library(*arrays: Array | None, beside: Any = None) -> list[Array]:
    """Move NumPy arrays to the library of the first other array, here or within `beside`.

    The reverse is impossible for an array that is being traced, and would cut its gradient.
    """
    model = _first_foreign_array((*arrays, beside))
    if model is None:
        return list(arrays)
    xp = namespace(model)
    if not xp.isdtype(model.dtype, "real floating"):
        model = xp.astype(model, xp.asarray(0.0).dtype)
    return [like(a, model) if isinstance(a, NUMPY) else a for a in arrays]


def _first_foreign_array(values: Iterable[Any]) -> Array | None:
    """Find an array that is not NumPy's, looking into trees and dataclasses."""
    for value in values:
        if value is None or isinstance(value, (*NUMPY, float, int)):
            continue
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            value = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
        if isinstance(value, dict):
            value = tuple(value.values())
        if isinstance(value, tuple):
            value = _first_foreign_array(value)
        if is_array(value) and not isinstance(value, type):
            return value
    return None


def special(name: str, *arrays: Array) -> Array:
    """Evaluate a function of `scipy.special` on arrays of one library and float type."""
    backend = backend_of(arrays[0])
    if name in ("gammaln", "ndtr", "ndtri"):
        return backend.special(name, *arrays)
    return backend.special_function(name, *arrays)
