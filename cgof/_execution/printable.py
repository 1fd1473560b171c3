"""Pieces of any message: a name that is safe to show, whatever it holds, and a count."""

import re

# Control characters, line separators, overrides of the direction of text, and lone surrogates.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(line: str) -> str:
    """Spell out, as `repr` does, each character that a terminal would obey and not show."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], line)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
