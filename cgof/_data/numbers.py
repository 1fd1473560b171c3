"""Turn one column into floats, and refuse whatever is not a real number."""

import datetime
import math
import sys
from decimal import Decimal
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np

from cgof._arrays import HostArray

_EXACT_INTEGERS = 2**53
_KINDS = {
    "c": "complex numbers",
    "M": "dates or times",
    "m": "durations",
    "S": "text",
}
_REMEDIES = {
    "complex numbers": "Pass the real and imaginary parts as two columns.",
    "dates or times": "Convert them to numbers, such as days since a start, or drop the column.",
    "durations": "Convert them to numbers, such as seconds, or drop the column.",
    "text": "If it spells numbers, convert it to floats first; otherwise drop the column.",
    "categories": "If they are quantities, convert them to floats; otherwise drop the column.",
}


def not_numbers(kind: str, label: str, example: str = "") -> ValueError:
    remedy = _REMEDIES.get(kind, "Give one number for each row and column.")
    return ValueError(f"Found {kind} in {label}{example}, where real numbers are needed. {remedy}")


def to_floats(column: HostArray, label: str) -> HostArray:
    """Return a column as float64, perhaps without a copy, with NaN for missing values."""
    if isinstance(column, np.ma.MaskedArray):
        present = ~np.ma.getmaskarray(column)
        floats = np.full(len(column), np.nan)
        floats[present] = to_floats(np.asarray(column)[present], label)
        return floats
    kind = column.dtype.kind
    if kind in "OUT":
        return _from_objects(column.astype(object, copy=False), label)
    if kind == "f" and column.itemsize > 8:
        with np.errstate(over="ignore"):  # reported later, as infinite
            return column.astype(np.float64)
    if kind not in "fiub" and not np.can_cast(column.dtype, np.float64):
        raise not_numbers(_KINDS.get(kind, f"values of type {column.dtype}"), label)
    floats = column.astype(np.float64, copy=False)
    if kind in "iu":
        _check_integers(column[np.abs(floats) >= _EXACT_INTEGERS], label)
    return floats


def _from_objects(column: HostArray, label: str) -> HostArray:
    types = set(map(type, column))
    pandas = sys.modules.get("pandas")
    missing = {type(None), type(np.ma.masked), type(getattr(pandas, "NA", None))}
    if refused := {each for each in types - missing if not _is_real(each)}:
        # In a column that was not parsed, the cell to show is the one that stood in the way.
        cells = [(i, value) for i, value in enumerate(column) if type(value) in refused]
        row, value = next((cell for cell in cells if not _is_parsed(cell[1])), cells[0])
        raise not_numbers(_kind_of(value), label, f" (row {row} is {value!r:.40})")
    if types & missing:
        column = np.array([np.nan if type(v) in missing else v for v in column], dtype=object)
    floats = np.fromiter(map(_to_float, column), dtype=np.float64, count=len(column))
    if any(issubclass(each, Integral) for each in types):
        large = column[np.isfinite(floats) & (np.abs(floats) >= _EXACT_INTEGERS)]
        integers = [int(value) for value in large if isinstance(value, Integral)]
        _check_integers(np.array(integers, dtype=object), label)
    return floats


def _is_real(kind: type) -> bool:
    # NumPy counts its durations among the integers.
    return issubclass(kind, Real | Decimal | np.bool_) and kind is not np.timedelta64


def _is_parsed(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _to_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _kind_of(value: Any) -> str:
    if isinstance(value, str | bytes):
        return "text"
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return "durations"
    if isinstance(value, datetime.date | datetime.time | np.datetime64):
        return "dates or times"
    if isinstance(value, Complex):
        return "complex numbers"
    return f"objects of type {type(value).__name__}"


def _check_integers(large: HostArray, label: str) -> None:
    if not large.size:
        return
    ordered = np.sort(large)
    floats = ordered.astype(np.float64)
    merged = (ordered[1:] != ordered[:-1]) & (floats[1:] == floats[:-1])
    if merged.any():
        first = merged.argmax()
        raise ValueError(
            f"Found integers beyond 2**53 in {label} that floats cannot tell apart, such as "
            f"{ordered[first]} and {ordered[first + 1]}. Subtract an offset, such as the "
            "smallest value, while they are still integers."
        )
