"""The fit and the witness for one column of measurements or counts."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._results.fit import Fit
from cgof._results.plots import panel, plot_gap
from cgof._results.plots.panel import DATA, MODEL, NEUTRAL
from cgof._results.plots.plot_histogram import Histogram
from cgof._results.plots.plot_survival import Survival, is_censored

_MOST_DOTS = 70
_ARROWS = 24
_SIDES = (1, MODEL, "more model than data"), (-1, DATA, "more data than model")


def draw(fitted: Fit, fit_axes: Any, witness_axes: Any, alpha: float) -> None:
    picture = picture_of(fitted, fit_axes, [fitted])
    picture.draw_data()
    picture.draw_model(fitted, "fitted model", color=MODEL)
    picture.finish(f"The data and the fitted\n{panel.shorten(fitted.name)}")
    if not isinstance(picture, Histogram) or picture.open_rows.any():
        plot_gap.draw(fitted, witness_axes, alpha)
    elif picture.are_counts and fitted.reading is not None:
        _draw_differences(fitted, witness_axes, picture)
    else:
        _draw_witness(fitted, witness_axes, picture)
    if picture.is_log:
        panel.use_log_axis(witness_axes, "x")
    witness_axes.set_xlim(picture.limits)


def _draw_differences(fitted: Fit, axes: Any, picture: Histogram) -> None:
    """Counts need no smoothing, which would carry one value's excess over to its neighbours."""
    gaps = 100 * (np.diff(fitted.cdf(picture.edges)) - picture.shares)
    axes.axhline(0, color=NEUTRAL, linewidth=0.8, label="a perfect fit")
    for sign, color, meaning in _SIDES:
        panel.bars(axes, gaps * (sign * gaps > 0), picture.edges, 0.8, color=color, label=meaning)
    title = "Where they differ:\nmodel minus data, bar by bar"
    panel.label(axes, title, panel.column_name(fitted, 0), "percentage points")
    if not picture.is_log:
        axes.locator_params(axis="x", integer=True)
    axes.set_ylim(np.array([-1.1, 1.8]) * (np.abs(gaps).max() or 1.0))


def _draw_witness(fitted: Fit, axes: Any, picture: Histogram) -> None:
    limits = np.clip(picture.limits, *fitted.support(0))
    grid = panel.grid(limits[0], limits[1], whole=picture.are_counts, log=picture.is_log)
    witness = fitted.host_witness(grid[:, None])[:, 0]
    axes.axhline(0, color=NEUTRAL, linewidth=0.8, label="a perfect fit")
    (_draw_stein_witness if fitted.is_stein else _draw_mmd_witness)(fitted, axes, grid, witness)
    if picture.are_counts and not picture.is_log:
        axes.locator_params(axis="x", integer=True)
    # Its height has no units that a reader could use.
    axes.set_yticks([0])
    axes.margins(y=0.45)


def picture_of(fitted: Fit, axes: Any, models: list[Fit]) -> Histogram | Survival:
    """Choose how to show the data, from the way in which it was observed."""
    return Survival(fitted, axes) if is_censored(fitted) else Histogram(fitted, axes, models)


def _draw_mmd_witness(fitted: Fit, axes: Any, grid: HostArray, witness: HostArray) -> None:
    dotted = fitted.discrete and len(grid) <= _MOST_DOTS
    axes.plot(
        grid, witness, ".-" if dotted else "-", color="black", linewidth=1.2, label="difference"
    )
    for sign, color, meaning in _SIDES:
        shade = {"color": color, "alpha": 0.4, "linewidth": 0, "interpolate": True}
        axes.fill_between(grid, witness, where=sign * witness > 0, label=meaning, **shade)
    title = "Where they differ:\nmodel minus data, smoothed"
    panel.label(axes, title, panel.column_name(fitted, 0), "model minus data")


def _draw_stein_witness(fitted: Fit, axes: Any, grid: HostArray, witness: HostArray) -> None:
    axes.plot(grid, witness, color="black", linewidth=1.2, label="pull on the data")
    step = len(grid) // _ARROWS
    places, values = grid[step // 2 :: step], np.nan_to_num(witness[step // 2 :: step])
    strength = np.abs(values) / (np.abs(values).max() or 1.0)
    for side, marker, meaning in (values > 0, ">", "right"), (values < 0, "<", "left"):
        shown = side & (strength > 0.1)
        arrows = {"s": 70 * strength[shown], "marker": marker, "color": DATA, "zorder": 3}
        if shown.any():
            axes.scatter(places[shown], 0 * places[shown], label=f"move {meaning}", **arrows)
    panel.label(axes, panel.STEIN_MEANING, panel.column_name(fitted, 0), "pull to the right")
