"""Fit a model to one column, in a way that its replicates can repeat."""

from dataclasses import replace
from functools import partial

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.tangents import Tangents
from cgof._execution.device import Device, on_host
from cgof._fitting.estimate import SCORE_MATCHING, estimate
from cgof._fitting.task import Estimate, run_part
from cgof._problems.problem import Problem, guide_for
from cgof._processes.points.estimates import fit_data
from cgof.estimators._closed_form import closed_form
from cgof.estimators._distance import Distance
from cgof.estimators._likelihood import Likelihood
from cgof.estimators._objective import Fits
from cgof.estimators._observed import Observed, Values
from cgof.estimators._widths import tuned
from cgof.models._prepare.prepared import PreparedModel

_MOST_ROWS = 5000


def by_own_estimator(problem: Problem, observed: Observed) -> Estimate:
    """Fit exact values by the model's `estimate`, such as a closed form or EM."""
    return estimate(problem, None, observed, "mle")


def by_intervals(problem: Problem, observed: Observed) -> Estimate:
    """Maximise the likelihood of the rows as they were observed."""
    model, options = problem.model, problem.objective_options()
    if any(model.moving_ends) and problem.device.precision < 1e-10:
        # An end comes within about 1/n of a row, and a difference must not step across it.
        options["tangents"] = Tangents(float(np.clip(0.01 / problem.n, 1e-8, 1e-4)), secants=True)
    if problem.p and model.estimate is not None and not _is_init(model):
        # A family's own estimate knows nothing of intervals, and is only a start.
        guide = problem.device.put(guide_for(model, problem.reading, problem.x)[None])
        start = on_host(run_part(problem.device, problem.coordinates, model.estimate, guide))
        if np.isfinite(start).all():
            problem = problem.starting_at(start)
    return estimate(problem, None, observed, Likelihood(**options))


def _is_init(model: PreparedModel) -> bool:
    return getattr(model.estimate, "__func__", 0) is getattr(model.init, "__func__", 1)


def by_score_matching(problem: Problem, observed: Observed, ksd: Distance) -> Estimate:
    """Fit exact values with no normalising constant, which spares each step an integral.

    That cannot see the weights of distant modes, so the likelihood takes over if it disagrees.
    """
    _, found = fit_data(problem, ksd, SCORE_MATCHING)
    if _deviance_to_gain(problem, found.theta[None]) > 2 * (2 + problem.p):
        return by_intervals(problem.starting_at(found.theta[None]), observed)
    return replace(found, refit=partial(_refit_by_distance, problem.device, found))


def _deviance_to_gain(problem: Problem, theta: HostArray) -> float:
    """Return Rao's score statistic: what one step up the likelihood would take off the deviance."""
    device, x = problem.device, problem.x[:: 1 + problem.n // _MOST_ROWS]
    values, likelihood = (
        device.put(Values(x[None])),
        Likelihood(**problem.objective_options()),
    )
    likelihood = tuned(device, likelihood, values, theta, problem.extent)
    geometry = device.fetch(likelihood.geometry, values, theta)
    if not np.isfinite(geometry.gram).all():
        return 0.0
    return len(x) * float(geometry.distance[0] - closed_form(geometry)[1][0])


def _refit_by_distance(device: Device, found: Estimate, values: Values) -> Fits:
    fits = found.refit(device.call(found.distance.prepare, values.x, None))
    return Fits(device.call(found.distance.to_model, fits.theta))
