"""Numbers and names as a sentence or a table shows them."""

import math
from typing import Any

import numpy as np

from cgof._arrays.backend import to_host

MOST_VALUES = 6


def number(value: float) -> str:
    """Show a value of the data. Far from the origin, it has its news in the last digits."""
    if 1e3 <= abs(value) < 1e12:
        return f"{value:{',' * bool(abs(value) >= 1e6)}.2f}".rstrip("0").rstrip(".")
    return f"{value + 0.0:.4g}"


def points(share: float, scale: float | None = None) -> str:
    """Show a share in percentage points, to two digits of `scale`."""
    decimals = 1 - math.floor(math.log10(100 * max(scale or share, 1e-6)))
    return f"{100 * share:.{max(0, decimals)}f}" if share else "0"


def two_digits(size: float) -> str:
    """A ratio near 1 has its news in the third."""
    return f"{size:,.0f}" if size >= 10 else f"{size:.{2 + (abs(size - 1) < 0.15)}g}"


def lowered(sentence: str) -> str:
    """Let a sentence continue another."""
    return sentence[:1].lower() + sentence[1:]


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):.4g}%"


def one_line(words: object) -> str:
    """Keep a user's line breaks and terminal codes out of a table."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(words)).split())


def cut(words: str, width: int) -> str:
    return words if len(words) <= width else f"{words[: width - 3]}..."


def expected_count(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}" if count >= 0.001 else "none"


def array(value: Any) -> str:
    values = to_host(value)
    if values.size <= MOST_VALUES:
        return _nested(values)
    return f"[{', '.join(map(_nested, values.flat[:3]))}, ...] of shape {values.shape}"


def _nested(values: Any) -> str:
    if np.ndim(values):
        return f"[{', '.join(map(_nested, values))}]"
    return f"{values:.2f}" if 1e3 <= abs(values) < 1e12 else f"{values:.4g}"
