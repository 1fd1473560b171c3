"""The fit and the witness for two columns, or for the most telling two of many."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._results.fit import Fit
from cgof._results.plots import panel
from cgof._results.plots.column_pair import ColumnPairs
from cgof._results.plots.panel import DATA, MODEL
from cgof._results.plots.plane_density import density_on_plane

HEIGHTS_MEANING = "Where they differ: red has more model\nthan data, blue has more data"
_DOTS = 1000
_COMPARED = 20_000
"""The most observations from which a pair of columns, and its witness, are found."""

_MASSES = (0.95, 0.8, 0.5, 0.2)


def draw(fitted: Fit, fit_axes: Any, witness_axes: Any) -> None:
    data, d = fitted.values, fitted.d
    rows = np.random.default_rng(0).choice(len(data), min(len(data), _COMPARED), replace=False)
    some, dots = data[rows], data[rows[:_DOTS]]
    draws = fitted.draws(max(2 * _DOTS, len(some) if d > 2 else 0))
    comparison = _compare(fitted, some, draws) if d > 2 else None
    pair = comparison.telling_pair() if comparison else [0, 1]
    limits = [panel.window(fitted, draws, column) for column in pair]

    shown = None if draws is None else draws[:, pair]
    notes = panel.out_of_view(data[:, pair], shown, limits)
    notes += _draw_model(fitted, fit_axes, shown, limits)
    share = f", {len(dots):,} of {len(data):,}" * (len(dots) < len(data))
    _scatter(fitted, fit_axes, dots[:, pair], color=DATA, label=f"data{share}")

    grid = mesh(limits, 17 if fitted.is_stein else 24)
    witness = _witness(fitted, comparison, some, pair, grid)
    if fitted.is_stein:
        _scatter(fitted, witness_axes, dots[:, pair], color=DATA, alpha=0.2, label="data")
        _draw_arrows(witness_axes, grid, witness)
        witness_axes.plot([], [], "k", marker=r"$\rightarrow$", ms=12, ls="", label="way to move")
        meaning = panel.STEIN_MEANING
    else:
        draw_heights(witness_axes, grid, witness[..., 0])
        meaning = HEIGHTS_MEANING
    title = "The data" if d == 2 else f"2 of the data's {d:,} columns"
    title += f" and the fitted\n{panel.shorten(fitted.name)}"
    label_pair(fitted, fit_axes, title, pair, limits, notes)
    label_pair(fitted, witness_axes, meaning, pair, limits)


def label_pair(
    fitted: Fit, axes: Any, title: str, pair: list[int], limits: Any, notes: Sequence[str] = ()
) -> None:
    across, up = (panel.column_name(fitted, column) for column in pair)
    panel.label(axes, title, across, up, notes)
    axes.set(xlim=limits[0], ylim=limits[1])


def _compare(fitted: Fit, data: HostArray, draws: HostArray | None) -> ColumnPairs | None:
    if not fitted.is_stein:
        return None if draws is None else ColumnPairs(data, draws=draws)
    return ColumnPairs(fitted.to_real_line(data), scores=fitted.scores(data))


def _witness(
    fitted: Fit,
    comparison: ColumnPairs | None,
    data: HostArray,
    pair: list[int],
    grid: HostArray,
) -> HostArray:
    """Evaluate the witness on a mesh, with a vector's parts in units that suit each axis."""
    points = np.tile(np.median(data, axis=0), (*grid.shape[:2], 1))
    points[..., pair] = grid
    places = fitted.to_real_line(points)[..., pair] if fitted.is_stein else grid
    if comparison:
        witness = comparison.witness(pair, places)
    else:
        witness = fitted.host_witness(points.reshape(-1, data.shape[1]))
        witness = witness.reshape(*grid.shape[:2], -1)
    return np.nan_to_num(witness * np.ptp(places, axis=(0, 1)) if fitted.is_stein else witness)


def mesh(limits: list[tuple[float, float]], size: int) -> HostArray:
    """Return the midpoints of `size` by `size` cells, as `(rows, columns, 2)`."""
    sides = [low + (np.arange(size) + 0.5) * (high - low) / size for low, high in limits]
    return np.stack(np.meshgrid(*sides), axis=-1)


def _scatter(fitted: Fit, axes: Any, points: HostArray, **style: Any) -> None:
    if fitted.discrete:
        # Equal counts would hide one another.
        points = points + np.random.default_rng(len(axes.collections)).uniform(
            -0.3, 0.3, points.shape
        )
    axes.scatter(*points.T, **{"s": 9, "alpha": 0.55, "linewidths": 0} | style)


def _draw_model(
    fitted: Fit, axes: Any, draws: HostArray | None, limits: list[tuple[float, float]]
) -> list[str]:
    """Draw contours of the density, or else draws. Return a note if there are neither."""
    grid, density = mesh(limits, 120), None
    if fitted.d == 2 and not fitted.discrete:
        density = density_on_plane(fitted, grid)
    if (
        density is not None
        and 0 < density.sum() < np.inf
        and np.ptp(density) > 1e-6 * density.max()
    ):
        contours(axes, grid, density, _MASSES, colors=MODEL)
        axes.plot([], [], color=MODEL, label="fitted model")
    elif draws is not None:
        count = int(np.clip(fitted.n, _DOTS // 5, _DOTS))
        _scatter(fitted, axes, draws[:count], color=MODEL, label="fitted model, simulated")
    else:
        return ["no density or draws of the model"]
    return []


def contours(
    axes: Any, grid: HostArray, density: HostArray, masses: tuple[float, ...], **style: Any
) -> None:
    """Draw the contours that hold these shares of the mass that is in view."""
    ordered = np.sort(density, axis=None)[::-1]
    places = np.searchsorted(ordered.cumsum(), np.multiply(masses, ordered.sum()))
    levels = np.unique(ordered.take(places, mode="clip"))
    axes.contour(grid[..., 0], grid[..., 1], density, levels, linewidths=1.2, **style)


def _draw_arrows(axes: Any, grid: HostArray, vectors: HostArray) -> None:
    vectors = vectors.reshape(-1, 2)
    longest = np.hypot(*vectors.T).max() or 1.0
    style = {"scale": 12, "scale_units": "width", "width": 0.005, "minlength": 0, "pivot": "middle"}
    axes.quiver(*grid.reshape(-1, 2).T, *(vectors.T / longest), color="black", **style)


def draw_heights(
    axes: Any, grid: HostArray, heights: HostArray, label: str = "model less data, smoothed"
) -> None:
    top = np.abs(heights).max() or 1.0
    style = {"cmap": "RdBu_r", "vmin": -top, "vmax": top, "shading": "gouraud"}
    panel.color_bar(axes, axes.pcolormesh(grid[..., 0], grid[..., 1], heights, **style), label)
