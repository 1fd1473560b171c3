"""The minimum-distance estimate where there is no closed form."""

from dataclasses import replace

import numpy as np

from cgof._arrays import HostArray
from cgof._fitting.approach import approach_for
from cgof._fitting.estimate import Estimate, Fits
from cgof._fitting.scout import Scout
from cgof._fitting.search import STEPS, Search
from cgof._measures.measure import Measure, Samples
from cgof._minimum_distance import MinimumDistance

_STARTS = 200


def searched_estimate(
    measure: Measure, samples: Samples, settings: MinimumDistance, rng: np.random.Generator
) -> Estimate:
    family, precision = measure.family, measure.device.precision
    count = settings.starts or (_STARTS if family.has_start_ranges else settings.keep or 1)
    others = family.random_starts(rng, count - 1) if count > 1 else np.empty((0, family.size))
    search = Search(measure, settings, max(1e-11, 30 * precision))

    def starts_for(samples: Samples) -> HostArray:
        own = family.start(samples.x)[:, None]
        return np.concatenate([own, np.where(search.held, own, others)], axis=1)

    starts = search.screen(samples, starts_for(samples))
    approach, strayed = None, False
    if family.start_is_guess:
        # However long the search, it takes one draw from the test's stream.
        rng = np.random.default_rng(rng.integers(2**63))
        approach = approach_for(measure, samples.x, samples.z, rng)
    if approach is not None and search.runs_to_the_end and not family.has_start_ranges:
        scout = Scout(search, samples, approach, rng)
        search, fits = _from_a_guess(search, samples, starts, scout)
        strayed = scout.has_strayed(fits, starts[:, 0])
    else:
        search, fits = search.settle(samples, starts)

    converged = bool(np.all(fits.converged))
    if converged and not search.runs_to_the_end:
        converged = not _could_go_on(search, samples, fits)
    warnings = () if converged else (_not_converged(family.name, settings),)
    if converged and approach is not None and approach.is_far(fits.theta):
        converged, warnings = False, (_far_from_data(family.name),)
    elif converged and strayed:
        converged, warnings = False, (_strayed(family.name),)

    # Only a solver that runs to convergence gives the same end from a different start.
    from_fit = search.runs_to_the_end and not search.held.any()
    again = replace(search, tolerance=max(1e-6, search.tolerance))

    def refit(samples: Samples) -> Fits:
        if from_fit:
            return again.run(samples, np.repeat(fits.theta[None], len(samples.x), axis=0))
        return again.run(samples, again.screen(samples, starts_for(samples)))

    solver = "Gauss-Newton" if settings.optimizer is None else _name_of(settings.optimizer)
    return Estimate(
        method=f"minimum distance, by {solver}" + (f" from {count} starts" if count > 1 else ""),
        measure=search.measure,
        fits=fits,
        theta=fits.theta[0],
        refit=refit,
        ridge=float(settings.ridge or 0.0),
        converged=converged,
        warnings=warnings,
    )


def _could_go_on(search: Search, samples: Samples, fits: Fits) -> bool:
    """Tell whether a fit that was cut short is on a plateau, where one step promises little."""
    full = replace(search, settings=MinimumDistance(ridge=search.settings.ridge), tolerance=1e-3)
    return full.value(full.run(samples, fits.theta[:, None])) < 0.8 * search.value(fits)


def _from_a_guess(
    search: Search, samples: Samples, starts: HostArray, scout: Scout
) -> tuple[Search, Fits]:
    """Fit from the given starts, and look further if the end could lead to a rejection."""
    approach, ends = scout.approach, []
    if starts.shape[1] > 1 or not approach.is_far(starts[0]):
        tuned, fits = search.settle(samples, starts)
        if np.all(fits.converged) and not approach.is_far(fits.theta) and scout.is_content(fits):
            return tuned, fits
        ends.append((tuned, fits))
    ends.append(search.settle(samples, scout.best_start(starts[:, 0])[:, None]))
    # The first end stands unless the other is clearly better.
    return ends[-1] if search.value(ends[-1][1]) < 0.99 * search.value(ends[0][1]) else ends[0]


def _name_of(optimizer: object) -> str:
    if isinstance(optimizer, str):
        return optimizer
    optimizer = getattr(optimizer, "func", optimizer)
    return optimizer.__name__ if isinstance(optimizer, type) else "the given optimizer"


def _not_converged(name: str, settings: MinimumDistance) -> str:
    remedy = "a better init" if settings.optimizer is None else "another learning rate"
    return (
        f"The fit of {name} did not converge in {settings.steps or STEPS} steps, so a rejection "
        f"may be the fault of the fit and not of the model. Try {remedy}, or "
        "MinimumDistance(steps=..., starts=...) with more steps or restarts."
    )


def _far_from_data(name: str) -> str:
    return (
        f"The fit of {name} did not converge to anywhere near the data. Either no member of the "
        "family is near it, or the search stalled, and then a rejection is the fault of the "
        "fit. Try a better init, start_ranges, or MinimumDistance(starts=...)."
    )


def _strayed(name: str) -> str:
    return (
        f"The fit of {name} did not converge: a parameter ran off to where it has no effect, so a "
        "rejection may be the fault of the fit. Look at the fitted parameters, and try a better "
        "init, bounds or start_ranges."
    )
