"""A progress bar for work that lasts."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

HEARTBEAT: ContextVar[Callable[[], object]] = ContextVar("heartbeat", default=lambda: None)
"""Called with each piece of kernel work, so that a progress bar can show during a long fit."""

DELAY = 2.0
"""Seconds of work before ``progress="auto"`` shows a bar."""


@dataclass
class BarShare:
    """One test's part of a bar that covers several. It is passed to the test as `progress`."""

    advance_bar: Callable[[int], object]
    remaining: int

    def advance(self, count: int) -> None:
        count = min(count, self.remaining)
        self.remaining -= count
        self.advance_bar(count)

    def finish(self) -> None:
        self.advance(self.remaining)


def check_progress(progress: Any) -> None:
    automatic = isinstance(progress, str) and progress == "auto"
    if not (automatic or isinstance(progress, bool | np.bool_)):
        raise ValueError(f'progress must be "auto", True or False, not {progress!r}.')


@contextmanager
def progress_bar(total: int, progress: Any) -> Iterator[Callable[[int], object]]:
    """Yield `advance(count)`, which reports that `count` more of `total` replicates are done."""
    if isinstance(progress, BarShare):
        yield progress.advance
        return
    automatic = progress == "auto"
    notebook = _in_notebook()
    # Notebooks paint the error stream red.
    stream = sys.stdout if notebook else sys.stderr
    wanted = notebook or _is_terminal(stream) if automatic else progress
    if not wanted or stream is None:
        yield lambda count: None
        return
    with _bar_class()(
        total=total,
        desc="Fitting and resampling",
        unit=" replicates",
        file=stream,
        delay=DELAY if automatic else 0,
        leave=not automatic,
        miniters=0,
        smoothing=0,
    ) as bar:
        token = HEARTBEAT.set(lambda: bar.update(0))
        try:
            yield bar.update
        finally:
            HEARTBEAT.reset(token)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _is_terminal(stream: Any) -> bool:
    return hasattr(stream, "isatty") and not getattr(stream, "closed", False) and stream.isatty()


@cache
def _bar_class() -> Any:
    from tqdm import tqdm  # type: ignore[import-untyped]

    class Bar(tqdm):
        # The monitor is a thread that would outlive the bar.
        monitor_interval = 0

    # The default lock would fix the program's multiprocessing start method.
    Bar.set_lock(threading.RLock())
    return Bar
