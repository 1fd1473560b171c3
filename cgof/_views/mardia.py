"""Mardia's (1970) kurtosis and skewness of normal rows, against their limits for large samples.

Random signs cannot see heavy tails, so these stand beside them where replicates cost too much. For
rows z that are whitened by their own mean and covariance, and k = d(d + 2),

    (mean ‖z‖⁴ − k(n − 1)/(n + 1)) / √(8k/n) → N(0, 1),
    n/6 · Σ_abc (mean z_a z_b z_c)²          → χ² on d(d + 1)(d + 2)/6 degrees of freedom.
"""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.moments import Moment
from cgof._engine.parts import Statistic

_MOST_PRODUCTS = 2e9
"""The skewness takes n·d³ of them, so it is left out beyond about a second's worth."""


@dataclass(frozen=True)
class Mardia:
    n: int
    d: int
    kurtosis: float
    skewness: float | None
    weights: dict[Moment, float]
    seed: int

    @classmethod
    def of(cls, x: HostArray, weights: dict[Moment, float], seed: int) -> "Mardia":
        (n, d), centred = x.shape, (x - x.mean(axis=0)) / x.std(axis=0)
        z = np.linalg.inv(np.linalg.cholesky(centred.T @ centred / n)) @ centred.T
        squares, k = np.sum(z * z, axis=0), d * (d + 2)
        kurtosis = (squares @ squares / n - k * (n - 1) / (n + 1)) / np.sqrt(8 * k / n)
        thirds = (np.sum(((z * column) @ z.T) ** 2) / (6 * n) for column in z)
        return cls(
            n, d, kurtosis, sum(thirds) if n * d**3 < _MOST_PRODUCTS else None, weights, seed
        )

    def __call__(self, size: int) -> list[Statistic]:
        """Return the data's statistics, and then `size - 1` draws from their limits."""
        (first, second), d = np.random.default_rng(self.seed).spawn(2), self.d
        # The kurtosis keeps a skew of (d + 8)·√(8/kn), which a χ² on so many degrees has too.
        freedom = self.n * d * (d + 2) / (d + 8) ** 2
        draws = (first.chisquare(freedom, size - 1) - freedom) / np.sqrt(2 * freedom)
        tails = np.append(self.kurtosis, draws)
        found = {Moment.LIGHT_TAILS: -tails, Moment.HEAVY_TAILS: tails}
        if self.skewness is not None:
            draws = second.chisquare(d * (d + 1) * (d + 2) / 6, size - 1)
            found[Moment.SKEW] = np.append(self.skewness, draws)
        return [Statistic(each.value, self.weights[each], values) for each, values in found.items()]
