"""Censored data as a survival curve, with fitted models over it."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._results.fit import Fit
from cgof._results.plots import panel
from cgof._results.plots.panel import DATA
from cgof._results.quantiles import suits_log_scale
from cgof._results.survival import just_below, kaplan_meier, turnbull

_MOST_TICKS = 200


def is_censored(fitted: Fit) -> bool:
    """Bins that are open at an end count as censored, but they are clearer as bars."""
    reading = fitted.reading
    if reading is None or not (reading.censored.any() or reading.coarsening.visits):
        return False
    return reading.coarsening.bins is None or reading.partition is None


class Survival:
    def __init__(self, fitted: Fit, axes: Any) -> None:
        self.fitted, self.axes = fitted, axes
        self.limits, self.is_log = panel.window(fitted, None, 0), suits_log_scale(fitted)
        if self.is_log:
            self.limits = fitted.values.min() / 1.2, fitted.values.max() * 1.2

    def draw_data(self, color: str = DATA) -> None:
        reading, values = self.fitted.reading, self.fitted.values[:, 0]
        assert reading is not None
        if reading.coarsening.visits is not None:
            self.axes.plot(*turnbull(*reading.distinct_rows), color=color, label="data (Turnbull)")
            return
        left, right = np.isneginf(reading.low), np.isposinf(reading.high)
        values = np.where(left, reading.high, np.where(right, reading.low, values))
        if right.any():
            # Beside these, a left limit is below all other rows, and its rows all end there.
            times, above = _curve(values, right, reading.counts)
            start = values.min() if left.any() else self.limits[0]
            times, above = np.append(start, times), np.append(1.0, above)
        else:
            times, below = _curve(-values, left, reading.counts)
            times = np.append(-times[::-1], self.limits[1])
            above = np.append(1 - below[::-1][1:], [0.0, 0.0])
        self.axes.step(times, above, where="post", color=color, label="data (Kaplan-Meier)")

        limits = np.unique(values[reading.censored])
        limits = limits[:: 1 + len(limits) // _MOST_TICKS]
        heights = above[np.searchsorted(times, limits, side="right") - 1]
        name = f"{reading.counts @ reading.censored:,} censored"
        self.axes.plot(limits, heights, "|", color=color, markersize=8, label=name)

    def draw_model(self, fitted: Fit, name: str, **style: Any) -> None:
        grid = panel.grid(*self.limits, log=self.is_log)
        self.axes.plot(grid, 1 - fitted.cdf(grid), label=name, **style)

    def finish(self, title: str) -> None:
        if self.is_log:
            panel.use_log_axis(self.axes, "x")
        self.axes.set(xlim=self.limits, ylim=(0, 1.04))
        notes = panel.out_of_view(self.fitted.values, None, [self.limits])
        panel.label(
            self.axes, title, panel.column_name(self.fitted, 0), "survival: share above", notes
        )


def _curve(
    values: HostArray, censored: HostArray, counts: HostArray
) -> tuple[HostArray, HostArray]:
    """Return the distinct values, and the share above each, for censoring on the right."""
    ends = np.where(censored, values, just_below(values)), np.where(censored, np.inf, values)
    stops, above, _ = kaplan_meier(*ends, counts)
    times = np.unique(values)
    return times, above[np.searchsorted(stops, times, side="right")]
