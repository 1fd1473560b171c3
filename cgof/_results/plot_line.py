"""The fit and the witness for one column of measurements or counts."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._results import panel
from cgof._results.panel import DATA, MODEL, NEUTRAL

_DRAWS = 4000
_POINTS = 240
_MOST_BINS = 70
_ARROWS = 24


def draw(fitted: Any, fit_axes: Any, witness_axes: Any) -> None:
    draws = fitted.draws(_DRAWS)
    low, high = panel.window(fitted, draws, 0)
    edges = _bin_edges(fitted, low, high)
    # Midpoints avoid the ends of the support, where a density may be infinite.
    grid = low + (np.arange(_POINTS) + 0.5) * (high - low) / _POINTS
    if fitted.problem.model.discrete:
        grid = np.unique(np.round(grid))

    _draw_fit(fitted, fit_axes, draws, edges, grid)
    witness = fitted.host_witness(grid[:, None])[:, 0]
    witness_axes.axhline(0, color=NEUTRAL, linewidth=0.8)
    if fitted.is_stein:
        _draw_stein_witness(fitted, witness_axes, grid, witness)
    else:
        _draw_mmd_witness(fitted, witness_axes, grid, witness)
    for axes in fit_axes, witness_axes:
        axes.set_xlim(edges[0], edges[-1])
        if fitted.problem.model.discrete:
            axes.locator_params(axis="x", integer=True)


def _bin_edges(fitted: Any, low: float, high: float) -> HostArray:
    values = fitted.problem.data.values[:, 0]
    bins = int(np.clip(3.5 * len(values) ** (1 / 3), 8, _MOST_BINS))
    if fitted.problem.model.discrete:
        bins = max(bins, _MOST_BINS // 2)
    elif high - low < 5 or np.abs(values).max() > 1e12 or np.any(values != np.round(values)):
        return np.unique(np.linspace(low, high, bins + 1))
    # Bins that held unequal numbers of integers would draw a comb that is not in the data.
    first, last = np.ceil(low), np.floor(high)
    width = np.ceil((last - first + 1) / bins)
    return np.asarray(first - 0.5 + width * np.arange(np.ceil((last - first + 1) / width) + 1))


def _heights(points: HostArray, edges: HostArray) -> HostArray:
    """Return a histogram whose area is the share of the points that is in view."""
    return np.asarray(np.histogram(points, edges)[0] / len(points) / np.diff(edges))


def _draw_fit(
    fitted: Any, axes: Any, draws: HostArray | None, edges: HostArray, grid: HostArray
) -> None:
    data, discrete = fitted.problem.data.values, fitted.problem.model.discrete
    heights = _heights(data, edges)
    panel.bars(axes, heights, edges, color=DATA, label="data")
    notes = panel.out_of_view(data, draws, [(edges[0], edges[-1])])
    density = fitted.density(grid[:, None])
    if density is not None:
        axes.plot(grid, density, _style(fitted, grid), color=MODEL, label="fitted model")
    elif draws is not None:
        density = _heights(draws, edges)
        axes.stairs(density, edges, color=MODEL, linewidth=1.5, label="fitted model, simulated")
    else:
        density = heights
        notes.append("no density or draws of the model")
    # A pole of the density must not flatten the data.
    peak = np.clip(np.nan_to_num(density).max(), heights.max(), 2.5 * heights.max())
    axes.set_ylim(0, (1.3 + 0.15 * len(notes)) * peak)
    title = f"The data and the fitted\n{panel.shorten(fitted.problem.model.name)}"
    panel.label(axes, title, panel.column_name(fitted, 0), "probability" if discrete else "density")
    panel.note(axes, notes)


def _style(fitted: Any, grid: HostArray) -> str:
    return ".-" if fitted.problem.model.discrete and len(grid) <= _MOST_BINS else "-"


def _draw_mmd_witness(fitted: Any, axes: Any, grid: HostArray, witness: HostArray) -> None:
    axes.plot(grid, witness, _style(fitted, grid), color="black", linewidth=1.2)
    sides = (
        (witness > 0, MODEL, "more model than data"),
        (witness < 0, DATA, "more data than model"),
    )
    for side, color, meaning in sides:
        shade = {"color": color, "alpha": 0.4, "linewidth": 0, "interpolate": True}
        axes.fill_between(grid, witness, where=side, label=meaning, **shade)
    title = "Where they differ:\nmodel minus data, smoothed"
    panel.label(axes, title, panel.column_name(fitted, 0), "MMD witness")
    axes.margins(y=0.3)
    panel.note(axes, [])


def _draw_stein_witness(fitted: Any, axes: Any, grid: HostArray, witness: HostArray) -> None:
    axes.plot(grid, witness, color="black", linewidth=1.2)
    axes.fill_between(grid, witness, color=NEUTRAL, alpha=0.15, linewidth=0)
    step = len(grid) // _ARROWS
    places, values = grid[step // 2 :: step], np.nan_to_num(witness[step // 2 :: step])
    strength = np.abs(values) / (np.abs(values).max() or 1.0)
    for side, marker, meaning in (values > 0, ">", "right"), (values < 0, "<", "left"):
        shown = side & (strength > 0.1)
        arrows = {"s": 70 * strength[shown], "marker": marker, "color": DATA, "zorder": 3}
        if shown.any():
            axes.scatter(places[shown], 0 * places[shown], label=f"move {meaning}", **arrows)
    scale = " (log or logit scale)" * bool(np.isfinite(fitted.support(0)).any())
    panel.label(axes, panel.STEIN_MEANING, panel.column_name(fitted, 0), f"Stein witness{scale}")
    axes.margins(y=0.3)
    if strength.any():
        panel.note(axes, [])
