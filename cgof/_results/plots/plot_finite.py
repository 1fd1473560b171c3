"""The fit and the misfit on a finite set: each column's mean, and each pair's correlation."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.summaries import covariance_gaps
from cgof._results.fit import Fit
from cgof._results.plots import panel
from cgof._results.plots.panel import DATA, MODEL

_MOST_NAMES = 20
_LEAST_SCALE = 4.0
"""In standard errors, so that chance alone looks pale."""


def draw(fitted: Fit, fit_axes: Any, pair_axes: Any) -> None:
    data, draws = fitted.points, fitted.draws(2 * panel.DRAWS)
    names, quantity = list(fitted.columns or map(str, range(fitted.d))), "mean"
    if fitted.d == 1:  # Then each value takes the place of a column.
        values = np.unique(data if draws is None else np.concat([data, draws]))
        data, draws = 1.0 * (data == values), None if draws is None else 1.0 * (draws == values)
        names, quantity = [f"{value:g}" for value in values], "share"
    places = np.arange(data.shape[1])
    if draws is not None:
        reach = 1.96 * draws.std(axis=0) / np.sqrt(fitted.n)
        style = {"fmt": "_", "color": MODEL, "label": "fitted model, with 95% of chance"}
        fit_axes.errorbar(places, draws.mean(axis=0), reach, **style)
        _draw_pairs(pair_axes, data, draws)
    fit_axes.plot(places, data.mean(axis=0), "o", color=DATA, label="data")
    fit_axes.margins(y=0.35)
    kind = "value" if fitted.d == 1 else "column"
    panel.label(fit_axes, f"The data and the fitted\n{panel.shorten(fitted.name)}", kind, quantity)
    panel.label(
        pair_axes, "Where they differ: red pairs agree\nmore in the data, blue less", kind, kind
    )
    if len(names) <= _MOST_NAMES:
        names, turn = [panel.shorten(name) for name in names], 90 * (sum(map(len, names)) > 30)
        for axes in fit_axes, pair_axes:
            axes.set_xticks(places, names, rotation=turn, parse_math=False)
        pair_axes.set_yticks(places, names, parse_math=False)


def _draw_pairs(axes: Any, data: HostArray, draws: HostArray) -> None:
    gaps = np.nan_to_num(covariance_gaps((data, data), (draws, draws)))
    top = float(np.clip(np.abs(gaps).max(), _LEAST_SCALE, 100))
    drawn = axes.imshow(gaps, cmap="RdBu_r", vmin=-top, vmax=top, aspect="auto")
    panel.color_bar(axes, drawn, "covariance, data less model (standard errors)")
