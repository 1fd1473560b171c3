"""Advice names only the options of the function that the user called."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_OPTIONS: ContextVar[Sequence[str]] = ContextVar("options", default=())


@contextmanager
def offering(options: Sequence[str]) -> Iterator[None]:
    token = _OPTIONS.set(options)
    try:
        yield
    finally:
        _OPTIONS.reset(token)


def if_offered(option: str, words: str, otherwise: str = "") -> str:
    return words if option in _OPTIONS.get() else otherwise
