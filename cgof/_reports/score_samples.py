"""The normal scores of fresh refitted replicates, from which a picture's bands are made."""

from collections.abc import Iterator

import numpy as np

from cgof._arrays import HostArray
from cgof._engine.parts import Batch
from cgof._execution.device import on_host
from cgof._problems.observe import reading_of
from cgof._problems.problem import Problem
from cgof._results.fit import ScoreSample
from cgof.estimators._observed import Cells


def samples_of(problem: Problem, batch: Batch) -> Iterator[ScoreSample]:
    """Yield the scores of each data set in a batch that did not fail."""
    with problem.full_precision():
        params = problem.params_at(on_host(batch.fits.theta))
        low, high = problem.device.fetch(type(batch.data).scores, batch.data, problem.model, params)
    high, counts = low if high is None else high, batch.data.counts
    counts = np.ones(low.shape) if counts is None else on_host(counts)
    for index, factor in enumerate(on_host(batch.factor)):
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
