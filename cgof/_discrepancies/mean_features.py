"""Features of standardised rows, whose means tell two distributions apart.

Each set maps `Standardised` rows to the `(batch, k)` means of its features, or of their squares.
The squared distance between two such means is the MMD under the kernel Σ_k φ_k(x) φ_k(y). The sets
cost time linear in the rows, and look at a few columns at a time: one Gaussian kernel on thirty
columns sees little but their means and spreads.
"""

from dataclasses import dataclass
from enum import Enum
from functools import cache
from typing import Protocol

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.standardise import Standardised

# These bound the memory. Past them, only columns that lie near each other are multiplied.
_MOST_PAIRS, _MOST_TRIPLES = 6000, 20_000
_LAGS = 8
_BOUND = 4.5
"""Cubes and fourth powers stop growing here, so that one row cannot decide them."""
_MOST_LANDMARKS = 128


class Aspect(Enum):
    """What a set of features looks at."""

    COLUMNS = "each column"
    SHAPE = "pooled shape"
    PAIRS = "pairs"
    NEIGHBOURS = "neighbours"
    TRIPLES = "triples"
    KERNEL = "kernel"


class FeatureSet(Protocol):
    def __call__(self, rows: Standardised, power: int = 1) -> HostArray: ...


def each_column(rows: Standardised, power: int = 1) -> HostArray:
    """The mean, spread, skew, tails and middle of each column, and the spread given the others."""
    features = [*_shape(rows.columns), rows.white**2]
    return np.hstack([_mean(each, power) for each in features])


def pooled_shape(rows: Standardised, power: int = 1) -> HostArray:
    """The same, pooled over the columns and over the innovations; and the shape of the lengths."""
    d = rows.white.shape[-1]
    ones = np.full(d, 1 / d, np.float32)
    features = [each @ ones for z in (rows.columns, rows.white) for each in _shape(z)]
    # The cube root of a χ² is near normal (Wilson and Hilferty 1931).
    radius = (np.cbrt(rows.white**2 @ ones) - 1 + 2 / (9 * d)) * (9 * d / 2) ** 0.5
    features += [*_shape(radius)[1:4], (rows.columns @ ones) ** 2]
    return _mean(np.stack(features, axis=-1), power)


