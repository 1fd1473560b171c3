"""Normal scores, z = Φ⁻¹(F(x)), which are standard normal under any model that is right.

A count, or a value that was rounded or censored, has an interval of them.
"""

from typing import NamedTuple

from cgof._arrays import Array
from cgof._discrepancies.normal_scores import Scores
from cgof._engine.parts import Batch


class Residuals(NamedTuple):
    """What the views of one column measure. Each array is `(batch, n)`, but for `factor`."""

    factor: Array
    scores: Scores | None
    """None for a response with two values, which has no shape."""
    counts: Array | None = None
    """The observations in each row, if not one."""
    moments: tuple[Array, ...] = ()
    """Each row's residual and, if the response has a spread, its excess square."""
    predictors: tuple[Array, ...] = ()
    """A regression's, at each data set's own fit."""
    estimates: Array | None = None
    """`(batch, k)`: those with which a statistic may move, and on which it can be regressed."""


def normal_scores(batch: Batch) -> Residuals:
    params = batch.model.coordinates.to_params(batch.fits.theta)
    return Residuals(batch.factor, batch.data.scores(batch.model, params), batch.data.counts)
