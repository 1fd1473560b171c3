"""What is computed of each fitted data set: the views of shape, and the correlations."""

from dataclasses import dataclass

from cgof._arrays import Array, clip, join, like, namespace
from cgof._discrepancies.covariates import correlations, fitted_correlations
from cgof._discrepancies.normal_scores import row_moments, stein_residual
from cgof._discrepancies.score_views import excess_below, view_statistics
from cgof._methods.regression.misfits import Features
from cgof.estimators._observed import Observed
from cgof.models._regression.by_row import has_two_values
from cgof.models._regression.predictors import RowModel

_NO_SURPRISE = 1e-4


@dataclass(frozen=True, eq=False)
class RegressionStatistics:
    model: RowModel
    features: Features
    varying: tuple[int, ...]
    """The predictors that differ from row to row."""

    def __call__(self, observed: Observed, theta: Array, factor: Array) -> Array:
        """Return the columns of `ScoreStatistics`, if there is a shape, then the correlations."""
        xp, predictors = namespace(theta), self.model.at(theta)
        factor = factor[:, None]
        sign = factor / xp.abs(factor)  # A correlation has one size whatever the rows.
        if self.features.spread is None:
            mean = surprise(self.model, observed, theta)
            predictors = _without_certain_rows(predictors, mean)
            return join(self._correlate(mean, self.features.mean, predictors), -1) * sign

        scores = observed.scores(self.model.family, self.model.params(predictors))
        residual, (mean, spread) = stein_residual(scores) * factor, row_moments(scores)
        if self.model.family.discrete:
            predictors = _without_certain_rows(predictors, xp.abs(mean) + xp.abs(spread))
        columns = self._correlate(mean, self.features.mean, predictors)
        columns += self._correlate(spread, self.features.spread, predictors)
        columns.append(xp.sum(spread, axis=-1, keepdims=True) / (2 * spread.shape[-1]) ** 0.5)
        shape = [view_statistics(residual), excess_below(residual)]
        return join([*shape, join(columns, -1) * sign], -1)

    def _correlate(self, h: Array, features: Array, predictors: list[Array]) -> list[Array]:
        fitted = [fitted_correlations(h, predictors[index]) for index in self.varying]
        return [correlations(h, features), *fitted]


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
    if has_two_values(model.family):
        return (surprise(model, observed, theta),)
    return row_moments(observed.scores(model.family, model.to_params(theta)))
