"""A wide search for the best minimum, on a copy of the problem that is small enough to be cheap."""

from dataclasses import replace

import numpy as np

from cgof._arrays import HostArray
from cgof._fitting.approach import Approach, spread_of
from cgof._fitting.estimate import Fits
from cgof._fitting.guesses import ranked_guesses
from cgof._fitting.search import Search
from cgof._measures.device import Device
from cgof._measures.measure import Samples
from cgof._measures.simulated import SimulatedMeasure
from cgof.kernels._function import has_function

_ROWS = 256
_DESCENTS = 8
_STEPS = 30
_REPLICATES = 100
_USUAL = 0.9
"""The quantile of a true model's statistic, below which a fit needs no second look."""


class Scout:
    def __init__(
        self, search: Search, samples: Samples, approach: Approach, rng: np.random.Generator
    ) -> None:
        measure, self.n = search.measure, samples.x.shape[1]
        rows = min(self.n, max(_ROWS, measure.rank or 0))
        if not has_function(measure.kernel):
            measure = replace(measure, device=Device(np.empty(0)))
        noise = samples.noise
        if rows < self.n and isinstance(measure, SimulatedMeasure):
            measure = replace(measure, m=max(2, measure.m * rows // self.n))
            noise = measure.noise(rng, 1)
        x = samples.x[:, rng.choice(self.n, rows, replace=False)] if rows < self.n else samples.x
        self.samples = measure.prepare(x, noise, shuffle=True)
        self.search = replace(search, measure=measure, tolerance=1e-4, most_steps=_STEPS)
        self.approach, self.rng = approach, rng

    def is_content(self, fits: Fits) -> bool:
        """Tell whether a fit to all the data is as close as a true model's would usually be."""
        measure = self.search.measure.tuned(self.samples, fits.theta)
        width, run = measure.multiplier(self.samples, fits.theta, True)
        _, replicates = run(self.rng.choice([-1.0, 1.0], size=(_REPLICATES, width)))
        assert fits.distance is not None
        return bool(self.n * fits.distance[0] < np.quantile(replicates, _USUAL))

    def has_strayed(self, fits: Fits, own: HostArray) -> bool:
        """Tell whether a poor fit has sent a parameter far off, to where it has no effect."""
        x, theta, measure = self.samples.x, fits.theta, self.search.measure
        usual = np.maximum(np.abs(own), max(np.abs(x).max(), 1 / spread_of(x).min()))
        far = ~measure.family.capped & (np.abs(theta) > 3 * usual)
        if not far.any():
            return False
        distance, _, gram = measure.tuned(self.samples, theta).geometry(self.samples, theta)
        idle = np.diagonal(gram[0]) * theta**2 < 1e-4 * distance
        return bool(np.any(far & idle)) and not self.is_content(fits)

    def best_start(self, own: HostArray) -> HostArray:
        """Descend from a `(1, p)` start and from the likeliest guesses; return the best end."""
        family, x = self.search.measure.family, self.samples.x
        guesses = ranked_guesses(family, x, own, self.approach.mismatch, self.rng)
        best, lowest = own, np.inf
        for start in (*guesses[:_DESCENTS], own[0]):
            _, fits = self.search.settle(self.samples, self.approach.nearer(start[None])[:, None])
            if (value := self.search.value(fits)) < lowest:
                best, lowest = fits.theta, value
                # More data could show a misfit that so few rows hide.
                if self.n == self.samples.x.shape[1] and self.is_content(fits):
                    break
        return best
