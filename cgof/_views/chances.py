"""Views of predicted chances along themselves: does what is given a chance of p happen that often?

An event is a class, or the class that each row was given most for. For any function f of its chance
p, the sum Σ (1{event} − p)·f(p) has mean 0 and variance Σ p(1 − p)·f(p)². The functions here are
orthonormal in that variance: a constant, which sees a bias; the log odds, which with it gives Cox's
test of recalibration; a parabola; and waves. The last sum is the score of a temperature,
Σ log p(y) − E log p(y). Rows are counted in cells of log odds, so a replicate costs O(n).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logit

from cgof._arrays import HostArray
from cgof._engine.parts import Batch
from cgof._transforms.predictions import SURE
from cgof._views.calibration import CalibrationViews
from cgof._views.patterns import Kind, Pattern

_CELLS, _MOST_FUNCTIONS, _MOST_SUMS = 128, 12, 1200
_FEW_EVENTS = 3.0
"""A class that is expected no more often counts for less, since its sums are far from normal."""
_ROWS_AT_ONCE = 2**10
# The variances that each fault adds to the sums, as in patterns.py.
_BEND, _WAVE = (0, 0, 10, 6, 1), (0, 0, 3, 4, 4, 4, 4, 3, 3, 2, 2, 1)


class ChanceSums(NamedTuple):
    cells: HostArray
    """`(events, n)`, the cell of each row. The last event is the top class."""
    functions: HostArray
    """`(events, cells, k)`"""
    expected: HostArray
    """`(events, cells)`"""
    top: HostArray
    log_moments: tuple[float, float]
    """The mean and the standard deviation of Σ log p(y)."""
    kurtosis: float
    """The largest excess that any sum can have."""

    def __call__(self, batch: Batch) -> HostArray:
        labels, (events, n) = batch.data, self.cells.shape
        rows, size = np.arange(n), self.expected.size
        counts = np.zeros((len(labels), size))
        if events > 1:
            own = labels * _CELLS + self.cells[labels, rows]
            counts[:] = [np.bincount(each, minlength=size) for each in own]
        counts[:, -_CELLS:] = [
            np.bincount(self.cells[-1], each == self.top, _CELLS) for each in labels
        ]
        excess = counts.reshape(-1, events, _CELLS) - self.expected
        sums = (excess.swapaxes(0, 1) @ self.functions).swapaxes(0, 1)
        logs = np.log(np.maximum(batch.model.table[rows, labels], SURE)).sum(axis=1)
        heat = (logs - self.log_moments[0]) / (self.log_moments[1] or 1.0)
        return np.dstack([sums, np.tile(heat[:, None], events)]).reshape(len(labels), -1)


@dataclass(frozen=True)
class ChanceViews(CalibrationViews):
    table: HostArray

    def on_rows(self, rows: HostArray) -> Self:
        return type(self)(_sums(self.table[rows]), self.patterns, self.table[rows])


def chance_views(table: HostArray, *, differ: bool) -> ChanceViews:
    """`table` is `(n, classes)`. Of two classes the second is the one event."""
    sums = _sums(table)
    width = sums.functions.shape[2]

    def pattern(kind: Kind, *variances: float, last: float = 0.0) -> Pattern:
        padded = np.append([*variances, *[0.0] * width][:width], last)
        return Pattern(kind, (), np.flatnonzero(padded), padded[padded > 0])

    bias, waves = pattern(Kind.BIAS, 10), [pattern(Kind.RELIABILITY, *v) for v in (_BEND, _WAVE)]
    confidence = [pattern(Kind.CONFIDENCE, last=10), pattern(Kind.CONFIDENCE, 3, 10)]
    patterns = [[bias, *confidence, *waves]]
    if table.shape[1] > 2:
        patterns = [[bias, pattern(Kind.RELIABILITY, 0, 10), *waves]] * table.shape[1]
        patterns.append([*confidence, pattern(Kind.CONFIDENCE, 10), *waves])
    if not differ:
        patterns = [[bias] * (bias in each[:1]) for each in patterns]
    return ChanceViews(sums, patterns, table)


def _sums(table: HostArray) -> ChanceSums:
    n, size = table.shape
    top = table.argmax(axis=1) if size > 2 else np.ones(n, dtype=int)
    events = [*(table.T if size > 2 else ()), table[np.arange(n), top]]
    width = int(np.clip(_MOST_SUMS // size, 4, _MOST_FUNCTIONS))
    cells, functions, expected, kurtosis = zip(*(_along(p, width) for p in events), strict=True)
    mean = variance = 0.0
    for part in np.array_split(table, -(-table.size // (_ROWS_AT_ONCE * 1000))):
        logs = np.log(np.maximum(part, SURE))
        means = np.einsum("ik,ik->i", part, logs)
        mean += means.sum()
        variance += np.einsum("ik,ik->", part, (logs - means[:, None]) ** 2)
    tables = map(np.stack, (cells, functions, expected))
    return ChanceSums(*tables, top, (mean, variance**0.5), max(kurtosis))  # type: ignore[call-arg, arg-type]


def _along(chances: HostArray, width: int) -> tuple[HostArray, HostArray, HostArray, float]:
    """Return one event's cells, functions and expected counts, and the kurtosis of its sums."""
    odds = logit(np.clip(chances := np.ascontiguousarray(chances), SURE, 1 - SURE))
    cells = ((odds - odds.min()) * (_CELLS - 1) / max(np.ptp(odds), 1e-6)).astype(np.uint8)
    expected, variance = (np.bincount(cells, w, _CELLS) for w in (chances, chances * (1 - chances)))
    total, line = max(variance.sum(), 1e-12), np.linspace(-1, 1, _CELLS)
    # Waves in the share of the variance spend their detail where the information is.
    waves = np.cos(
        np.pi * np.arange(3, width)[:, None] * (variance.cumsum() - variance / 2) / total
    )
    roots = np.sqrt(np.where(variance > 1e-12, variance, 0.0))[:, None]
    basis, sizes = np.linalg.qr(roots * np.vstack([line**0, line, line**2, waves])[:width].T)
    functions = basis * (np.diag(sizes) ** 2 > 1e-12 * total) / np.where(roots > 0, roots, np.inf)
    kurtosis = float((variance @ functions**4).max())
    return cells, functions * np.sqrt(total / (total + _FEW_EVENTS)), expected, kurtosis
