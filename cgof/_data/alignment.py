"""The one rule for all that comes row by row: data, covariates, offsets, trials, limits, counts.

Rows are paired by position. The lengths must agree, and so must any pandas indexes. A row that is
missing in one input is missing in all, and `nan_policy` says what becomes of it.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._data.containers import is_a, native, unpack
from cgof._data.numbers import to_floats


class RowInput(NamedTuple):
    """What the rule needs to know of one input."""

    role: str
    """Its name in a message, as a singular: "the offset"."""
    missing: HostArray
    """`(n,)` booleans."""
    labels: Any = None
    """Its pandas index, if it has one."""


def read_by_row(given: Any, role: str) -> tuple[HostArray, RowInput]:
    """Read one number for each row from any container, with NaN where it is missing."""
    first, *others = unpack(given).columns
    if others:
        raise ValueError(
            f"One number for each row is needed in {role}, but it has {1 + len(others)} columns."
        )
    values = np.array(to_floats(first, role))
    return values, RowInput(role, np.isnan(values), labels_of(given))


def labels_of(table: Any) -> Any:
    """Return the index of a pandas object, or that of a dict of them; else None."""
    if isinstance(table, Mapping):
        return _common_labels([(f"column {name!r}", labels_of(table[name])) for name in table])
    return table.index if is_a(table := native(table), "pandas", "Series", "DataFrame") else None


def aligned(inputs: Sequence[RowInput]) -> RowInput:
    """Return one or more inputs as one, or refuse them if their rows may not belong together."""
    first = inputs[0]
    for other in inputs[1:]:
        if len(other.missing) != len(first.missing):
            raise ValueError(
                f"The rows differ in number: {first.role} has {len(first.missing):,}, but "
                f"{other.role} has {len(other.missing):,}. Give both for the same rows; "
                'nan_policy="omit" then drops those with a missing value from both.'
            )
    labels = _common_labels([(each.role, each.labels) for each in inputs])
    return RowInput(first.role, np.any([each.missing for each in inputs], axis=0), labels)


def refuse_missing(inputs: Sequence[RowInput]) -> None:
    for role, missing, _ in inputs:
        if count := int(missing.sum()):
            raise ValueError(
                f"Found {count} missing value{'s' * (count > 1)} in {role}, the first in row "
                f'{missing.argmax()}. Pass nan_policy="omit" to drop the rows with missing values.'
            )


def _common_labels(by_role: list[tuple[str, Any]]) -> Any:
    labelled = [(role, labels) for role, labels in by_role if labels is not None]
    for role, labels in labelled[1:]:
        if not labels.equals(labelled[0][1]):
            raise ValueError(
                f"The indexes of {labelled[0][0]} and {role} differ, so their rows may not belong "
                "together. Take both from one frame, align them with .loc, or pass .to_numpy() "
                "to pair the rows by position."
            )
    return labelled[0][1] if labelled else None
