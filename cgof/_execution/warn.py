"""Warnings that point at the line of the user's program."""

import inspect
import warnings

from cgof._execution.printable import printable


def warn(messages: tuple[str, ...]) -> None:
    """Issue each message as a warning that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(
        ("cgof.", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn("\n".join(map(printable, message.split("\n"))), UserWarning, stacklevel=level)
