"""Compare two samplers by MMD²(x, y) − MMD²(x, z), for data x and their draws y and z.

The estimate is the U-statistic of Bounliphone et al. (2016), mean k(y, y′) − 2 mean k(x, y) −
mean k(z, z′) + 2 mean k(x, z). Its variance is V₁ + V₂: a part from single rows, and a part from
pairs, which is all that is left where both models are right. The spread of the rows' influences
estimates V₁ + 2V₂, so V₂ is taken from it, and is also the least that the variance can be.
"""

import numpy as np

from cgof._arrays import HostArray
from cgof._relative.difference import Difference, student_bound
from cgof.kernels import median_heuristic
from cgof.kernels._distances import squared_distances

_TERMS = (1, 1, 1.0), (0, 1, -2.0), (2, 2, -1.0), (0, 2, 2.0)
"""The two samples of each mean of the kernel, and its weight."""
_BLOCK_ROWS = 2000
"""Larger samples are compared in blocks of this size, so that the time is linear."""
_MOST_RATIO = 10
"""Past ten times the rows of the smallest sample, more of another hardly lower the variance."""
_LENGTHSCALE, _MEDIAN_ROWS = 0.3, 500
"""In median heuristics. Of 0.03 to 1, it did best over shifts, spreads and tails taken together."""
_CLIPPED = 0.01
"""The share of each tail that a column's spread leaves out, so that outliers do not set it."""


def mmd_difference(samples: list[HostArray], alpha: float, rng: np.random.Generator) -> Difference:
    """`samples` are the data, and the draws of each model."""
    most = max(_BLOCK_ROWS, _MOST_RATIO * min(map(len, samples)))
    samples = [each[rng.permutation(len(each))[:most]] for each in samples]
    sizes = [len(each) for each in samples]
    points, shares = _standardised(samples[0], np.vstack(samples))
    count = -(-max(sizes) // _BLOCK_ROWS)
    parts = np.split(np.arange(len(points)), np.cumsum(sizes[:2]))
    influences, slopes = np.zeros(len(points)), np.zeros(points.shape[1])
    estimate = of_pairs = 0.0
    for block in zip(*(np.array_split(rows, count) for rows in parts), strict=True):
        for i, j, weight in _TERMS:
            mean, variance, left, right, slope = _kernel_mean(
                points[block[i]], points[block[j]], i == j
            )
            estimate += weight / count * mean
            of_pairs += (weight / count) ** 2 * variance
            influences[block[i]] += weight / count * left
            influences[block[j]] += weight / count * right
            slopes += weight / count * slope
    # The columns' spreads are estimates too. Their common factor is not, as the median undoes it.
    influences[parts[0]] += shares @ (slopes - slopes.mean())
    total = float(influences @ influences)
    error, skewness = np.sqrt(max(total - of_pairs, of_pairs)), np.sum(influences**3) / total**1.5
    above, below = (
        student_bound(sign * estimate, error, sign * float(skewness), min(sizes) - 1, alpha)
        for sign in (1, -1)
    )
    return Difference(float(estimate), above, below)


def _standardised(data: HostArray, rows: HostArray) -> tuple[HostArray, HostArray]:
    """Return the kernel's points, and each datum's influence on the log of its column's spread.

    The data sets the units, so that they do not depend on the models, unless a column is constant.
    """
    clipped = np.clip(data, *np.quantile(data, [_CLIPPED, 1 - _CLIPPED], axis=0))
    clipped = np.where(np.ptp(clipped, axis=0) > 0, clipped, data)
    centre, spread = clipped.mean(axis=0), np.full(data.shape[1], np.inf)
    for values in rows, clipped:
        spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), spread)
    lengthscale = _LENGTHSCALE * median_heuristic((data[:_MEDIAN_ROWS] - centre) / spread)
    squares = ((clipped - centre) / spread) ** 2
    return (rows - centre) / spread / lengthscale, (squares - squares.mean(axis=0)) / len(data) / 2


def _kernel_mean(
    a: HostArray, b: HostArray, same: bool
) -> tuple[float, float, HostArray, HostArray, HostArray]:
    """Return the mean of k = (1 + ‖a − b‖²)^(−1/2) over distinct pairs, and its V₂.

    Then come the influences of the rows of `a` and of `b`, and the derivative of the mean in the
    log of each column's unit.
    """
    k = 1 / np.sqrt(1 + squared_distances(b.T, a.T))
    if same:
        np.fill_diagonal(k, 0)
    pairs = len(a) * (len(b) - same)
    mean = k.sum() / pairs
    left, right = k.sum(axis=1) / pairs - mean / len(a), k.sum(axis=0) / pairs - mean / len(b)
    centred = np.vdot(k, k) / pairs - mean**2 - len(a) * left @ left - len(b) * right @ right
    k *= k * k
    slopes = k.sum(axis=1) @ a**2 + k.sum(axis=0) @ b**2 - 2 * np.sum(a * (k @ b), axis=0)
    return mean, (1 + same) * max(centred, 0) / pairs, left, right, slopes / pairs
