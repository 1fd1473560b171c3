"""Where censored data and the fit differ. A witness would take the hidden rows from the model."""

from typing import Any

import numpy as np

from cgof._results.empirical import column_cdf
from cgof._results.fit import Fit
from cgof._results.plots import panel
from cgof._results.plots.panel import DATA, MODEL, NEUTRAL
from cgof._results.text.numbers import confidence

_MOST_POINTS = 2000


def draw(fitted: Fit, axes: Any, alpha: float) -> None:
    observed = column_cdf(fitted, 0, alpha)
    points, *shares = (each[:: 1 + len(each) // _MOST_POINTS] for each in observed)
    gaps, highest, lowest = 100 * (fitted.cdf(points) - np.clip(shares, 0, 1))
    axes.axhline(0, color=MODEL, linewidth=1.2, label="fitted model")
    name = f"{confidence(alpha)} bounds on the true gap"
    axes.fill_between(points, lowest, highest, color=NEUTRAL, alpha=0.25, linewidth=0, label=name)
    axes.plot(points, gaps, color=DATA, label="data, where enough is observed")
    title = "Where they differ:\nthe data's survival less the fit's"
    panel.label(axes, title, panel.column_name(fitted, 0), "percentage points")
    axes.margins(y=0.35)
