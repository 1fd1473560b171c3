"""The p-values of a screen, against those that chance would give."""

from typing import Any

import numpy as np

from cgof._results.plots import panel
from cgof._results.plots.figure import panels_for

_NAMED = 3


def draw(screening: Any, axes: Any) -> Any:
    tested, rejected = len(screening) - len(screening.reasons), screening.rejected
    if not tested:
        raise ValueError("No column could be tested, so there is no p-value to draw.")
    (axes,) = panels_for(axes, 1, (6.5, 4.8))
    pvalues, expected = (
        screening.pvalues[screening._order[:tested]],
        np.arange(1, tested + 1) / tested,
    )
    axes.plot(expected, expected, color=panel.NEUTRAL, linewidth=1, label="if all fit")
    cut = f"the cut for a false discovery rate of {screening.alpha:g}"
    axes.plot(expected, screening.alpha * expected, "k--", linewidth=1, label=cut)
    parts = slice(len(rejected)), slice(len(rejected), None)
    for part, color, words in zip(parts, (panel.MODEL, panel.DATA), ("", "not "), strict=True):
        label = f"{len(pvalues[part]):,} {words}rejected"
        axes.scatter(expected[part], pvalues[part], s=12, linewidths=0, color=color, label=label)
    axes.set(xscale="log", yscale="log")
    axes.invert_xaxis()
    axes.invert_yaxis()
    title = f"{panel.shorten(screening.model)}: each point is a column"
    worst = ", ".join(panel.shorten(str(name)) for name in rejected[:_NAMED])
    across = "its rank among the p-values, as a share of all"
    panel.label(axes, title, across, "its p-value", [f"worst: {worst}"] if worst else [])
    return axes
