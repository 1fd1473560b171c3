"""A regression's residuals, row by row, with the fitted predictors along which they may drift."""

from cgof._arrays import Array, clip, like, namespace
from cgof._discrepancies.normal_scores import row_moments
from cgof._engine.parts import Batch
from cgof._processes.regression.ordinal_likelihood import OrdinalRows, rows_at
from cgof._transforms.normal_scores import Residuals
from cgof.estimators._observed import Observed
from cgof.models._regression.predictors import RowModel

_NO_SURPRISE = 1e-4


def score_residuals(batch: Batch) -> Residuals:
    """Take each row's normal score under its own distribution (Dunn and Smyth 1996)."""
    model, xp = batch.model, namespace(batch.factor)
    predictors = model.at(batch.fits.theta)
    scores = batch.data.scores(model.family, model.params(predictors))
    mean, spread = row_moments(scores)
    if model.family.discrete:
        predictors = _without_certain_rows(predictors, xp.abs(mean) + xp.abs(spread))
    return Residuals(batch.factor, scores, None, (mean, spread), tuple(predictors))


def binary_residuals(batch: Batch) -> Residuals:
    mean = surprise(batch.model, batch.data, batch.fits.theta)
    predictors = _without_certain_rows(batch.model.at(batch.fits.theta), mean)
    return Residuals(batch.factor, None, None, (mean,), tuple(predictors))


def ordinal_residuals(batch: Batch) -> tuple[OrdinalRows, Array]:
    """Take the slopes of each row's log likelihood in the two thresholds around its category."""
    model = batch.model
    return rows_at(model, model.errors, batch.fits.theta, batch.data.ends()[0]), batch.factor


def _without_certain_rows(predictors: list[Array], surprises: Array) -> list[Array]:
    """Move to the middle the rows that the fit is sure of, which tell nothing of the link.

    Those of a separated category lie so far out that the features would describe only them.
    """
    xp = namespace(surprises)
    telling = xp.abs(surprises) > _NO_SURPRISE
    count = clip(xp.sum(like(telling, surprises), axis=-1, keepdims=True), 1.0)
    shares = like(telling, surprises) / count
    return [
        xp.where(telling, each, xp.sum(shares * each, axis=-1, keepdims=True))
        for each in predictors
    ]


def surprise(model: RowModel, observed: Observed, theta: Array) -> Array:
    """Return y − p, for a response that is 0 or 1.

    With two values there is no shape or spread apart from the mean, and any function of the normal
    score that is zero on average is a multiple of this.
    """
    xp, family = namespace(theta), model.family
    y = observed.ends()[0] - float(family.support.low.flat[0])
    return (1 - 2 * y) * xp.expm1(observed.log_likelihoods(family, model.to_params(theta)))


def moments_of_rows(model: RowModel, observed: Observed, theta: Array) -> tuple[Array, ...]:
    """Return each row's residual and, if the response has a spread, its excess square."""
    if model.family.has_two_values:
        return (surprise(model, observed, theta),)
    return row_moments(observed.scores(model.family, model.to_params(theta)))
