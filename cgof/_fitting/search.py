"""Minimise an objective from several starting points, and keep the best end."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray
from cgof._arrays.trees import tree_map, tree_stack
from cgof._execution.device import Device
from cgof._fitting.optimizers import optimise
from cgof._fitting.settings import MinimumDistance
from cgof.estimators._objective import MOST_STEPS, Fits, Objective, Samples
from cgof.estimators._widths import differ, tuned

_KEEP = 4
_RETUNINGS = 4
_OTHER_MINIMUM = 1e-3
"""An end this much above the lowest, as a share of it, lies in another minimum."""
_ELEMENTS = 2**19


@dataclass(frozen=True)
class Search:
    """Starting points are `(batch, starts, p)` on the host, and so are the fits that come back."""

    device: Device
    objective: Any
    settings: MinimumDistance
    tolerance: float
    extent: float
    """A size that no sensible change in a parameter exceeds, for this data."""
    most_steps: int = MOST_STEPS
    several_minima: bool = False
    """Whether the starts of the data's fit ended at different heights."""

    @property
    def runs_to_the_end(self) -> bool:
        return self.settings.optimizer is None and self.settings.steps is None

    @property
    def ridge(self) -> float:
        return float(self.settings.ridge or 0.0)

    def values(self, samples: Samples, starts: HostArray) -> HostArray:
        values = self._at_each(self.objective.value, (), samples, starts)
        return np.where(np.isfinite(values), values, np.inf)

    def screen(self, samples: Samples, starts: HostArray) -> HostArray:
        """Keep the best starting points."""
        keep = self.settings.keep or _KEEP
        if starts.shape[1] <= keep:
            return starts
        best = np.argsort(self.values(samples, starts), axis=1, kind="stable")[:, :keep]
        return np.take_along_axis(starts, best[..., None], axis=1)

    def run(self, samples: Samples, starts: HostArray) -> Fits:
        return _lowest(*self._ends(samples, starts))

    def _ends(self, samples: Samples, starts: HostArray) -> tuple[Fits, HostArray]:
        """Return the fit from each start, and its objective, which is infinite if it failed."""
        steps = self.settings.steps or self.most_steps
        if self.settings.optimizer is None:
            options = (self.objective, float(steps), self.tolerance, self.ridge)
            ends = self._at_each(_minimum, options, samples, starts)
        else:
            ends = optimise(
                self.settings.optimizer,
                self.device,
                self.objective,
                self.ridge,
                samples,
                starts,
                steps,
            )
        values = ends.distance + self.ridge * np.sum(ends.theta**2, axis=2)
        return ends, np.where(np.isnan(values), np.inf, values)

    def tuned(self, samples: Samples, theta: HostArray) -> "Search":
        return replace(
            self, objective=tuned(self.device, self.objective, samples, theta, self.extent)
        )

    def settle(self, samples: Samples, starts: HostArray) -> tuple["Search", Fits]:
        """Fit one data set; return also the search whose differences suit the end."""
        search = self.tuned(samples, starts[:, 0])
        ends, values = search._ends(samples, starts)
        fits, lowest = _lowest(ends, values), values.min()
        higher = np.isfinite(values) & (values > (1 + _OTHER_MINIMUM) * abs(lowest))
        search = replace(search, several_minima=bool(higher.any()))
        for _ in range(_RETUNINGS if self.runs_to_the_end else 0):
            if not np.isfinite(fits.theta).all():
                break
            retuned = search.tuned(samples, fits.theta)
            if not differ(self.device, search.objective, retuned.objective):
                break
            again = retuned.run(samples, fits.theta[:, None])
            if not np.isfinite(again.theta).all():  # Differences may cross the end of a support.
                break
            before, search, fits = fits, retuned, again
            if not search.gains(fits, before, 0.2):
                break
        return search, fits

    def value(self, fits: Fits) -> float:
        """Return the objective of the fit to one data set, which is infinite if it failed."""
        assert fits.distance is not None
        value = float(fits.distance[0] + self.ridge * (fits.theta**2).sum())
        return value if np.isfinite(value) else np.inf

    def gains(self, fits: Fits, before: Fits, share: float) -> bool:
        """Tell whether one fit is better than another by a share of the objective's scale."""
        scale = self.objective.rules().scale or min(abs(self.value(before)), 1e300)
        return self.value(fits) < self.value(before) - share * scale

    def _at_each(
        self, function: Callable[..., Any], options: tuple, samples: Samples, starts: HostArray
    ) -> Any:
        batch, count, _ = starts.shape
        arguments = (*options, samples)
        if batch > 1:
            ends = [self.device.fetch(function, *arguments, starts[:, i]) for i in range(count)]
            return tree_map(lambda array: array.swapaxes(0, 1), tree_stack(ends))
        size = np.prod(samples.x.shape) + (getattr(self.objective, "n_simulations", 0) or 0)
        ends = self.device.fetch_each(function, arguments, starts[0], int(_ELEMENTS // size))
        return tree_map(lambda array: array[None], ends)


def _lowest(ends: Fits, values: HostArray) -> Fits:
    best = np.arange(len(values)), values.argmin(axis=1)
    return Fits(*(part[best] for part in ends))


def _minimum(
    objective: Objective,
    steps: float,
    tolerance: float,
    ridge: float,
    samples: Samples,
    start: Array,
) -> Fits:
    return objective.minimum(samples, start, steps, tolerance, ridge)