def pairs(rows: Standardised, power: int = 1) -> HostArray:
    """The products of two columns, of their sizes, and of one with the other's size: a bend."""
    n, d = rows.white.shape[1:]
    first, second = _band(d, _MOST_PAIRS // d)
    z, size = rows.directions**power, rows.sizes**power
    bends = z.mT @ size
    matrices = z.mT @ z, size.mT @ size, bends, bends.mT
    return np.hstack([each[:, first, second] for each in matrices]) / n


def neighbours(rows: Standardised, power: int = 1) -> HostArray:
    """Those products summed along diagonals: columns that are near are often near in time."""
    z, size, d = rows.directions, rows.sizes, rows.white.shape[-1]
    sides = (z, z), (size, size), (z, size), (size, z)
    features = [
        np.vecdot(left[..., :-lag], right[..., lag:]) / (d - lag) ** 0.5
        for lag in range(1, min(d, _LAGS + 1))
        for left, right in sides[: 4 if lag <= 2 else 2]
    ]
    return _mean(np.stack(features, axis=-1), power)


def triples(rows: Standardised, power: int = 1) -> HostArray:
    """The products of three columns: the features of a cubic kernel."""
    z, (n, d) = np.ascontiguousarray(rows.directions.mT) ** power, rows.white.shape[1:]
    reach = d if d**3 <= 6 * _MOST_TRIPLES else int((2 * _MOST_TRIPLES / d) ** 0.5) + 1
    blocks = []
    for column in range(d - 2):
        later = z[:, column + 1 : column + 1 + reach]
        first, second = _band(later.shape[1], d)
        blocks.append(((later * z[:, column, None]) @ later.mT)[:, first, second])
    return np.hstack(blocks) / n


@dataclass(frozen=True)
class KernelFeatures:
    """The leading principal components of a Gaussian kernel at some landmarks.

    Each is scaled to variance 1, so that a change within one mode is not lost in the noise of the
    modes' counts. That is the spectral regularisation of Hagrass, Sriperumbudur and Li (2024).
    """

    lengthscale: float
    landmarks: HostArray
    basis: HostArray

    @classmethod
    def ladder(cls, white: HostArray, rungs: int | None) -> list["KernelFeatures"]:
        """Step from the distance between near landmarks up to the median, by about 2.5 a rung."""
        landmarks = white[: np.clip(len(white) // 8, 2, _MOST_LANDMARKS)]
        squares = _squared_distances(landmarks, landmarks)
        squares[squares <= 1e-4 * squares.max() / len(white)] = np.nan
        np.fill_diagonal(squares, np.nan)
        near = median = 1.0
        if not np.isnan(squares).all():
            near = np.median(np.fmin.reduce(squares, axis=0, initial=np.inf)) ** 0.5
            median = np.nanmedian(squares) ** 0.5
        # In many dimensions all distances are alike, and half of one is as fine as is useful.
        near = min(near, median / 2)
        rungs = rungs or int(np.clip(1.5 + np.log(median / near) / np.log(2.5), 2, 7))
        squares, ladder = _squared_distances(white, landmarks), []
        for lengthscale in np.geomspace(near, median, rungs).tolist():
            values = _gaussian(squares, lengthscale).astype(float)
            variances, axes = np.linalg.eigh(np.cov(values.T))
            kept = max(1, len(landmarks) // 4)
            scales = np.sqrt(np.maximum(variances[-kept:], 1e-6 * variances[-1] + 1e-12))
            ladder.append(cls(lengthscale, landmarks, axes[:, -kept:] / scales))
        return ladder

    def __call__(self, rows: Standardised, power: int = 1) -> HostArray:
        values = _gaussian(_squared_distances(rows.white, self.landmarks), self.lengthscale)
        if power == 1:
            return np.asarray(values.mean(axis=1, dtype=float) @ self.basis)
        return _mean(values @ self.basis, power)


def evidence(t: HostArray) -> HostArray:
    """Return the log Bayes factor, along the last axis, that some of the gaps `t` are real.

    Each of the k gaps is in standard errors. With chance k^(−1/2) it has an extra variance of 8, so

        log B = Σ log(1 − π + π·exp(4t²/9) / 3),    π = k^(−1/2).

    A few gaps act as their sum of squares does. Of thousands, the few that differ are not drowned.
    """
    share = t.shape[-1] ** -0.5
    logs = np.float32(4 / 9) * np.square(t, dtype=np.float32)
    capped = np.minimum(logs, 30)
    terms = np.log(1 - share + share / 3 * np.exp(capped)) + (logs - capped)
    return np.asarray(terms.sum(axis=-1, dtype=float))


def _shape(z: HostArray) -> list[HostArray]:
    """Return Hermite's first four polynomials, and a wave that sees a peak or a hole."""
    u = np.clip(z, -_BOUND, _BOUND)
    square = u * u
    return [z, z * z, u * (square - 3), square * (square - 6), np.cos(2.2 * u) + 0.215 * square]


def _mean(features: HostArray, power: int) -> HostArray:
    n = features.shape[1]
    return np.asarray(np.full(n, 1 / n, features.dtype) @ (features if power == 1 else features**2))


@cache
def _band(d: int, width: int) -> tuple[HostArray, HostArray]:
    """Return the places of a matrix that lie up to `width` above its diagonal."""
    first, second = np.triu_indices(d, 1)
    near = second - first <= max(width, 1)
    return first[near], second[near]


def _squared_distances(rows: HostArray, landmarks: HostArray) -> HostArray:
    squares = rows @ (-2 * landmarks.T)
    squares += np.vecdot(rows, rows)[..., None]
    squares += np.vecdot(landmarks, landmarks)
    return squares


def _gaussian(squares: HostArray, lengthscale: float) -> HostArray:
    # Numbers near underflow are very slow.
    exponents = np.maximum(squares * (-0.5 / lengthscale**2), -30)
    return np.asarray(np.exp(exponents, out=exponents))
