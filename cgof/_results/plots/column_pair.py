"""Find the two columns, of many, in which a model fails most, and the witness of those two.

A slice through the witness of all the columns would miss most of the data. So these use a
Gaussian kernel on the pair alone, which is a product of one bump for each column.
"""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray

_CENTRES = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_COLUMNS = 100


@dataclass(frozen=True)
class ColumnPairs:
    """`(n, d)` data, and either the model's scores there or `(m, d)` draws from it."""

    data: HostArray
    scores: HostArray | None = None
    draws: HostArray | None = None

    def telling_pair(self) -> list[int]:
        """Return the pair whose products of bumps are furthest, in standard errors, from zero."""
        centres = np.quantile(self.data, _CENTRES, axis=0).T
        columns = list(range(self.data.shape[1]))
        if len(columns) > _MOST_COLUMNS:
            alone = [self._strengths([j], centres).item() for j in columns]
            columns = np.argsort(alone)[-_MOST_COLUMNS:].tolist()
        strengths = self._strengths(columns, centres)
        strengths = strengths + strengths.T
        np.fill_diagonal(strengths, -1.0)
        best = np.unravel_index(strengths.argmax(), strengths.shape)
        return sorted(columns[index] for index in best)

    def witness(self, pair: list[int], grid: HostArray) -> HostArray:
        """Return the pair's witness on a `(rows, columns, 2)` mesh, with a last axis of 1 or 2."""
        sides = (pair[0], grid[0, :, 0]), (pair[1], grid[:, 0, 1])
        across, up = (self._bumps(self.data, *side) for side in sides)
        if self.draws is None:
            stein_across, stein_up = (self._stein_bumps(*side) for side in sides)
            return np.stack([up.T @ stein_across, stein_up.T @ across], axis=-1) / len(up)
        model_across, model_up = (self._bumps(self.draws, *side) for side in sides)
        return (model_up.T @ model_across / len(model_up) - up.T @ across / len(up))[..., None]

    def _strengths(self, columns: list[int], centres: HostArray) -> HostArray:
        bumps = np.hstack([self._bumps(self.data, j, centres[j]) for j in columns])
        if self.draws is None:
            stein = np.hstack([self._stein_bumps(j, centres[j]) for j in columns])
            mean, variance = _products(stein, bumps)
            if len(columns) == 1:
                mean, variance = _products(stein, np.ones_like(bumps))
        else:
            model = np.hstack([self._bumps(self.draws, j, centres[j]) for j in columns])
            (own, own_variance), (mean, variance) = _products(bumps, bumps), _products(model, model)
            mean, variance = mean - own, variance + own_variance
        squares = np.nan_to_num(mean**2 / variance)
        return np.asarray(squares.reshape((len(columns), len(_CENTRES)) * 2).sum(axis=(1, 3)))

    def _width(self, column: int) -> float:
        low, high = np.quantile(self.data[:, column], [0.1, 0.9])
        return float((high - low) / 4 or self.data[:, column].std() or 1.0)

    def _bumps(self, points: HostArray, column: int, centres: HostArray) -> HostArray:
        offsets = (points[:, column, None] - centres) / self._width(column)
        return np.asarray(np.exp(-(offsets**2) / 2))

    def _stein_bumps(self, column: int, centres: HostArray) -> HostArray:
        """Return score · bump + bump', whose mean is zero under the model."""
        assert self.scores is not None
        slopes = (centres - self.data[:, column, None]) / self._width(column) ** 2
        bumps = self._bumps(self.data, column, centres)
        return np.asarray((self.scores[:, column, None] + slopes) * bumps)


def _products(left: HostArray, right: HostArray) -> tuple[HostArray, HostArray]:
    """Return the mean product of each two columns, and a bound on the variance of that mean."""
    n = len(left)
    return left.T @ right / n, (left**2).T @ right**2 / n**2
