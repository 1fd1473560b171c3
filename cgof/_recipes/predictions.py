"""Predictions: are they biased, too sure or too timid, or wrong in some of the rows?"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from cgof._arrays import HostArray
from cgof._data.covariates import Covariate, distinct
from cgof._diagnosis.predictions import diagnose_classes, diagnose_scores, diagnose_shuffled
from cgof._engine.parts import Recipe, Statistic
from cgof._nulls.fewer_rows import rows_of_chances, rows_of_regression
from cgof._nulls.refits import Refits
from cgof._problems.observe import reading_of
from cgof._problems.predictions import HostProblem
from cgof._problems.regression import RegressionProblem, SearchedProblem
from cgof._processes.classes import Chances, given_chances, multinomial_logit
from cgof._processes.pooled import pooled
from cgof._processes.regression.process import fit_regression
from cgof._reports.predictions import ClassesFitted, PoolsFitted, PredictionsFitted
from cgof._transforms.predictions import pooled_residuals
from cgof._transforms.residuals import score_residuals
from cgof._views.calibration import (
    CalibrationViews,
    EachClass,
    EachColumn,
    of_joint_quantity,
    of_one_column,
)
from cgof._views.chances import chance_views
from cgof._views.covariates import Correlations
from cgof._views.patterns import patterns_for
from cgof._views.shape import ShapeViews
from cgof._views.shuffled import Shuffled
from cgof.models._predictions.batches import Sampled
from cgof.models._regression.design import Design

_SHAPE_WEIGHT = 0.3
_IMPOSSIBLE_SCORE = 36.0
"""Beyond it a tail's probability is next to zero in floats."""
_MOST_PREDICTED = 6
"""The columns along whose predicted means a misfit is sought."""
_MOST_SHUFFLED = 32
_SATURATED = (
    "There is nothing to test: the fit matches the share of every class, in every pattern of the "
    "covariates. Give the chances, as Categorical(p), or other columns to search, as covariates=."
)


def of_a_family(problem: RegressionProblem, predicted: Sequence[Covariate]) -> Recipe:
    """One column, with a CDF for each row. Parameters that all rows share are refitted."""
    process, predicted = fit_regression(problem), distinct(predicted)
    covariates = distinct([*predicted, *problem.regression.suspects])
    features, patterns = patterns_for(
        covariates, [], problem.n, has_spread=True, has_intercept=False
    )
    along = Correlations(problem.device.put(features), ())
    views = CalibrationViews(along, [of_one_column(patterns, covariates[: len(predicted)])])
    fitted = PredictionsFitted(problem, process.estimate, recipe=cast(Any, None))
    impossible = np.maximum(*(np.array([[1], [-1]]) * fitted.row_scores())) > _IMPOSSIBLE_SCORE
    return Recipe(
        process=process,
        transform=score_residuals,
        views=(views, ShapeViews(problem.n, _SHAPE_WEIGHT, "shape: ")),
        own_null=partial(_count, impossible),
        null=Refits(rows_of_regression(process, features.mean)),
        report=partial(PredictionsFitted.of, predicted=predicted, impossible=impossible),
        diagnose=diagnose_scores,
        warnings=lambda *_: reading_of(problem).warnings,
    )


def of_draws(problem: HostProblem) -> Recipe:
    """Any number of columns, by their ranks among each row's own draws."""
    process = pooled(problem)
    pools = process.data.model
    d, context = pools.values.shape[2], cast(Sampled, problem.family.family).context()
    means = zip(pools.names[:_MOST_PREDICTED], pools.values.mean(axis=0).T, strict=False)
    named = {f"the predicted mean{f' of {name}' * (d > 1)}": mean for name, mean in means}
    named |= {"the predicted spread": pools.values[..., 0].std(axis=0)} if d == 1 else {}
    predicted = distinct(Covariate(*each) for each in named.items())
    covariates = distinct([*predicted, *problem.suspects, *context])
    features, patterns = patterns_for(
        covariates, [], problem.n, has_spread=True, has_intercept=False
    )
    blocks = [of_one_column(patterns, covariates[: len(predicted)])] * d
    blocks += [of_joint_quantity(patterns)] * (len(pools.names) - d)
    views = CalibrationViews(EachColumn(features, ()), blocks)
    shape = ShapeViews(problem.n * d, _SHAPE_WEIGHT, "shape: ")
    return Recipe(
        process=process,
        transform=pooled_residuals,
        views=(views, shape),
        own_null=partial(_count, pools.impossible),
        null=Refits(),
        report=partial(PoolsFitted.of, impossible=pools.impossible),
        diagnose=diagnose_scores,
        is_pure=False,
    )


def of_chances(problem: HostProblem) -> Recipe:
    """Labels with given chances: along those chances, and then along any covariates."""
    process = given_chances(problem, problem.family.family.fixed["p"])
    chances, along = process.data.model, _of_each_class(problem, process.data.model, [])
    own = chance_views(chances.table, differ=chances.differ)
    # Right predictions would meet so small a chance in one of a million data sets.
    impossible = chances.of(process.data.data, None)[0, 0] < 1e-6 / problem.n
    rows = rows_of_chances(
        chances.table, own.correlations.kurtosis, along.correlations.features.mean
    )
    return Recipe(
        process=process,
        transform=lambda batch: batch,
        views=(own, *[along] * bool(problem.suspects)),
        own_null=partial(_count, impossible),
        null=Refits(rows),
        report=partial(ClassesFitted.of, impossible=impossible),
        diagnose=diagnose_classes,
        is_pure=False,
    )


def of_a_multinomial_logit(problem: HostProblem, design: Design) -> Recipe:
    """Each class's residuals, along its fitted log odds and along the covariates."""
    process = multinomial_logit(problem, design.basis)
    return Recipe(
        process=process,
        transform=lambda batch: batch,
        views=(_of_each_class(problem, chances := process.data.model, [chances.table[:, 0]]),),
        null=Refits(),
        report=ClassesFitted.of,
        diagnose=diagnose_classes,
        warnings=lambda result, _: [_SATURATED] * result._fitted.has_nothing_to_test(),
        is_pure=False,
    )


def along_covariates(fit: Callable[[], Recipe], problem: SearchedProblem) -> Recipe:
    """Any recipe, and beside it shuffles of the rows against the covariates."""
    recipe = fit()
    shuffled = Shuffled(
        problem.x[:, :_MOST_SHUFFLED], problem.suspects, int(problem.rng.integers(2**63))
    )
    diagnose = partial(diagnose_shuffled, shuffled, recipe.diagnose)
    return replace(recipe, own_null=shuffled, diagnose=diagnose)


def _of_each_class(problem: HostProblem, chances: Chances, fitted: list[Any]) -> CalibrationViews:
    options = {"has_spread": False, "has_intercept": True}
    features, patterns = patterns_for(problem.suspects, fitted, problem.n, **options)
    return CalibrationViews(
        EachClass(features, (0,) * len(fitted)), [patterns] * len(chances.watched)
    )


def _count(impossible: HostArray, size: int) -> list[Statistic]:
    """Count the rows that were given no chance. No replicate has one, so any outweighs the rest."""
    counts = impossible.sum() * np.eye(1, size)[0]
    return [Statistic("impossible rows", 10.0, counts)] * bool(counts[0])
