"""Text that is safe to show, although a name in it may hold any character."""

import re

# Control characters, line separators, overrides of the direction of text, and lone surrogates.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(line: str) -> str:
    """Spell out, as `repr` does, each character that a terminal would obey and not show."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], line)
