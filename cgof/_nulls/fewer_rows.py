"""Choose the rows whose replicates can stand for those of all. `Refits` then takes only these.

A view's distribution under the model settles as the rows grow, so past some size more of them only
cost time. docs/calibration.md has the level at each of the sizes here.
"""

import math

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.backend import to_host
from cgof._data.frequencies import MOST_REPEATED, too_many_observations
from cgof._problems.observe import reading_of
from cgof._problems.problem import Problem
from cgof._processes.regression.process import RegressionProcess
from cgof._transforms.residuals import moments_of_rows

_COLUMN_ROWS, _COLUMN_ROWS_PER_PARAMETER = 2000, 400
_ROUGH_SHARE = 1 / 16
_REGRESSION_ROWS, _REGRESSION_ROWS_PER_PARAMETER = 10_000, 1000
_LARGEST_SHARE = 0.6
_EFFECTIVE_ROWS = 400
"""With so many, some of the rows give a sum's variance to within 5%, and the sum is near normal."""
_LARGEST_KURTOSIS = 0.05
"""It is that of a Poisson count with a mean of 20."""


def rows_of_column(problem: Problem) -> tuple[HostArray, HostArray | None]:
    """Return enough of one column's rows, and then far fewer, if those would save much."""
    reading = reading_of(problem)
    # Rows that all say the same, such as "not yet", bring the limit no nearer.
    alike = np.isin(problem.x[:, 0], problem.model.atoms)
    silent = [alike | np.isinf(end) for end in (reading.low, reading.high)]
    telling = min(float(np.average(~rows, weights=reading.frequencies)) for rows in silent)
    wanted = max(_COLUMN_ROWS, _COLUMN_ROWS_PER_PARAMETER * problem.p)
    enough = 500 * math.ceil(wanted / max(telling, 1 / problem.n) / 500)
    size, few = min(problem.n, enough), int(enough * _ROUGH_SHARE)
    if problem.frequencies is not None and size > MOST_REPEATED:
        raise too_many_observations(problem.n, "a test in which nearly all are censored")
    rows = np.linspace(0, problem.n_rows - 1, size).round().astype(int)
    return rows, rows[:: size // few] if 4 * few <= size else None


def rows_of_chances(chances: HostArray, kurtosis: float, features: HostArray) -> HostArray | None:
    """Return a random part of the rows in which every sum is still near normal, if there is one.

    `chances` is `(n, classes)`, and `kurtosis` the largest excess of the sums along themselves.
    """
    n, rarest = len(chances), chances[:, chances.sum(axis=0).argmin()]
    variances = rarest * (1 - rarest)
    others = (variances @ each**4 / (variances @ each**2) ** 2 for each in features.T)
    share = max(_REGRESSION_ROWS / n, np.max([kurtosis, *others]) / _LARGEST_KURTOSIS)
    rng = np.random.default_rng(2**61 - 5)
    return np.sort(rng.choice(n, int(share * n), replace=False)) if share < _LARGEST_SHARE else None


def rows_of_regression(process: RegressionProcess, features: HostArray) -> HostArray | None:
    """Return a random part of the rows, or None if most of them are needed.

    Each statistic is a sum over the rows, of a residual times one of the `(n, k)` `features`. Where
    a few rows carry one, as with rare events, a rare category or a skewed covariate, a part would
    miss them.
    """
    problem, model, theta = process.problem, process.estimate.model, process.estimate.theta[None]
    n = problem.n
    share = max(_REGRESSION_ROWS, _REGRESSION_ROWS_PER_PARAMETER * problem.p) / n
    # The shares of heaps hold for all the rows only.
    if share > _LARGEST_SHARE or reading_of(problem).coarsening.heaps:
        return None
    rng = np.random.default_rng(2**61 - 5)  # so that the choice is the same for every seed
    draw = process.draw([(rng, 1)], 1).data
    (residuals,), *_ = problem.device.fetch(moments_of_rows, model, draw, theta)
    slopes = [each.with_slopes(theta)[1] for each in problem.regression.rows.predictors]
    for table in to_host(features).T, *slopes:
        for feature in table.reshape(-1, table.shape[-1]):
            squares = (residuals * feature) ** 2
            share = max(share, _EFFECTIVE_ROWS * (squares @ squares) / squares.sum() ** 2)
    if not (share <= _LARGEST_SHARE and np.isfinite(residuals).all()):
        return None
    return np.sort(rng.choice(n, 1000 * int(np.ceil(share * n / 1000)), replace=False))
