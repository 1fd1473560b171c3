"""The minimum-distance estimate: in closed form where there is one, and else by a search."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from cgof._arrays import HostArray
from cgof._execution.device import on_host
from cgof._execution.offered import if_offered
from cgof._fitting.rescue.approach import approach_for
from cgof._fitting.rescue.guesses import random_starts
from cgof._fitting.rescue.second_look import SecondLook
from cgof._fitting.search import Search
from cgof._fitting.settings import MinimumDistance
from cgof._fitting.task import Estimate, Task, run_part
from cgof.estimators._choices import ridge_for
from cgof.estimators._distance import Distance
from cgof.estimators._ksd import Ksd, NaturalKsd
from cgof.estimators._objective import MOST_STEPS, Fits, Samples
from cgof.estimators._sphere_ksd import in_natural_parameters
from cgof.estimators._widths import Probe

_STARTS = 200
_REPLICATE_TOLERANCE = 1e-3
_LAST_STEPS = 25
_CREEP = 0.005
"""The share of the distance that a fit may gain in some more steps, and still have converged."""


def minimum_distance(
    task: Task, distance: Distance, samples: Samples, settings: MinimumDistance
) -> Estimate:
    if isinstance(distance, Ksd) and task.model.statistics and settings.optimizer is None:
        natural = in_natural_parameters(distance)
        if (closed := _in_closed_form(task, natural, samples, settings.ridge)) is not None:
            return closed
    return _by_search(task, distance, samples, settings)


def _in_closed_form(
    task: Task, ksd: NaturalKsd, samples: Samples, given: float | None
) -> Estimate | None:
    """Return the estimate, or None if the minimum lies outside the family."""
    device, origin = task.device, np.zeros((1, task.p))
    fits, (gram,) = device.fetch(ksd.solve, samples, origin, float(given or 0.0), False)
    if not (np.isfinite(gram).all() and np.isfinite(fits.distance)):
        return None
    share, singular = ridge_for(gram, task.model, ksd.precision)
    ridge, relative = float(share if given is None else given), bool(given is None and share)
    fits = Fits(origin) if relative else fits
    for _ in range(relative + (1 if ksd.precision < 1e-10 else 3)):
        fits, _ = device.fetch(ksd.solve, samples, fits.theta, ridge, relative)
    theta = ksd.to_model(fits.theta)[0]
    if not np.isfinite(theta).all():
        return None
    doubtful = singular and not given and not (given is None and task.model.flexible)
    return Estimate(
        method="minimum distance, in closed form",
        distance=ksd,
        fits=fits,
        theta=theta,
        refit=lambda samples: device.call(ksd.solve, samples, fits.theta, ridge, relative)[0],
        ridge=ridge * (float(np.linalg.eigvalsh(gram)[-1]) if relative else 1.0),
        warnings=(_ill_conditioned(task.model.name),) * bool(doubtful),
    )


def _by_search(
    task: Task, distance: Distance, samples: Samples, settings: MinimumDistance
) -> Estimate:
    name, ranges = task.model.name, task.model.start_ranges
    count = settings.starts or (_STARTS if ranges else settings.keep or 1)
    search = Search(
        task.device, distance, settings, max(1e-11, 30 * distance.precision), task.extent
    )
    others = other_starts(task, search, samples, task.rng, count - 1)
    starts = search.screen(samples, _beside(task.start, others, distance.held))

    approach, strayed = None, False
    if task.start_is_guess:
        # However long the search, it takes one draw from the test's stream.
        rng = np.random.default_rng(task.rng.integers(2**63))
        approach = approach_for(task.device, distance, task.x, rng)
    if approach is not None and search.runs_to_the_end and not ranges:
        second_look = SecondLook(task, search, samples, approach, rng)
        search, fits = _from_a_guess(search, samples, starts, second_look)
        strayed = second_look.has_strayed(fits)
    else:
        search, fits = search.settle(samples, starts)

    warnings: tuple[str, ...] = ()
    if not _has_converged(search, samples, fits):
        warnings = (_not_converged(name, settings),)
    elif approach is not None and approach.is_far(fits.theta):
        warnings = (_far_from_data(name),)
    elif strayed:
        warnings = (_strayed(name),)

    solver = "Gauss-Newton" if settings.optimizer is None else _name_of(settings.optimizer)
    again = replace(search, tolerance=max(_REPLICATE_TOLERANCE, search.tolerance))
    if count > 1 and starts.shape[1] == 1:  # One end cannot show that there is only one minimum.
        again = replace(again, several_minima=True)
    return Estimate(
        method=f"minimum distance, by {solver}" + (f" from {count} starts" if count > 1 else ""),
        distance=search.objective,
        fits=fits,
        theta=fits.theta[0],
        refit=partial(_refit, again, fits.theta, task.start, others),
        ridge=search.ridge,
        converged=not warnings,
        warnings=warnings,
    )


def _refit(
    search: Search, fitted: HostArray, start: HostArray, others: HostArray, samples: Samples
) -> Fits:
    distance, device = search.objective, search.device
    # A replicate that starts at its own truth fits better than the data did, and so lowers the
    # p-value, unless the search ends in the same place from any start.
    if search.runs_to_the_end and not (search.several_minima or distance.held.any()):
        options = float(MOST_STEPS), search.tolerance, search.ridge
        return device.call(distance.minimum, samples, fitted, *options)  # type: ignore[no-any-return]
    own = np.repeat(start, samples.x.shape[0], axis=0)
    if callable(init := distance.model.init):
        found = on_host(run_part(device, distance.coordinates, init, samples.x))
        own = np.where(np.isfinite(found), found, own)
    return search.run(samples, search.screen(samples, _beside(own, others, distance.held)))


def other_starts(
    task: Task, search: Search, samples: Samples, rng: np.random.Generator, count: int
) -> HostArray:
    """Draw `(count, p)` starting points from the model's ranges, or else around its own."""

    @cache
    def reach() -> HostArray:
        if not task.start_is_guess:
            return np.ones(task.p)
        probe = Probe(task.device, search.objective, samples, task.start, task.extent)
        return np.where(task.coordinates.logarithmic, 1.0, probe.steps_for(probe.size / 2))

    if not count:
        return np.empty((0, task.p))
    return random_starts(
        task.coordinates, task.start[0], reach, task.model.start_ranges, rng, count
    )


