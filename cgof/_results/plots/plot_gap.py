"""Where censored data and the fit differ. A witness would take the hidden rows from the model."""

from typing import Any

from cgof._results.empirical import observed_cdf
from cgof._results.fit import Fit
from cgof._results.plots import panel
from cgof._results.plots.panel import DATA, MODEL, NEUTRAL

_MOST_POINTS = 2000


def draw(fitted: Fit, axes: Any, alpha: float) -> None:
    low, high = (end[:, 0] for end in fitted.recorded_ends())
    axes.axhline(0, color=MODEL, linewidth=1.2, label="fitted model")
    notes = ["the intervals overlap too much to show a gap"]
    if (observed := observed_cdf(low, high, fitted.frequencies, alpha)) is not None:
        points, shares, margins = (a[:: 1 + len(observed.points) // _MOST_POINTS] for a in observed)
        gaps, notes = 100 * (fitted.cdf(points) - shares), []
        name = f"{100 * (1 - alpha):.4g}% bounds on the true gap"
        band = {"color": NEUTRAL, "alpha": 0.25, "linewidth": 0, "label": name}
        axes.fill_between(points, gaps - 100 * margins, gaps + 100 * margins, **band)
        axes.plot(points, gaps, color=DATA, label="data, where enough is observed")
    title = "Where they differ:\nthe data's survival less the fit's"
    panel.label(axes, title, panel.column_name(fitted, 0), "percentage points")
    axes.margins(y=0.35)
    panel.note(axes, notes)
