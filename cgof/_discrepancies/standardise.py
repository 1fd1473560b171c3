"""Put rows on the scale of some reference draws, so that one set of features suits any data."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from cgof._arrays import HostArray

_SKEWED, _HEAVY = 0.6, 5.0
"""The skewness and the kurtosis past which a column is replaced by its normal scores."""
_KNOTS = np.linspace(-2.7, 2.7, 19)
_FAR = 5.0
"""Beyond so many standard deviations, a value counts by its logarithm."""
_SOFTNESS = 4.0


class Standardised(NamedTuple):
    """Four forms of `(batch, n, d)` rows, in single precision."""

    columns: HostArray
    """Each column alone, with mean 0 and variance 1."""
    white: HostArray
    """Each less its regression on those before it: for a path, its innovations."""
    directions: HostArray
    """The same rows, drawn towards length √d. In many dimensions a row's length would otherwise
    scale all its products together, and drown the few that differ."""
    sizes: HostArray
    """Their absolute values, less the mean of those."""


@dataclass(frozen=True)
class Standardiser:
    curves: dict[int, tuple[HostArray, HostArray]]
    """For each skewed column, some quantiles and their normal scores."""
    centre: HostArray
    spread: HostArray
    constant: HostArray
    whitener: HostArray
    mean_sizes: HostArray

    @classmethod
    def of(cls, draws: HostArray) -> "Standardiser":
        m, d = draws.shape
        z = (draws - draws.mean(axis=0)) / _spread(draws)
        square = z * z
        skewed = np.abs(np.mean(square * z, axis=0)) > _SKEWED
        skewed |= np.mean(square * square, axis=0) > _HEAVY
        curves = {int(j): _curve(draws[:, j]) for j in np.flatnonzero(skewed)}
        scores = _scores(curves, draws)
        centre, spread = scores.mean(axis=0), _spread(scores)
        z = (scores - centre) / spread
        # The smallest eigenvalues of a sample's correlations are noise, the more so as d nears m.
        ridge = 1e-4 + (d / m) ** 2
        factor = np.linalg.cholesky(z.T @ z / m + ridge * np.eye(d)) / np.sqrt(1 + ridge)
        whitener = np.linalg.inv(factor).T.astype(np.float32)
        constant = np.flatnonzero(np.ptp(draws, axis=0) == 0)
        whitener[constant] = 0
        plain = cls(curves, centre, spread, constant, whitener, np.zeros(d, np.float32))
        return replace(plain, mean_sizes=plain(draws).sizes.mean(axis=0))

    def __call__(self, x: HostArray) -> Standardised:
        z = (_scores(self.curves, x) - self.centre) / self.spread
        # In a constant column any other value lies far out, but must not outweigh all else.
        z[..., self.constant] = np.clip(z[..., self.constant], -_FAR, _FAR)
        columns = _tamed(z).astype(np.float32)
        white, d = _tamed(columns @ self.whitener), x.shape[-1]
        lengths = np.sqrt((np.vecdot(white, white) + _SOFTNESS) / (d + _SOFTNESS))
        directions = white / lengths[..., None]
        return Standardised(columns, white, directions, np.abs(directions) - self.mean_sizes)


def _spread(x: HostArray) -> HostArray:
    return np.asarray(np.maximum(x.std(axis=0), 1e-6 * np.abs(x[0]) * (np.ptp(x, 0) == 0) + 1e-60))


def _curve(column: HostArray) -> tuple[HostArray, HostArray]:
    """Equal values get the middle of their ranks."""
    ordered = np.sort(column)
    knots = np.unique(ordered[(len(ordered) * ndtr(_KNOTS)).astype(int)])
    knots = knots if len(knots) > 1 else ordered[[0, -1]]
    ranks = np.searchsorted(ordered, knots, "left") + np.searchsorted(ordered, knots, "right")
    return knots, ndtri(ranks / (2 * len(ordered)))


def _scores(curves: dict[int, tuple[HostArray, HostArray]], x: HostArray) -> HostArray:
    x = np.array(x, dtype=float) if curves else x
    for j, (knots, scores) in curves.items():
        column, z = x[..., j], np.interp(x[..., j], knots, scores)
        for end, inner in (0, 1), (-1, -2):
            beyond = (column - knots[end]) / (knots[end] - knots[inner])
            out = beyond > 0
            z[out] += (scores[end] - scores[inner]) * 3 * np.log1p(beyond[out] / 3)
        x[..., j] = z
    return x


def _tamed(z: HostArray) -> HostArray:
    far = np.abs(z) > _FAR
    z[far] = np.sign(z[far]) * (_FAR + np.log1p(np.abs(z[far]) - _FAR))
    return z
