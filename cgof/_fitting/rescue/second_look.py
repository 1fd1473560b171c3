"""A wide search for the best minimum, on a copy of the problem that is small enough to be cheap."""

from dataclasses import replace

import numpy as np

from cgof._arrays import HostArray
from cgof._fitting.multipliers import quick_test
from cgof._fitting.rescue.approach import Approach
from cgof._fitting.rescue.guesses import ranked_guesses
from cgof._fitting.search import Search
from cgof._fitting.task import Task
from cgof.estimators._mmd import SimulatedMmd
from cgof.estimators._objective import Fits, Samples
from cgof.models._sampling import noise_sets

_ROWS = 256
_DESCENTS = 8
_STEPS = 30
_USUAL = 0.9
"""The quantile of a true model's statistic, below which a fit needs no second look."""


class SecondLook:
    def __init__(
        self,
        task: Task,
        search: Search,
        samples: Samples,
        approach: Approach,
        rng: np.random.Generator,
    ) -> None:
        distance, self.x = search.objective, task.x
        rows = max(_ROWS, distance.rank or 0)
        if rows < task.n:
            self.x, noise = task.x[rng.choice(task.n, rows, replace=False)], None
            if isinstance(distance, SimulatedMmd):
                distance = replace(distance, m=max(2, distance.m * rows // task.n))
                noise = noise_sets(task.model.noise, [(rng, 1)], distance.m)
            samples = task.device.call(distance.prepare, self.x[None], noise)
        self.search = replace(search, objective=distance, tolerance=1e-4, most_steps=_STEPS)
        self.task, self.samples, self.approach, self.rng = task, samples, approach, rng

    def is_content(self, fits: Fits) -> bool:
        """Tell whether a fit to all the data is as close as a true model's would usually be."""
        distance = self.search.tuned(self.samples, fits.theta).objective
        _, replicates = quick_test(self.task.device, distance, self.samples, fits.theta, self.rng)
        assert fits.distance is not None
        return bool(self.task.n * fits.distance[0] < np.quantile(replicates, _USUAL))

    def has_strayed(self, fits: Fits) -> bool:
        """Tell whether a poor fit has sent a parameter far off, to where it has no effect."""
        task, theta = self.task, fits.theta
        usual = np.maximum(np.abs(task.start), task.extent)
        far = ~task.coordinates.logarithmic & (np.abs(theta) > 3 * usual)
        if not far.any():
            return False
        distance = self.search.tuned(self.samples, theta).objective
        value, _, gram = task.device.fetch(distance.geometry, self.samples, theta)
        idle = np.diagonal(gram[0]) * theta**2 < 1e-4 * value
        return bool(np.any(far & idle)) and not self.is_content(fits)

    def best_start(self, own: HostArray) -> HostArray:
        """Descend from a `(1, p)` start and from the likeliest guesses; return the best end."""
        logarithmic = self.task.coordinates.logarithmic
        guesses = ranked_guesses(logarithmic, self.x, own, self.approach.mismatch, self.rng)
        best, lowest = own, np.inf
        for start in (*guesses[:_DESCENTS], own[0]):
            _, fits = self.search.settle(self.samples, self.approach.nearer(start[None])[:, None])
            if (value := self.search.value(fits)) < lowest:
                best, lowest = fits.theta, value
                # More data could show a misfit that so few rows hide.
                if len(self.x) == self.task.n and self.is_content(fits):
                    break
        return best
