"""A few rows that lie apart from the rest, and what the test says without them."""

import math
from typing import NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._reports.member import Fitted
from cgof._reports.regression import RegressionFitted
from cgof._results.text.numbers import number
from cgof._results.worst_rows import worst_first

_MOST_ROWS, _MOST_SHARE, _MOST_NAMED = 10, 0.1, 5
_HIGH_LEVERAGE, _FAR_RESIDUAL = 0.25, 3.5
_MEDIAN_DISTANCE = 0.674
_CLEAR_STEP = 6.0
"""Under a true model, the lowest log densities lie less than about 1 apart."""


class Outliers(NamedTuple):
    rows: HostArray
    """Their positions among those that were tested, worst first."""
    gist: str
    words: str


def few_outliers(fitted: Fitted, flags: HostArray) -> Outliers | None:
    """Name the flagged rows, unless they are too many to be called a few."""
    count, n = fitted.frequencies @ flags, fitted.frequencies.sum()
    if not 0 < count <= min(_MOST_ROWS, math.ceil(_MOST_SHARE * n)):
        return None
    order = worst_first(fitted)
    rows = order[flags[order]]
    named = dict.fromkeys(
        f"{label}{_value(fitted, row)}"
        for label, row in zip(fitted.row_labels(rows), rows, strict=True)
    )
    more = len(named) - _MOST_NAMED
    *names, last = list(named)[:_MOST_NAMED] + [f"{more} more"] * (more > 0)
    if not names:
        return Outliers(rows, "one outlier", f"One outlier lies far from the fit: row {last}.")
    listed = f"rows {', '.join(names)} and {last}"
    return Outliers(
        rows, f"{len(named)} outliers", f"{len(named)} outliers lie far from the fit: {listed}."
    )


def apart_in_density(fitted: Fitted) -> HostArray:
    """Flag the rows whose density is lower than all others' by a clear step."""
    flags = np.zeros(len(fitted.values), dtype=bool)
    if (logs := fitted.log_densities(fitted.points)) is not None:
        order = np.argsort(logs)[: _MOST_ROWS + 1]
        steps = np.flatnonzero(np.diff(logs[order]) > _CLEAR_STEP)
        flags[order[: steps.max(initial=-1) + 1]] = True
    return flags


def pulling_the_fit(fitted: RegressionFitted) -> HostArray:
    """Flag rows with such odd covariates that the fit bends to them, and hides their residuals."""
    low, high = fitted.row_scores()
    leverages = np.sum(fitted.first_basis() ** 2, axis=1) / len(low)
    unhidden = np.maximum(low, -high) / np.sqrt(np.maximum(1 - leverages, 1e-6))
    # Where all rows are overdispersed, a far one is no outlier.
    spread = max(1.0, np.median(np.maximum(low, -high)) / _MEDIAN_DISTANCE)
    return np.asarray((leverages > _HIGH_LEVERAGE) & (unhidden > _FAR_RESIDUAL * spread))


def _value(fitted: Fitted, row: int) -> str:
    if fitted.d > 1:
        return ""
    low, high = (end[row, 0] for end in fitted.recorded_ends())
    side = "above " if np.isinf(high) else "below " if np.isinf(low) else ""
    return f" ({side or 'value '}{number(fitted.values[row, 0])})"
