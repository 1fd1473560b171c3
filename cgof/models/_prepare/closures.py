"""The arrays that a user's function holds, which show the library and device that it needs."""

import inspect
from collections import deque
from collections.abc import Iterable
from functools import partial
from itertools import islice
from typing import Any

from array_api_compat import device

from cgof._arrays import Array, is_array

_MOST_OBJECTS = 2000


def arrays_in(function: Any) -> list[Array]:
    """List one array for each library and device within reach of a function, the nearest first."""
    waiting, seen = deque([function]), {id(function): function}
    places: dict[tuple[type, str], Array] = {}
    while waiting:
        value = waiting.popleft()
        if inspect.isclass(value) or inspect.ismodule(value):
            continue
        if is_array(value):
            places.setdefault((type(value), str(device(value))), value)
            continue
        for inner in islice(_contents(value), _MOST_OBJECTS - len(seen)):
            if id(inner) not in seen:
                seen[id(inner)] = inner
                waiting.append(inner)
    return list(places.values())


def _contents(value: Any) -> Iterable[Any]:
    if isinstance(value, dict):
        return list(value.values())
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if inspect.ismethod(value):
        return value.__self__, value.__func__
    if not inspect.isfunction(value):
        return list(getattr(value, "__dict__", {}).values())
    try:
        found = inspect.getclosurevars(value)
    except ValueError:  # a variable that has no value yet
        return ()
    return (
        *found.nonlocals.values(),
        *found.globals.values(),
        value.__defaults__,
        value.__kwdefaults__,
    )
