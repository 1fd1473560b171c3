"""A mixed model's residuals, made independent within each group."""

from cgof._arrays import join, namespace
from cgof._engine.parts import Batch, Transform
from cgof._transforms.normal_scores import Residuals


def within_groups(residuals: Transform, batch: Batch) -> Residuals:
    """Take a regression's `residuals` about predictors that are shifted in each group.

    The shifts are correlated with the residuals, so the views get the predictor without them.
    """
    rows, first, theta = residuals(batch), batch.model.predictors[0], batch.fits.theta
    count, q, _ = first.groups.factors.shape
    # The level, the family's other parameters, and the effects' spreads, whose signs are arbitrary.
    spreads = namespace(theta).abs(theta[:, batch.model.size : -q * count])
    estimates = join([theta[:, :1], theta[:, first.span[1] : batch.model.size], spreads], -1)
    predictors = rows.predictors[0] - first.shifts(theta), *rows.predictors[1:]
    return rows._replace(predictors=predictors, estimates=estimates)  # type: ignore[no-any-return]
