"""A mixed model: a regression's views of the residuals within groups, and views of the groups."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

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
from cgof._transforms.within_groups import within_groups
from cgof._views.covariates import CovariateViews
from cgof._views.groups import group_views
from cgof._views.shape import ShapeViews
from cgof.models._regression.mixed import Mixed, effects_of

_SHAPE_WEIGHT = 0.56
"""It was chosen with the weights of the views of the groups."""


def recipe(problem: RegressionProblem) -> Recipe:
    effects = effects_of(cast(Mixed, problem.family))
    design = effects_design(problem, effects)
    plain = regression.recipe(problem)
    process = fit_mixed(cast(RegressionProcess, plain.process), effects, *design)
    along, others = cast(CovariateViews, plain.views[0]), plain.views[1:]
    shape = [replace(cast(ShapeViews, view), weight=_SHAPE_WEIGHT) for view in others]
    return replace(
        plain,
        process=process,
        transform=partial(within_groups, plain.transform),
        views=(_whitened(along, process), *shape, group_views(process)),
        null=Refits(),
        report=partial(MixedFitted.of, features=along.correlations.features.mean),
        diagnose=diagnose_mixed,
    )


def _whitened(views: CovariateViews, process: MixedProcess) -> CovariateViews:
    """A trend in the mean reaches the residuals whitened, as they are. So must its features be."""
    features = views.correlations.features
    mean = process.whitened(on_host(features.mean))
    mean = process.setting.device.put(mean / np.sqrt(np.mean(mean**2, axis=0)))
    return replace(
        views, correlations=replace(views.correlations, features=features._replace(mean=mean))
    )
