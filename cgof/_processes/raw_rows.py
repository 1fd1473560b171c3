"""Replicates that are seen through `features`, but fitted by an `estimate` of their raw rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from cgof._engine.parts import Batch, Draw, FittedProcess
from cgof._execution.blocks import padded
from cgof._problems.featured import Featured, keeping_estimates
from cgof._problems.problem import Problem
from cgof.estimators._objective import Fits
from cgof.models._arguments import matching, numbers
from cgof.models._parameters import Coordinates
from cgof.models._sampling import Streams


def fitted_on_raw_rows(problem: Problem, process: FittedProcess) -> FittedProcess:
    """Any other process is returned as it is."""
    family = problem.family
    has_estimate = isinstance(family, Featured) and family.estimate and problem.estimator == "mle"
    if has_estimate and problem.p:
        return replace(process, draw=partial(_draw_and_fit, process.draw, problem.coordinates))
    return process


def _draw_and_fit(draw: Draw, coordinates: Coordinates, streams: Streams, size: int) -> Batch:
    with keeping_estimates() as estimates:
        batch = draw(streams, size)
    theta, shapes = np.full((len(estimates), coordinates.size), np.nan), coordinates.layout.shapes
    for place, params in enumerate(estimates):
        if params is not None:
            shaped = matching(numbers(params, "estimate"), shapes, "estimate")
            theta[place] = coordinates.to_theta(shaped)
    return batch._replace(fits=Fits(padded(theta, len(batch.factor))))
