"""What each value of `estimator` means."""

from typing import Any

import numpy as np

from cgof._execution.offered import if_offered
from cgof._fitting.likelihood import Refit, by_function, by_likelihood
from cgof._fitting.minimum_distance import minimum_distance
from cgof._fitting.optimizers import find_minimiser
from cgof._fitting.score_matching import FEW_PARAMETERS, score_matched, sharpened
from cgof._fitting.settings import MinimumDistance
from cgof._fitting.task import Estimate, Task
from cgof.estimators._likelihood import Likelihood
from cgof.estimators._objective import Fits, Samples
from cgof.estimators._sphere_ksd import in_natural_parameters
from cgof.models._prepare.calls import first_refusal

SCORE_MATCHING = "score matching"
"""As an estimator: score matching from the minimum-KSD fit, or that fit where it fails."""


def check_estimator(estimator: Any) -> None:
    if isinstance(estimator, MinimumDistance) and estimator.optimizer is not None:
        find_minimiser(estimator.optimizer)
    named = isinstance(estimator, str)
    if minimises_distance(estimator) or (named and estimator == "mle"):
        return
    if isinstance(estimator, type) or not callable(estimator):
        raise (ValueError if named else TypeError)(
            'estimator must be None, an instance such as cgof.MinimumDistance(), "mle", or a '
            f"function from data to a dict of parameters, not {estimator!r}."
        )


def minimises_distance(estimator: Any) -> bool:
    return estimator is None or isinstance(estimator, MinimumDistance)


def estimate(task: Task, distance: Any, samples: Any, estimator: Any) -> Estimate:
    """Fit the data, or raise an error if that fails outright."""
    found = _estimate(task, distance, samples, estimator)
    if not np.isfinite(found.theta).all():
        raise ValueError(
            f"{task.model.name} could not be fitted to this data by {found.method}: the fit "
            "met values that are not finite. Check that the model is finite at its init for "
            "every observation, and give bounds to parameters that need them"
            f"{if_offered('estimator', ', or try another estimator')}.{first_refusal()}"
        )
    return found


def _estimate(task: Task, distance: Any, samples: Any, estimator: Any) -> Estimate:
    model, method = task.model, "mle"
    refit: Refit
    if task.p == 0:
        method, fits, refit = "none needed", Fits(task.start), _no_parameters
    elif minimises_distance(estimator):
        return minimum_distance(task, distance, samples, estimator or MinimumDistance())
    elif estimator == SCORE_MATCHING:
        return _by_score_matching(task, distance, samples)
    elif isinstance(estimator, Likelihood):
        fits, refit = by_likelihood(task, estimator, samples)
    elif callable(estimator):
        method = getattr(estimator.function, "__name__", type(estimator.function).__name__)
        fits, refit = by_function(task, estimator)
    elif model.estimate is not None:
        fits, refit = by_function(task, model.estimate)
    elif model.normalized:
        fits, refit = by_likelihood(task, Likelihood(**task.objective_options()), task.samples)
    else:
        raise ValueError(
            f'estimator="mle" needs a normalised density, which {model.name} lacks. Leave '
            "estimator=None, or give the Model normalized=True or an estimate function."
        )
    converged = fits.converged is None or bool(np.all(fits.converged))
    return Estimate(
        method=method,
        distance=distance,
        fits=Fits(fits.theta),
        theta=fits.theta[0],
        refit=refit,
        minimises=task.p == 0,
        converged=converged,
        warnings=() if converged else (no_maximum(model.name),),
    )


def _by_score_matching(task: Task, distance: Any, samples: Samples) -> Estimate:
    """Start from the minimum-KSD fit too, unless that search would cost far more than the rest."""
    if task.p > FEW_PARAMETERS:
        ksd = in_natural_parameters(distance) if task.model.statistics else distance
        origin = np.zeros_like(task.start) if task.model.statistics else task.start
        if (found := score_matched(task, ksd, samples, [origin])) is not None:
            return found
    first = estimate(task, distance, samples, None)
    return sharpened(task, first, samples) or first


def _no_parameters(samples: Samples) -> Fits:
    return Fits(np.empty((samples[0].shape[0], 0)))


def no_maximum(name: str) -> str:
    return (
        f"The maximum-likelihood fit of {name} did not converge, so a rejection may be the fault "
        "of the fit. Try a better init, or bounds that keep the likelihood finite."
    )
