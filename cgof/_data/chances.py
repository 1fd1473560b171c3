"""Read predicted probabilities: of one event, or of each of several classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cgof._arrays import HostArray, is_array
from cgof._arrays.backend import to_host
from cgof._data.alignment import RowInput, labels_of
from cgof._data.containers import unpack
from cgof._data.covariates import Covariate
from cgof._data.numbers import to_floats

_SLACK = 0.011
"""A sum may be off by this much, as after half precision or a report to two decimals."""
_FEWEST_CHANCES = 10
"""A covariate with fewer values is more likely a dose or a code."""


def read_chances(
    given: Any, role: str, *, of_one_event: bool = False
) -> tuple[HostArray, RowInput]:
    """Return `(n, classes)` or `(classes,)` chances, or else the `(n,)` of one event.

    That event may come with its opposite, as in scikit-learn's `predict_proba`.
    """
    if is_array(given) and given.ndim == 2 and not isinstance(given, np.ma.MaskedArray):
        chances = np.array(
            to_host(given), dtype=float, order="C"
        )  # It may be too large to copy twice.
    else:
        chances = np.column_stack([to_floats(column, role) for column in unpack(given).columns])
    if (wrong := ((chances < 0) | (chances > 1)).any(axis=1)).any():
        found = chances[row := wrong.argmax()]
        raise ValueError(
            f"Found {found[np.nanargmax(abs(found - 0.5))]:.4g} in row {row} of {role}, but a "
            "chance lies from 0 to 1. If these are logits, apply the sigmoid or the softmax; if "
            "log chances, the exponential; if percentages, divide by 100."
        )
    if of_one_event and chances.shape[1] > 2:
        raise ValueError(
            f"One chance for each row is needed in {role}, but it has {chances.shape[1]} columns. "
            "For several classes, use models.Categorical."
        )
    rows = RowInput(role, np.isnan(chances).any(axis=1), labels_of(given))
    if chances.shape[1] == 1 and of_one_event:
        return chances[:, 0], rows
    chances = chances if chances.shape[1] > 1 else chances[:, 0]
    if (wrong := abs((sums := chances.sum(axis=-1, keepdims=True)) - 1) > _SLACK).any():
        raise ValueError(
            f"The chances in {f'row {wrong.argmax()} of ' * (chances.ndim > 1)}{role} sum to "
            f"{sums[wrong][0]:.4g}, and not to 1. Give a column for every class. For the chance of "
            "one event in each row, use models.Binomial(1, p=chances)."
        )
    chances /= sums
    return chances[:, 1] if of_one_event else chances, rows


def are_chances(columns: Sequence[Covariate]) -> bool:
    """Tell whether covariates look like the chance of an event, alone or beside its opposite."""
    is_one = len(columns) == 1 or (
        len(columns) == 2 and np.allclose(columns[0].values, 1 - columns[1].values)
    )
    values = np.unique(columns[0].values if is_one else [])
    return len(values) >= _FEWEST_CHANCES and bool(values[0] >= 0 and values[-1] <= 1)
