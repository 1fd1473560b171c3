"""The two ways in which hidden normal scores are correlated: along a series, or within groups.

Each has parameters t on Fisher's scale, where their estimates are near normal and any value is
valid. All arrays of rows are sorted by group, and have the rows on their last axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtbtrs

from cgof._arrays import HostArray
from cgof._data.dependence import Runs

_TINY = 1e-9
_LARGEST = 4.0
"""A partial autocorrelation of 0.9993, beyond which a series is a random walk."""


@dataclass(frozen=True)
class Autoregression:
    """Each group is a stationary series. t is atanh of the partial autocorrelations."""

    runs: Runs

    @cached_property
    def pairs(self) -> HostArray:
        """How many pairs of rows are at each lag: up to 10·log₁₀ n, and while they are enough."""
        lags = np.arange(1, 10 * np.log10(len(self.runs.order)))
        pairs = np.maximum(self.runs.sizes - lags[:, None], 0).sum(axis=1)
        return np.asarray(pairs[(pairs > 3 * lags) | (lags == 1)])

    def estimate(self, z: HostArray) -> HostArray:
        """Run Burg's recursion on each of `(k, n)` data sets, never across two groups."""
        ahead, behind, positions, found = z, z, self.runs.positions, []
        for lag in range(1, len(self.pairs) + 1):
            within = positions[lag:] >= lag
            ahead, behind = ahead[:, 1:] * within, behind[:, :-1] * within
            squares = np.vecdot(ahead, ahead) + np.vecdot(behind, behind)
            found.append(r := (2 * np.vecdot(ahead, behind) / (squares + _TINY))[:, None])
            ahead, behind = ahead - r * behind, behind - r * ahead
        return np.asarray(np.arctanh(np.hstack(found) * (1 - _TINY)))

    def n_terms(self, t: HostArray) -> int:
        """Choose the order by AIC. It is 1 or more, so that the doubt about that lag counts."""
        gains = self.pairs[: len(t)] * 2 * np.log(np.cosh(t)) - 2
        return 1 + int(np.cumsum(gains).argmax())

    def correlated(self, t: HostArray, noise: HostArray) -> HostArray:
        return np.asarray(dtbtrs(self._whitener(t), noise.T, uplo="U", trans="T")[0].T)

    def whitened(self, t: HostArray, z: HostArray) -> HostArray:
        bands = self._whitener(t)[::-1]
        return np.sum([band * np.roll(z, lag, axis=-1) for lag, band in enumerate(bands)], axis=0)

    def _whitener(self, t: HostArray) -> HostArray:
        """Return the bands of the matrix that makes the rows independent, as LAPACK stores them.

        A row with k before it in its group takes the filter of order k, by Durbin and Levinson's
        recursion. So every group starts in the stationary distribution.
        """
        filters = np.eye(1, len(t) + 1).repeat(len(t) + 1, axis=0)
        for k, each in enumerate(np.clip(t, -_LARGEST, _LARGEST), 1):
            last = filters[k - 1, : k + 1]
            filters[k, : k + 1] = np.cosh(each) * last - np.sinh(each) * last[::-1]
        return np.asarray(filters[np.minimum(self.runs.positions, len(t)), ::-1].T)


@dataclass(frozen=True)
class Exchangeable:
    """Any two rows of a group have one correlation. t is half the log of the F ratio of groups."""

    runs: Runs

    def estimate(self, z: HostArray) -> HostArray:
        means, n, count = self._means(z), z.shape[1], len(self.runs.sizes)
        between = np.vecdot(means, means) / (count - 1)
        within = np.vecdot(z - means, z - means) / max(n - count, 1)
        return np.asarray(np.log((between + _TINY) / (within + _TINY))[:, None] / 2)

    def n_terms(self, t: HostArray) -> int:
        return 1

    def correlated(self, t: HostArray, noise: HostArray) -> HostArray:
        return self._scaled(t, noise, 0.5)

    def whitened(self, t: HostArray, z: HostArray) -> HostArray:
        return self._scaled(t, z, -0.5)

    def _correlation(self, t: HostArray) -> float:
        """It may be a little below zero. Cutting it off there would cost power."""
        sizes, ratio = self.runs.sizes, np.exp(2 * np.clip(t[0], -_LARGEST, 2 * _LARGEST))
        typical = (sizes.sum() - sizes @ sizes / sizes.sum()) / (len(sizes) - 1)
        return float(max((ratio - 1) / (ratio + typical - 1), -0.9 / sizes.max()))

    def _means(self, z: HostArray) -> HostArray:
        sizes = self.runs.sizes
        return np.repeat(np.add.reduceat(z, self.runs.starts, axis=-1) / sizes, sizes, axis=-1)

    def _scaled(self, t: HostArray, z: HostArray, power: float) -> HostArray:
        """Multiply by a power of the correlation matrix, which has two eigenvalues in a group."""
        rho, means, sizes = self._correlation(t), self._means(z), self.runs.sizes
        between = np.repeat(1 + (sizes - 1) * rho, sizes)
        return np.asarray((1 - rho) ** power * (z - means) + between**power * means)
