"""What each value of `estimator` means."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._fitting.closed import closed_estimate
from cgof._fitting.estimate import Estimate, Fits
from cgof._fitting.likeliest import likeliest
from cgof._fitting.optimizers import find_minimiser
from cgof._fitting.score_matching import ScoreMatching, score_matched
from cgof._fitting.searched import searched_estimate
from cgof._measures.measure import Measure, Samples
from cgof._measures.stein import SteinMeasure
from cgof._minimum_distance import MinimumDistance


def check_estimator(estimator: Any) -> None:
    if isinstance(estimator, MinimumDistance):
        if estimator.optimizer is not None:
            find_minimiser(estimator.optimizer)
        return
    named = isinstance(estimator, str)
    if estimator is None or (named and estimator == "mle"):
        return
    if isinstance(estimator, type) or not callable(estimator):
        raise (ValueError if named else TypeError)(
            'estimator must be None, an instance such as cgof.MinimumDistance(), "mle", or a '
            f"function from data to a dict of parameters, not {estimator!r}."
        )


def minimises_distance(estimator: Any) -> bool:
    return estimator is None or isinstance(estimator, MinimumDistance)


def estimate(
    measure: Measure, samples: Samples, estimator: Any, rng: np.random.Generator
) -> Estimate:
    """Fit the data, or raise an error if that fails outright."""
    found = _estimate(measure, samples, estimator, rng)
    if not np.isfinite(found.theta).all():
        raise ValueError(
            f"{measure.family.name} could not be fitted to this data by {found.method}: the fit "
            "met values that are not finite. Check that the model is finite at its init for "
            "every observation, give bounds to parameters that need them, or try another "
            "estimator."
        )
    return found


def _estimate(
    measure: Measure, samples: Samples, estimator: Any, rng: np.random.Generator
) -> Estimate:
    family = measure.family
    if family.size == 0:
        return _direct("none needed", measure, samples, lambda x, _: np.empty((len(x), 0)))
    if isinstance(estimator, ScoreMatching):
        return score_matched(estimate(measure, samples, None, rng), samples)
    if isinstance(estimator, str):
        if not (family.has_own_estimator or family.has_likelihood):
            raise ValueError(
                f'estimator="mle" needs a normalised density, which {family.name} lacks. Leave '
                "estimator=None, or give the Model normalized=True or an estimate function."
            )
        guessed = family.start_is_guess and not family.has_own_estimator
        theta = likeliest(family, samples.x) if guessed else None
        return _direct("mle", measure, samples, family.estimate, theta)
    if not minimises_distance(estimator):
        name = getattr(estimator, "__name__", type(estimator).__name__)
        return _direct(name, measure, samples, lambda x, _: family.estimate_with(estimator, x))

    settings = estimator or MinimumDistance()
    if isinstance(measure, SteinMeasure) and family.natural and settings.optimizer is None:
        closed = closed_estimate(measure, samples, settings.ridge)
        if closed is not None:
            return closed
    return searched_estimate(measure, samples, settings, rng)


def _direct(
    method: str,
    measure: Measure,
    samples: Samples,
    function: Callable[[HostArray, HostArray | None], HostArray],
    found: HostArray | None = None,
) -> Estimate:
    theta = function(samples.x, None) if found is None else found
    return Estimate(
        method=method,
        measure=measure,
        fits=Fits(theta),
        theta=theta[0],
        refit=lambda samples: Fits(function(samples.x, theta[0])),
        minimises=theta.size == 0,
    )
