"""Checks of the plainest kinds of argument: a count, and one of a few words."""

import numbers
from typing import Any


def read_count(value: Any, name: str, example: str) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a positive integer, {example}, not {value!r}.")
    return int(value)


def check_choice(value: Any, name: str, choices: tuple[str | None, ...]) -> None:
    if not (isinstance(value, str) or value is None) or value not in choices:
        *first, last = (f'"{choice}"' if choice else "None" for choice in choices)
        raise ValueError(f"{name} must be {', '.join(first)} or {last}, not {value!r}.")
