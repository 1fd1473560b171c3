"""Settings that all threads of a process share."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any


class SharedScope:
    """A change that the first thread to enter makes, and the last one to leave undoes."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._undo = ExitStack()

    @contextmanager
    def __call__(self, change: AbstractContextManager[Any]) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._undo.enter_context(change)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()
