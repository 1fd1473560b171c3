"""The estimate by the model's own rule, or by maximum likelihood from more starts than `init`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.trees import tree_map
from cgof._execution.device import Device, on_host
from cgof._fitting.minimum_distance import other_starts
from cgof._fitting.rescue.guesses import ranked_guesses
from cgof._fitting.rescue.stalls import Simplex, has_stalled
from cgof._fitting.search import Search
from cgof._fitting.settings import MinimumDistance
from cgof._fitting.task import Task, run_part
from cgof.estimators._likelihood import Likelihood
from cgof.estimators._objective import Fits, Samples
from cgof.models._parameters import Coordinates

Refit = Callable[[Samples], Fits]

_ROWS = 2000
_RANDOM_STARTS = 200
_CLIMBS = 4
_HOPELESS = 6.0
"""The loss, beside the best start, at which a start is not worth a climb."""
_CLEAR_GAIN = 0.1
"""The gain in log likelihood for which the end of a later climb replaces an earlier one."""
_REPLICATE_DEVIANCE = 1e-4
"""A replicate's fit stops this close to its best, which is a hundredth of a standard error."""
_REPLICATE_STEPS = 80.0
_NARROWINGS = 3


def by_function(task: Task, part: Any) -> tuple[Fits, Refit]:
    """Fit by a batched function of the data."""
    refit = partial(_apply, task.device, task.coordinates, part)
    return on_host(refit(task.samples)), refit


def _apply(device: Device, coordinates: Coordinates, part: Any, samples: Samples) -> Fits:
    return Fits(run_part(device, coordinates, part, samples.x))


def by_likelihood(task: Task, likelihood: Likelihood, samples: Any) -> tuple[Fits, Refit]:
    """Maximise a likelihood. The estimate is NaN if every climb fails."""
    precision = task.device.precision
    search = Search(task.device, likelihood, MinimumDistance(), 1e-14 + precision, task.extent)
    start = _best_climb(task, search, samples) if task.start_is_guess else task.start
    search, fits = search.settle(samples, start[:, None])
    end = np.where(np.isfinite(fits.theta), fits.theta, start)
    if task.start_is_guess and np.isfinite(end).all() and has_stalled(search, samples, end, task.n):
        simplex = Simplex.around(search, samples, end, task.n)
        fits = simplex.finish(samples, end)
        return fits, partial(_by_simplex, simplex, fits.theta)
    options = fits.theta, _REPLICATE_STEPS, _REPLICATE_DEVIANCE / task.n + precision
    tangents = search.objective.tangents.halved(task.model.precision_at(task.device.like))
    likelihood = search.objective.with_tangents(tangents)
    return fits._replace(distance=None), partial(_climb, task.device, likelihood, options)


def _climb(device: Device, likelihood: Likelihood, options: tuple, samples: Any) -> Fits:
    for _ in range(_NARROWINGS):
        theta = device.call(likelihood.minimum, samples, *options).theta
        if np.isfinite(on_host(theta)).any() or not theta.shape[-1]:
            break
        # One wild row can drag the fit to a member so narrow that a difference steps off its mass.
        narrower = likelihood.tangents._replace(widths=likelihood.tangents.widths / 1000)
        likelihood = likelihood.with_tangents(narrower)
    return Fits(theta)


def _by_simplex(simplex: Simplex, start: HostArray, samples: Any) -> Fits:
    return Fits(simplex.finish(samples, np.repeat(start, samples[0].shape[0], axis=0)).theta)


def _best_climb(task: Task, search: Search, samples: Samples) -> HostArray:
    rng, x = np.random.default_rng(0), task.x  # The estimate depends on the data alone.
    alike = task.frequencies is None and not task.model.by_row
    if task.n > _ROWS and samples.x.shape[1:] == x.shape and alike:
        rows = rng.choice(task.n, _ROWS, replace=False)
        x, samples = x[rows], task.device.put(tree_map(lambda a: a[:, rows], on_host(samples)))

    def losses(theta: HostArray) -> HostArray:
        return np.asarray(search.values(samples, theta[None])[0])

    if task.model.start_ranges:
        others = other_starts(task, search, samples, rng, _RANDOM_STARTS)
        others = others[np.argsort(losses(others))]
    else:
        logarithmic = task.coordinates.logarithmic
        others = ranked_guesses(logarithmic, x, task.start, lambda at: losses(at) / 2, rng)
    starts = np.concatenate([task.start, others[:_CLIMBS]])
    first, best, lowest = losses(starts), np.full_like(task.start, np.nan), np.inf
    rough = replace(search, tolerance=max(1e-7, search.tolerance))
    for start in starts[first < first.min() + _HOPELESS]:
        _, fits = rough.settle(samples, start[None, None])
        if (value := rough.value(fits)) < lowest - 2 * _CLEAR_GAIN / len(x):
            best, lowest = fits.theta, value
    return best
