"""The parts of a result that cost too much to compute before anyone asks for them."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

_Value = TypeVar("_Value")


class Deferred(Generic[_Value]):
    """A value that is computed once, when it is first wanted. It is pickled as that value."""

    def __init__(self, compute: Callable[[], _Value] | None = None, value: Any = None) -> None:
        self._compute, self._value = compute, value

    def __call__(self) -> _Value:
        if (compute := self._compute) is not None:
            with np.errstate(all="ignore"):
                self._value = compute()
            self._compute = None
        return self._value  # type: ignore[no-any-return]

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return Deferred, (None, self())
        except Exception:  # A user's function may raise anything, and a result must still pickle.
            return Deferred, ()
