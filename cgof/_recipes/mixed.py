"""A mixed model: a regression's views of the residuals within groups, and views of the groups."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from cgof._arrays import Array
from cgof._diagnosis.groups import diagnose_mixed
from cgof._engine.parts import Recipe
from cgof._execution.device import on_host
from cgof._nulls.refits import Refits
from cgof._problems.regression import RegressionProblem
from cgof._processes.mixed.process import MixedProcess, fit_mixed
from cgof._processes.mixed.refusals import effects_design
from cgof._processes.regression.process import RegressionProcess
from cgof._recipes import regression
from cgof._reports.mixed import MixedFitted
from cgof._transforms.normal_scores import Residuals
from cgof._transforms.within_groups import within_groups
from cgof._views.covariates import Correlations, CovariateViews
from cgof._views.groups import group_views
from cgof._views.patterns import Features
from cgof._views.shape import ShapeViews
from cgof.models._regression.mixed import Mixed, effects_of

_SHAPE_WEIGHT = 0.56
"""It was chosen with the weights of the views of the groups."""


def recipe(problem: RegressionProblem) -> Recipe:
    effects = effects_of(cast(Mixed, problem.family))
    design = effects_design(problem, effects)
    plain = regression.recipe(problem)
    process = fit_mixed(cast(RegressionProcess, plain.process), effects, *design)
    along, *others = plain.views
    shape = [replace(cast(ShapeViews, view), weight=_SHAPE_WEIGHT) for view in others]
    return replace(
        plain,
        process=process,
        transform=partial(within_groups, plain.transform),
        views=(_whitened(cast(CovariateViews, along), process), *shape, group_views(process)),
        null=Refits(),
        report=MixedFitted.of,
        diagnose=diagnose_mixed,
    )


@dataclass(frozen=True, eq=False)
class _Whitened:
    correlations: Correlations
    features: Features
    """As they were, for the diagnosis."""

    def __call__(self, rows: Residuals) -> Array:
        return self.correlations(rows)


def _whitened(views: CovariateViews, process: MixedProcess) -> CovariateViews:
    """A trend in the mean reaches the residuals whitened, as they are. So must its features be."""
    features = views.correlations.features
    mean = process.whitened(on_host(features.mean))
    mean = process.setting.device.put(mean / np.sqrt(np.mean(mean**2, axis=0)))
    correlations = replace(views.correlations, features=features._replace(mean=mean))
    return replace(views, correlations=_Whitened(correlations, features))
