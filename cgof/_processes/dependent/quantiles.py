"""The fit's quantile function, as a table: it turns normal scores into values of each row.

The scores are cut into narrow strata, and each row has one exact quantile at a random place in
each. Unlike a curve through the quantiles, that suits counts and point masses too. Its error has
mean zero and is independent from row to row, so it moves a view by a few hundredths of a standard
error, at any n.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from cgof._arrays import HostArray
from cgof._problems.problem import Problem
from cgof.estimators._observed import score_at
from cgof.models._sampling import double_ranks

_REACH = 5.0
"""The first and last strata take all beyond this score, which is one row in two million."""
_OWN_STRATA, _SHARED_STRATA = 50, 4000
_TOLERANCE = 2e-3
"""In normal scores."""
_BEYOND_THE_DATA = 1000
"""No count is sought further out than this many times the largest, since a CDF may be a sum."""
_ELEMENTS = 2**18


@dataclass(frozen=True)
class QuantileTable:
    values: HostArray
    """`(strata, n)`, or `(strata, 1)` where all rows have one distribution."""

    @classmethod
    def at(cls, problem: Problem, theta: HostArray) -> "QuantileTable":
        strata, rows = (_SHARED_STRATA, 1) if problem.rows_are_alike else (_OWN_STRATA, problem.n)
        edges = ndtr(np.linspace(-_REACH, _REACH, strata + 1))[:, None]
        z = ndtri(edges[:-1] + np.diff(edges, axis=0) * problem.rng.random((strata, rows)))
        if problem.rows_are_alike:
            return cls(_quantiles(problem, theta, z.T).T)
        parts = np.array_split(z, min(strata, 1 + z.size // _ELEMENTS))
        return cls(np.concat([_quantiles(problem, theta, part) for part in parts]))

    def __call__(self, z: HostArray) -> HostArray:
        count = len(self.values)
        strata = np.clip((z / _REACH + 1) * count / 2, 0, count - 1).astype(int)
        return np.take_along_axis(self.values, strata, axis=0)


def _quantiles(problem: Problem, theta: HostArray, z: HostArray) -> HostArray:
    """Bisect among all doubles for the least value whose normal score reaches each of `(k, n)`."""
    model, line, middle_row = problem.model, problem.model.line, np.median(problem.x)
    params = problem.params_at(np.tile(theta, (len(z), 1)))
    reach = _BEYOND_THE_DATA * (1 + np.abs(problem.x).max()) if line.discrete else np.inf
    ends = double_ranks(np.clip([line.low, line.high], -reach, reach).view(np.int64))

    def value(ranks: HostArray) -> HostArray:
        x = double_ranks(ranks).view(float)
        return np.floor(x) if line.discrete else x

    low, high = np.full(z.shape, ends[0] - 1), np.full(z.shape, ends[1])
    is_found = np.zeros(z.shape, dtype=bool)
    while not is_found.all():
        middle = (low >> 1) + (high >> 1) + ((low | high) & 1)
        x = value(middle)
        excess = problem.device.fetch(score_at, model, params, x[..., None]) - z
        # A CDF may overflow far from the data.
        is_below = np.where(np.isnan(excess), x < middle_row, excess < 0)
        is_near = (np.abs(excess) < _TOLERANCE) & (not line.discrete)
        low = np.where(is_below & ~is_found, middle, low)
        high = np.where((is_near | ~is_below) & ~is_found, middle, high)
        is_found |= is_near | (low + 1 >= high) | (line.discrete & (value(high) <= value(low) + 1))
    return value(high)
