"""A regression: its residuals along the covariates, and their shape, against refitted draws."""

from collections.abc import Sequence

from cgof._diagnosis.diagnose import diagnose_regression
from cgof._engine.parts import Recipe, Statistic, Transform, View
from cgof._execution.work import check_work
from cgof._nulls.fewer_rows import rows_of_regression
from cgof._nulls.refits import Refits
from cgof._problems.problem import Problem
from cgof._problems.regression import RegressionProblem
from cgof._processes.regression.process import RegressionProcess, fit_regression
from cgof._reports.regression import RegressionFitted
from cgof._results.record import Result
from cgof._transforms.residuals import binary_residuals, ordinal_residuals, score_residuals
from cgof._views.covariates import Correlations, CovariateViews
from cgof._views.patterns import patterns_for
from cgof._views.shape import ShapeViews
from cgof._views.thresholds import threshold_views

_SHAPE_WEIGHT = 0.28
"""It was chosen with the weights of the views along the covariates."""
_LEAST_CHUNK = 4

_SATURATED = (
    "There is nothing to test: the fit leaves no misfit in the data or in any replicate, as when a "
    "model of zeros and ones has a coefficient for every pattern of the covariates. To look for an "
    "effect of other columns, list them in models.Regression(..., covariates=...)."
)


def recipe(problem: RegressionProblem) -> Recipe:
    process = fit_regression(problem)
    model, theta = process.estimate.model, process.estimate.theta
    transform: Transform
    shape: tuple[View, ...] = ()
    if model.errors is not None:  # Thresholds fit any shape.
        transform = ordinal_residuals
        along = threshold_views(model, model.errors, theta, problem.regression.suspects)
    elif problem.model.has_two_values:  # Two values have no shape apart from their mean.
        transform, along = binary_residuals, covariate_views(process, has_spread=False)
    else:
        transform, along = score_residuals, covariate_views(process, has_spread=True)
        shape = (ShapeViews(problem.n, _SHAPE_WEIGHT, "shape: "),)
    features = along.correlations.features.mean
    # An ordinal model's features hold for all the rows only.
    rows = None if model.errors else rows_of_regression(process, features)
    return Recipe(
        process=process,
        transform=transform,
        views=(along, *shape),
        # Each chunk reads all the features, which costs more than a replicate or two.
        null=Refits(rows, least_chunk=min(_LEAST_CHUNK, features.shape[1] // 8)),
        report=RegressionFitted.of,
        diagnose=diagnose_regression,
        warnings=_warnings,
    )


def covariate_views(process: RegressionProcess, *, has_spread: bool) -> CovariateViews:
    problem, regression, varying = process.problem, process.problem.regression, process.varying
    features, patterns = patterns_for(
        regression.suspects,
        list(varying.values()),
        problem.n,
        has_spread=has_spread,
        has_intercept=any(design.has_constant for design in regression.designs.values()),
    )
    return CovariateViews(Correlations(problem.device.put(features), tuple(varying)), patterns)


def check_effort(problem: Problem, n_resamples: int) -> None:
    # Each refit makes a few Gram matrices, whose products are far cheaper than kernel values.
    work = (1 + n_resamples) * problem.n * problem.p**2 / 20
    remedy = 'Lower n_resamples or set it to "auto", or use fewer categories or covariates.'
    check_work(work, "The test", remedy)


def _warnings(result: Result, statistics: Sequence[Statistic]) -> tuple[str, ...]:
    fitted = result._fitted
    return (
        *fitted.reading.warnings,
        *([_SATURATED] if fitted.has_nothing_to_test() else []),
        *fitted.problem.regression.fit_warnings(result.coefficients or {}),
    )