def _beside(own: HostArray, others: HostArray, held: HostArray) -> HostArray:
    """Put each data set's own start first, and keep its held coordinates in the others."""
    return np.concatenate([own[:, None], np.where(held, own[:, None], others)], axis=1)


def _has_converged(search: Search, samples: Samples, fits: Fits) -> bool:
    if search.runs_to_the_end and np.all(fits.converged):
        return True
    if not (search.runs_to_the_end or np.all(fits.converged)):
        return False
    # A long fit may only be creeping, and one that was cut short may be on a plateau.
    steps, share = (_LAST_STEPS, _CREEP) if search.runs_to_the_end else (MOST_STEPS, 0.2)
    more = replace(search, settings=MinimumDistance(ridge=search.settings.ridge, steps=steps))
    return not more.gains(more.run(samples, fits.theta[:, None]), fits, share)


def _from_a_guess(
    search: Search, samples: Samples, starts: HostArray, second_look: SecondLook
) -> tuple[Search, Fits]:
    """Fit from the given starts, and look further if the end could lead to a rejection."""
    approach, ends = second_look.approach, []
    if starts.shape[1] > 1 or not approach.is_far(starts[0]):
        tuned, fits = search.settle(samples, starts)
        if (
            np.all(fits.converged)
            and not approach.is_far(fits.theta)
            and second_look.is_content(fits)
        ):
            return tuned, fits
        ends.append((tuned, fits))
    ends.append(search.settle(samples, second_look.best_start(starts[:, 0])[:, None]))
    # The first end stands unless the other is clearly better.
    return ends[-1] if search.gains(ends[-1][1], ends[0][1], 0.01) else ends[0]


def _name_of(optimizer: object) -> str:
    if isinstance(optimizer, str):
        return optimizer
    optimizer = getattr(optimizer, "func", optimizer)
    return optimizer.__name__ if isinstance(optimizer, type) else "the given optimizer"


def _not_converged(name: str, settings: MinimumDistance) -> str:
    remedy = "a better init" if settings.optimizer is None else "another learning rate"
    return (
        f"The fit of {name} did not converge in {settings.steps or MOST_STEPS} steps, so a "
        f"rejection may be the fault of the fit and not of the model. Try {remedy}"
        + _or_settings("steps=..., starts=...")
    )


def _far_from_data(name: str) -> str:
    return (
        f"The fit of {name} did not converge to anywhere near the data. Either no member of the "
        "family is near it, or the search stalled, and then a rejection is the fault of the "
        "fit. Try a better init or start_ranges" + _or_settings("starts=...")
    )


def _strayed(name: str) -> str:
    return (
        f"The fit of {name} did not converge: a parameter ran off to where it has no effect, so a "
        "rejection may be the fault of the fit. Look at the fitted parameters, and try a better "
        "init, bounds or start_ranges."
    )


def _ill_conditioned(name: str) -> str:
    return (
        f"The fit of {name} is ill-conditioned: this data and kernel cannot tell some of its "
        "parameters apart, so their values mean little. Use fewer parameters or float64 data"
        + _or_settings("ridge=...")
    )


def _or_settings(settings: str) -> str:
    return if_offered("estimator", f", or set MinimumDistance({settings}).", ".")
