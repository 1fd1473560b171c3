"""The normal scores of fresh refitted replicates, from which a picture's bands are made."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._execution.device import on_host
from cgof._methods.fitted import normal_scores_of
from cgof._methods.normal_scores.draws import Draws
from cgof._methods.normal_scores.observe import reading_of
from cgof._methods.problem import Problem
from cgof._results.fit import ScoreSample
from cgof.estimators._observed import Cells
from cgof.models._sampling import Streams

_BATCH_ROWS, _LARGEST_BATCH = 2**17, 50


def batches(count: int, rows: int) -> Iterator[tuple[Streams, int]]:
    """Share out replicates of so many rows. They are the same on every call, and not the test's."""
    size = int(np.clip(_BATCH_ROWS // rows, 1, _LARGEST_BATCH))
    rng = np.random.default_rng(2**61 - 2)
    for _ in range(-(-count // size)):
        yield [(rng, size)], size


def samples_of(problem: Problem, draws: Draws, theta: Any) -> Iterator[ScoreSample]:
    """Yield the scores of each data set in a batch that did not fail."""
    with problem.full_precision():
        params = problem.params_at(on_host(theta))
        low, high = problem.device.fetch(normal_scores_of, problem.model, params, draws.observed)
    high, counts = low if high is None else high, draws.observed.counts
    counts = np.ones(low.shape) if counts is None else on_host(counts)
    for index, factor in enumerate(on_host(draws.factor)):
        rows = counts[index] > 0
        sample = ScoreSample(low[index, rows], high[index, rows], counts[index, rows])
        if not (np.isnan(factor) or np.isnan(sample).any()):
            yield sample


def in_cells(problem: Problem, cells: Cells) -> Cells:
    """Count the data in the replicates' cells, which merge the finest of its own."""
    reading = reading_of(problem)
    edges: HostArray = np.concatenate([cells.lower.ravel(), cells.upper.ravel()])
    inside = np.where(np.isinf(reading.low), reading.high, (reading.low + reading.high) / 2)
    inside = np.where(np.isinf(reading.high), np.nextafter(reading.low, np.inf), inside)
    counts = np.bincount(np.searchsorted(edges, inside), reading.counts, len(edges) + 1)
    return cells._replace(counts=1.0 * counts[None])
