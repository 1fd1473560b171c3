"""Carry a function, the caller's settings and the outcomes between processes."""

import pickle
import sys
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import lru_cache, partial
from typing import Any, TypeAlias

import cloudpickle
import numpy as np

from cgof._arrays.backend import applied, backend_named, imported_libraries

Setting: TypeAlias = Callable[[], AbstractContextManager[Any]]


def current_settings() -> dict[str, Setting]:
    """Record what a new thread or process would not inherit, by the library that it concerns."""
    settings = {name: backend_named(name).settings() for name in imported_libraries()}
    # NumPy's handling of floating-point errors is local to a thread too.
    return settings | {"numpy": partial(np.errstate, **np.geterr())}


def pack(value: Any) -> bytes:
    """Serialise by value whatever a notebook or a script defines."""
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise TypeError(
            f"The model, kernel or estimator cannot be sent to other processes: {error}. "
            "Create files, locks and connections inside the function that uses them, or pass "
            "workers=1 or workers=concurrent.futures.ThreadPoolExecutor(), which send nothing."
        ) from error


class Job:
    """A function from packed tasks to packed outcomes, which plain `pickle` can send."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = pack(function)
        # Packed one by one, since unpacking a setting imports its library.
        self.settings = {name: pack(setting) for name, setting in current_settings().items()}

    def __call__(self, task: bytes) -> bytes:
        # Only the libraries that the job imports are set up. When it imports one, whatever
        # was computed without that library's settings is thrown away.
        while True:
            settings = self._settings_in_use()
            try:
                with applied(map(pickle.loads, settings)):
                    function, argument = _load(self.function, settings), pickle.loads(task)
                    if settings != self._settings_in_use():
                        continue
                    outcome = cloudpickle.dumps((function(argument), None))
            except Exception as error:
                outcome = _pack_error(error)
            if settings == self._settings_in_use():
                return bytes(outcome)

    def _settings_in_use(self) -> tuple[bytes, ...]:
        return tuple(setting for name, setting in self.settings.items() if name in sys.modules)


def unpack_outcome(outcome: bytes) -> Any:
    """Return the result of a job, or raise its exception."""
    result, error = pickle.loads(outcome)
    if error is not None:
        raise error
    return result


@lru_cache(maxsize=1)
def _load(function: bytes, settings: tuple[bytes, ...]) -> Any:
    """Unpack once for all tasks, so that compiled code is reused; `settings` is for the key."""
    try:
        return pickle.loads(function)
    except ImportError as error:
        raise ImportError(
            f"A worker cannot load the model: {error}. Install that module where the workers "
            "run, or send it along with cloudpickle.register_pickle_by_value(module)."
        ) from error


def _pack_error(error: Exception) -> bytes:
    trace = "".join(traceback.format_exception(error))
    error.add_note(f"Raised in a worker:\n{trace}")
    for candidate in (error, _WithoutConstructor(error)):
        try:
            outcome = bytes(cloudpickle.dumps((None, candidate)))
            if str(pickle.loads(outcome)[1]) == str(error):
                return outcome
        except Exception:
            continue
    return pickle.dumps((None, RuntimeError(f"A worker raised an exception:\n{trace}")))


class _WithoutConstructor:
    """Pickles as an exception whose constructor does not take the exception's own `args`."""

    def __init__(self, error: Exception) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        return _new_error, (type(self.error), self.error.args), vars(self.error)


def _new_error(kind: type[Exception], args: tuple[Any, ...]) -> Exception:
    error = kind.__new__(kind)
    error.args = args
    return error
