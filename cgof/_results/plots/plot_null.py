"""The panel that sets the statistic against what chance would give."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.backend import to_host
from cgof._execution.printable import count
from cgof._results.plots import panel
from cgof._results.plots.panel import DATA, NEUTRAL
from cgof._results.text import result_text

_HEIGHT = 0.68
"""The share of the panel that is drawn in. The rest is for the legend."""

_FURTHEST = 4
"""How many times wider the axis may grow to reach the statistic."""


def draw(result: Any, axes: Any, premise: str) -> None:
    quantity = f"misfit (n × squared {str(result.discrepancy).upper()})"
    if result.components:
        quantity = "evidence against the model"
    verdict = result_text.verdict(result).capitalize()
    if result.null_distribution is None:
        _draw_bound(result, axes)
        panel.label(axes, f"The statistic against its bound\n{verdict}", quantity)
    else:
        notes = _draw_replicates(result, axes, premise)
        panel.label(axes, f"Could it be chance?\n{verdict}", quantity, "simulated data sets", notes)


def _draw_bound(result: Any, axes: Any) -> None:
    values = [result.threshold, result.statistic]
    bars = axes.barh(["threshold", "statistic"], values, height=0.5, color=[NEUTRAL, DATA])
    axes.bar_label(bars, fmt="%.3g", padding=3)
    axes.margins(x=0.2, y=0.3)


def _draw_replicates(result: Any, axes: Any, premise: str) -> list[str]:
    """Return the notes for the legend."""
    replicates = to_host(result.null_distribution).astype(float)
    finite = replicates[np.isfinite(replicates)]
    low, high = _limits(result, finite)
    heights, edges = np.histogram(finite, np.linspace(low, high, 51))
    panel.bars(axes, heights, edges, color=NEUTRAL, label=premise)
    axes.set(xlim=(low, high), ylim=(0, max(1, heights.max()) / _HEIGHT))

    notes = []
    if np.isfinite(result.threshold):
        name = f"threshold, {result.threshold:.3g}"
        axes.axvline(
            result.threshold, 0, _HEIGHT, color="black", linestyle="--", linewidth=1, label=name
        )
    else:
        cause = "it stopped early" if result._stopped_early else "it could not reject"
        notes.append(f"no threshold: {cause}")
    name = f"the data, {result.statistic:.3g}"
    if result.statistic <= high:
        axes.axvline(result.statistic, 0, _HEIGHT, color=DATA, linewidth=2.5, label=name)
    else:
        edge = {"transform": axes.transAxes, "markersize": 11, "color": DATA}
        axes.plot([0.97], [0.1], ">", label=f"{name}, far to the right", **edge)
    if hidden := len(finite) - int(heights.sum()):
        notes.append(f"{count(hidden, 'simulation')} out of view")
    if failed := len(replicates) - len(finite):
        notes.append(f"{count(failed, 'simulation')} failed")
    axes.locator_params(axis="y", integer=True)
    return notes


def _limits(result: Any, finite: HostArray) -> tuple[float, float]:
    """Cover the threshold and most replicates, and the statistic unless it would crush them."""
    low = min(0.0, result.statistic, finite.min(initial=0.0))
    marks = [result.threshold] if np.isfinite(result.threshold) else []
    if finite.size:
        marks.append(min(finite.max(), low + 3 * (np.quantile(finite, 0.9) - low)))
    high = max(marks, default=low)
    if high == low or result.statistic - low <= _FURTHEST * (high - low):
        high = max(high, result.statistic)
    span = high - low or 1.0
    return float(low), float(low + 1.1 * span)
