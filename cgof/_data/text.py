"""Text that spells numbers, as a column does when one of its cells kept it from being parsed."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cgof._arrays import HostArray

# Digits with any decimal mark and grouping, perhaps with a sign, a currency, a percent or brackets.
_NUMBER = r"[\s'\"(+\-−–$€£¥₹]*[.,]?\d[\d\s.,'’]*([eE][+-]?\d+)?[\s'\")%‰$€£¥₹-]*"
_WITH_UNIT = _NUMBER + r"([^\W\d]|[°/²³*]){0,6}\s*"
_MANY_LEVELS = 10
"""A few doses such as "5 mg" are categories. So many are measurements."""


def spelled_numbers(levels: Sequence[Any], codes: HostArray) -> str | None:
    """Say so if most of the distinct texts, or of the rows, spell numbers, and name what does not.

    `codes` holds each row's place among the `levels`, or NaN.
    """
    pattern = re.compile(_WITH_UNIT if len(levels) >= _MANY_LEVELS else _NUMBER)
    spells = np.array([isinstance(each, str) and bool(pattern.fullmatch(each)) for each in levels])
    counts = np.bincount(codes[~np.isnan(codes)].astype(int), minlength=len(levels))
    if not spells.any() or max(spells.mean(), counts @ spells / counts.sum()) <= 0.5:
        return None
    words = f"text that spells numbers, such as {levels[int(np.argmax(counts * spells))]!r:.40}"
    if spells.all():
        return words
    row = int(np.isin(codes, np.flatnonzero(~spells)).argmax())
    return f"{words}, though row {row} is {levels[int(codes[row])]!r:.40}"


def taken_for_categories(label: str, levels: Sequence[Any], codes: HostArray) -> str | None:
    if (words := spelled_numbers(levels, codes)) is None:
        return None
    return (
        f"Found {words}, in {label}. It was read as {len(levels):,} categories. If it holds "
        "numbers, convert it to floats, with NaN for a missing value. If it holds categories, "
        "say so, by pandas.Categorical, or in a formula by C()."
    )
