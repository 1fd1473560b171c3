"""Whether each row resembles the rows just before it, as those of a series or a group do.

For the normal scores z of a column's ranks, and again for those of its sizes, the statistic is

    S = Σ_t z_t (z_{t−1} + … + z_{t−L}).

For independent rows it has variance nL and skewness (γ² + 3(L − 1)) / √(nL), where γ is that of z.
The threshold allows for both (Cornish and Fisher 1938), or two rare values side by side would pass.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import ndtri

from cgof._arrays import HostArray
from cgof._arrays.linear import unexplained
from cgof._data.covariates import Covariate

_FALSE_ALARMS = 0.001
"""For each of the six statistics, and shared among the columns."""
_WINDOWS = np.array([1, 4, 16])
"""The longer ones see a weak dependence that lasts, as within large groups."""
_STRETCHES, _STRETCH = 8, 250
"""So many rows show a correlation of 0.02 over 16 lags. More would only cost time."""
_FEWEST_ROWS, _FEW_VALUES = 12, 10
_HIGHEST_DEGREE, _ROWS_PER_TERM, _MOST_TERMS = 14, 20, 60
_OUT_OF_ORDER = 0.02
"""The share of steps that may go the other way in sorted values, as in two sorted lists."""


class Resemblance(NamedTuple):
    column: int
    in_size: bool
    """Whether it is the sizes of neighbours that are alike, and not their values."""
    ordered_by: tuple[str, ...]
    """The covariates whose own neighbours are alike, and which were allowed for."""


def resemblance(columns: HostArray, covariates: Sequence[Covariate] = ()) -> Resemblance | None:
    """Look at `(n, d)` values, less any smooth effect of the covariates that follow their order."""
    if (n := len(columns)) < _FEWEST_ROWS:
        return None
    starts = np.linspace(0, n - _STRETCH, _STRETCHES).astype(int)[:, None]
    rows = (starts + np.arange(_STRETCH)).ravel() if n > _STRETCHES * _STRETCH else slice(None)
    ordered = [
        Covariate(each.name, each.values[rows], each.levels)
        for each in covariates
        if excess_resemblance(each.values[rows, None]).max() > 0
    ]
    excess = excess_resemblance(columns[rows], ordered)
    if not excess.max() > 0:
        return None
    in_size = not excess[0].max() > 0
    names = tuple(each.name for each in ordered)
    return Resemblance(int(excess[int(in_size)].argmax()), in_size, names)


def is_sorted(values: HostArray) -> bool:
    rises, falls = (np.count_nonzero(side) for side in (np.diff(values) > 0, np.diff(values) < 0))
    return bool(rises + falls > 0 and min(rises, falls) <= _OUT_OF_ORDER * (rises + falls))


def rank_scores(columns: HostArray) -> HostArray:
    """Return Φ⁻¹ of the mid-ranks in each of `(n, d)` columns."""
    scores = np.empty(columns.shape)
    for index, column in enumerate(columns.T):
        _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        scores[:, index] = ndtri((np.cumsum(counts) - counts / 2) / len(column))[places]
    return scores


def excess_resemblance(columns: HostArray, ordered: Sequence[Covariate] = ()) -> HostArray:
    """Return the standard errors by which values and sizes pass the threshold, `(2, d)`."""
    n, d = columns.shape
    values = rank_scores(_less_effects(columns, ordered))
    z = np.hstack([values, _less_effects(rank_scores(np.abs(values)), ordered)])
    z -= z.mean(axis=0)
    z /= np.maximum(z.std(axis=0), 1e-6)
    sums = np.cumsum(np.vstack([np.zeros((_WINDOWS[-1] + 1, 2 * d)), z[:-1]]), axis=0)
    totals = np.array([np.sum(z * (sums[-n:] - sums[-n - k : -k]), axis=0) for k in _WINDOWS])
    windows, squares, least = _WINDOWS[:, None], z * z, -ndtri(_FALSE_ALARMS / d)
    # A spread that drifts along the rows widens S. Near rows would count the dependence itself.
    variance = n * windows * np.maximum(1, np.mean(squares[5:] * squares[:-5], axis=0))
    # Absolute moments, less about a normal's, also cover rare values on both sides.
    lopsided = np.maximum(np.mean(squares * np.abs(z), axis=0) ** 2 - 2, 0)
    skewness = (lopsided + 3 * (windows - 1)) / np.sqrt(n * windows)
    excess = (totals + windows) / np.sqrt(variance) - least - (least**2 - 1) * skewness / 6
    return np.asarray(excess.max(axis=0).reshape(2, d))


def _less_effects(columns: HostArray, covariates: Sequence[Covariate]) -> HostArray:
    """Take out a mean for each cell of the factors, and a curve with a step along each number."""
    if not covariates:
        return columns
    n, curves = len(columns), []
    cells, most = np.zeros(n, int), min(n // _ROWS_PER_TERM, _MOST_TERMS) // len(covariates)
    for each in covariates:
        distinct, codes = np.unique(each.values, return_inverse=True)
        if each.levels or len(distinct) <= _FEW_VALUES:
            cells = np.unique(cells * len(distinct) + codes, return_inverse=True)[1]
            continue
        # Halfway to ranks, a far value does not take all the terms for itself.
        x = codes / codes.max() + (each.values - distinct[0]) / np.ptp(distinct) - 1
        powers = legvander(x, max(2, min(most, len(distinct) // 4, _HIGHEST_DEGREE)))
        jump = np.abs(np.cumsum(np.bincount(codes, unexplained(columns[:, 0], powers)))).argmax()
        curves += [powers[:, 1:], codes[:, None] > jump]
    table = np.hstack([columns, *curves])
    means = np.array([np.bincount(cells, column) for column in table.T]) / np.bincount(cells)
    return unexplained(*np.hsplit(table - means.T[cells], [columns.shape[1]]))
