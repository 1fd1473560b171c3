"""Choose the rows of a large regression whose replicates can stand for those of all."""

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.backend import to_host
from cgof._methods.normal_scores.observe import reading_of
from cgof._methods.regression.problem import RegressionProblem
from cgof._methods.regression.statistics import moments_of_rows
from cgof._methods.regression.steps import RegressionSteps

_FEWEST_ROWS, _ROWS_PER_PARAMETER = 10_000, 1000
_LARGEST_SHARE = 0.6
_EFFECTIVE_ROWS = 400
"""With so many, some of the rows give a sum's variance to within 5%, and the sum is near normal."""


def enough_rows(
    problem: RegressionProblem, steps: RegressionSteps, theta: HostArray
) -> HostArray | None:
    """Return a random part of the rows, or None if most of them are needed.

    Each statistic is a sum over the rows. Where a few rows carry one, as with rare events, a rare
    category or a skewed covariate, a part would miss them.
    """
    n, share = problem.n, max(_FEWEST_ROWS, _ROWS_PER_PARAMETER * problem.p) / problem.n
    model = steps.statistics.model
    # An ordinal model's features, and the shares of heaps, hold for all the rows only.
    if share > _LARGEST_SHARE or model.errors or reading_of(problem).coarsening.heaps:
        return None
    rng = np.random.default_rng(2**61 - 5)  # so that the choice is the same for every seed
    draw = steps.sample([(rng, 1)], 1).observed
    (residuals,), *_ = problem.device.fetch(moments_of_rows, model, draw, theta[None])
    slopes = [each.with_slopes(theta[None])[1] for each in problem.regression.rows.predictors]
    for features in to_host(steps.statistics.features.mean).T, *slopes:
        for feature in features.reshape(-1, features.shape[-1]):
            squares = (residuals * feature) ** 2
            share = max(share, _EFFECTIVE_ROWS * (squares @ squares) / squares.sum() ** 2)
    if not (share <= _LARGEST_SHARE and np.isfinite(residuals).all()):
        return None
    return np.sort(rng.choice(n, 1000 * int(np.ceil(share * n / 1000)), replace=False))
