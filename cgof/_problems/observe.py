"""Put rows `(low, high]` from the host in the form that costs least to compute with."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._data.coarsening import Coarsening
from cgof._data.reading import Reading
from cgof._problems.problem import Problem
from cgof.estimators._observed import Ranges, Values
from cgof.models._prepare.prepared import PreparedModel


def as_observed(
    model: PreparedModel,
    coarsening: Coarsening,
    low: HostArray,
    high: HostArray,
    counts: Any = None,
) -> Values | Ranges:
    """Arrange `(batch, n)` rows that came through `coarsening`."""
    if not coarsening.groups:
        left, right = (
            np.isinf(end) if censors else None
            for end, censors in zip((low, high), coarsening.limits.sides, strict=True)
        )
        x = low if left is None else np.where(left, high, low)
        return Values(model.inside_support(x[..., None]), counts, left, right)
    return as_ranges(model, low, high, counts)


def as_ranges(model: PreparedModel, low: HostArray, high: HostArray, counts: Any = None) -> Ranges:
    line = model.line
    x, wide = model.inside_support(line.point_in(low, high)[..., None]), low < high
    low = np.where(wide & line.starts_above(low), -np.inf, low)
    return Ranges(x, counts, low, np.where(wide & (high >= line.high), np.inf, high))


def observed_data(problem: Problem, *, for_scores: bool = False) -> Values | Ranges:
    """Return the data as a batch of one, with equal rows counted where they are common."""
    reading, model = reading_of(problem), problem.model
    reading = reading.off_the_ends() if for_scores else reading
    has_ties = model.discrete or reading.coarsening.groups or reading.frequencies is not None
    if model.by_row or not has_ties:
        return as_observed(model, reading.coarsening, reading.low[None], reading.high[None])
    low, high, counts = reading.distinct_rows
    # Rows that count for nothing let other data share compiled code.
    if extra := problem.device.padded_size(problem.device.padded_size(len(low), 32)) - len(low):
        low, high = (np.pad(end, (0, extra), "edge") for end in (low, high))
        counts = np.pad(counts, (0, extra))
    return as_observed(model, reading.coarsening, low[None], high[None], 1.0 * counts[None])


def reading_of(problem: Problem) -> Reading:
    assert problem.reading is not None
    return problem.reading
