"""Heaps at round numbers: each value was rounded to one of several steps, picked by chance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from cgof._arrays import HostArray
from cgof._data.lattice import Lattice

_DECIMAL = (5, 10, 20, 25, 50, 100, 500, 1000, 5000, 10_000, 100_000)
_CALENDAR = (7, 12, 15, 30, 60)
PERIODS_OF_COUNTS = np.array([*_DECIMAL, *_CALENDAR])
PERIODS = np.array([2, 3, 4, 6, 8, *PERIODS_OF_COUNTS])
"""A liking for even counts is more often a fact than a rounding, so counts lack the short ones."""

# Each is the log likelihood ratio at which heaps count as real, or as worth a word.
_ENOUGH, _ENOUGH_AT_FIVES, _HINT = 7.0, 4.5, 2.5
_LEAST_EXCESS = 1.1
_ROUNDS = 50


@dataclass(frozen=True)
class Heaps:
    """The lattices, finest first, and the share of the values that is rounded to each."""

    lattices: tuple[Lattice, ...]
    shares: HostArray

    @property
    def widest(self) -> Lattice:
        """The widest lattice that takes more than a trace of the values."""
        return self.lattices[np.flatnonzero(self.shares >= min(0.03, self.shares.max()))[-1]]

    def group(self, values: HostArray, rng: np.random.Generator) -> tuple[HostArray, HostArray]:
        """Return the cell of each value, on a lattice picked at random."""
        picks = np.searchsorted(np.cumsum(self.shares)[:-1], rng.random(values.shape))
        low, high = np.empty((2, *values.shape))
        for number, lattice in enumerate(self.lattices):
            picked = picks == number
            low[picked], high[picked] = lattice.ends(values[picked])
        return low, high


class Candidates(NamedTuple):
    """A row on a round number may have been rounded to any of several steps.

    Each array is `(lattices, rows)`.
    """

    low: HostArray
    high: HostArray
    chances: HostArray
    """Zero where the row is no point of the lattice. They add up to one for each row."""

    def drawn(self) -> tuple[HostArray, HostArray]:
        """Pick one cell for each row, the same on every call."""
        levels = np.random.default_rng(2**61 - 3).random(self.low.shape[1])
        picks = (np.cumsum(self.chances, axis=0)[:-1] <= levels).sum(axis=0)
        rows = np.arange(len(picks))
        return self.low[picks, rows], self.high[picks, rows]


def likeliest_shares(likelihoods: HostArray, counts: HostArray) -> tuple[HostArray, HostArray]:
    """From each row's likelihood on each lattice, find the shares and the rows' chances by EM."""
    shares = np.full(len(likelihoods), 1 / len(likelihoods))
    for _ in range(_ROUNDS):
        chances = shares[:, None] * likelihoods
        chances /= chances.sum(axis=0)
        shares = chances @ counts / counts.sum()
    return shares, chances


class Periods(NamedTuple):
    """The spacings of heaps, in steps of a lattice."""

    clear: HostArray
    """Those that the data shows beyond doubt."""
    allowed: HostArray
    """1, those, and their halves and doubles, which a small sample can hide."""
    shares: HostArray
    hinted: bool = False


def find_periods(points: HostArray, counts: HostArray, tried: HostArray) -> Periods:
    """Find any heaps, given the indices of the distinct values.

    The plainest are taken first, since heaps at the tens would also pass for ones at even numbers.
    """
    periods, shares, n, hinted = np.ones(1, int), np.ones(1), counts.sum(), False
    tried = tried[tried < points[-1] - points[0]]
    on_multiples = (points % tried[:, None] == 0) @ counts
    enough = np.where((tried == 5) | (tried == 10), _ENOUGH_AT_FIVES, _ENOUGH)
    while True:
        expected = n * (np.gcd(periods, tried[:, None]) @ shares) / tried
        # Heaps at even numbers go with any. Others are multiples or parts of some before them.
        nested = np.maximum(tried[:, None], periods) % np.minimum(tried[:, None], periods) == 0
        is_open = (nested[:, 1:].any(axis=1) | (tried == 2) | (periods[-1] <= 2)) & ~np.isin(
            tried, periods
        )
        surprises = _surprise(on_multiples, expected, n) * is_open
        for i in np.argsort(-surprises)[: np.count_nonzero(surprises > _HINT)]:
            evidence = min(surprises[i], _stands_out(points, counts, tried[i], periods, shares))
            hinted |= evidence > enough[i] - _ENOUGH_AT_FIVES + _HINT
            if evidence > enough[i]:
                periods = np.sort(np.append(periods, tried[i]))
                shares = likeliest_shares(gathered(points, periods), counts)[0]
                break
        else:
            break
    if len(periods) == 1:
        return Periods(periods[1:], periods, shares, bool(hinted))
    # Heaps that were found early may since have been explained by others.
    for period in periods[1:]:
        others = periods[periods != period]
        if _fit_of(periods, points, counts) - _fit_of(others, points, counts) < _HINT:
            periods = others
    clear = periods[1:]
    related = tried[(tried >= 5) & (np.isin(2 * tried, clear) | np.isin(tried, 2 * clear))]
    periods = np.unique(np.concatenate([[1], clear, related]))
    shares = np.maximum(likeliest_shares(gathered(points, periods), counts)[0], 1e-9)
    return Periods(clear, periods, shares / shares.sum())


def gathered(points: HostArray, periods: HostArray) -> HostArray:
    """Return how many cells each point gathers on each lattice: none, unless it is on it."""
    return np.asarray(periods[:, None] * (points % periods[:, None] == 0), dtype=float)


def vary_with_size(points: HostArray, counts: HostArray, periods: HostArray) -> bool:
    """Tell whether small values are heaped more or less than large ones."""
    # The halves meet between two of the widest cells, and share any heap that lies just there.
    median = points[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
    sides = np.sign(points - (median // periods[-1] + 0.5) * periods[-1])
    kinds = (gathered(points, periods) > 0).sum(axis=0)
    table = np.array([np.bincount(kinds, counts * (1 + side * sides) / 2) for side in (-1, 1)])
    expected = table.sum(axis=0) * table.sum(axis=1, keepdims=True) / table.sum()
    return bool(rel_entr(table, expected).sum() > 1 + len(periods))


def _fit_of(periods: HostArray, points: HostArray, counts: HostArray) -> float:
    """Return the log likelihood of the last digits, beside that of no heaps."""
    cells = gathered(points, periods)
    return float(counts @ np.log(likeliest_shares(cells, counts)[0] @ cells))


def _stands_out(
    points: HostArray, counts: HostArray, period: int, periods: HostArray, shares: HostArray
) -> float:
    """Weigh the multiples of `period` against their neighbours, allowing for the heaps so far."""
    reach = periods[period % periods == 0].max()
    heaps = np.union1d(np.floor(points / period), np.ceil(points / period)) * period
    # A peak at either end, or a single one anywhere, may be the distribution's own.
    heaps = heaps[(points[0] < heaps) & (heaps < points[-1])]
    triples = heaps + np.array([[0], [-reach], [reach]])
    places = np.minimum(np.searchsorted(points, triples), len(points) - 1)
    seen = np.where(points[places] == triples, counts[places], 0)
    weights = (shares @ gathered(triples.ravel(), periods)).reshape(triples.shape) + 1e-12
    expected = seen.sum(axis=0) * weights[0] / weights.sum(axis=0)
    others = np.argsort(seen[0] - expected)[:-1]
    on, usual, total = seen[0, others].sum(), expected[others].sum(), seen[:, others].sum()
    is_high = on * (total - usual) > _LEAST_EXCESS * usual * (total - on)
    if not is_high or np.count_nonzero(seen[0] > expected) < 3:
        return 0.0
    return float(_surprise(on, usual, total))


def _surprise(seen: HostArray, expected: HostArray, total: float) -> HostArray:
    """Return the binomial's log likelihood ratio, or zero for a count that is not too high."""
    ratio = rel_entr(seen, expected) + rel_entr(total - seen, np.maximum(total - expected, 0))
    return np.where(seen > expected, ratio, 0.0)
