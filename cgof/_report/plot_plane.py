"""The fit and the witness for two columns, or for the most telling two of many."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cgof._arrays import HostArray
from cgof._report import panel
from cgof._report.panel import DATA, MODEL, NEUTRAL

if TYPE_CHECKING:
    from cgof._shell.fitted import Fitted

_DOTS = 1000
_PROBES = 200
"""How many observations, and as many draws, show the witness in many dimensions."""

_MASSES = (0.95, 0.8, 0.5, 0.2)


def draw(fitted: "Fitted", fit_axes: Any, witness_axes: Any) -> None:
    data, d = fitted.problem.data.values, fitted.problem.d
    dots = data[np.random.default_rng(0).choice(len(data), min(len(data), _DOTS), replace=False)]
    draws = fitted.draws(int(np.clip(len(data), _PROBES, _DOTS)))
    pair = [0, 1]
    if d > 2:
        with_draws = draws is not None and not fitted.is_stein
        points = np.concatenate([dots[:_PROBES], *([draws[:_PROBES]] if with_draws else [])])  # type: ignore[index]
        witness = _witness(fitted, points, dots)
        pair = _telling_pair(points, witness, fitted.is_stein)
    limits = [panel.window(fitted, draws, column) for column in pair]
    if d == 2:
        points = _grid(limits, 17 if fitted.is_stein else 24).reshape(-1, 2)
        witness = _witness(fitted, points, dots)

    shown = None if draws is None else draws[:, pair]
    notes = panel.out_of_view(data[:, pair], shown, limits)
    notes += _draw_model(fitted, fit_axes, shown, limits)
    some = f", {len(dots):,} of {len(data):,}" * (len(dots) < len(data))
    _scatter(fitted, fit_axes, dots[:, pair], color=DATA, label=f"data{some}")
    panel.note(fit_axes, notes)

    if fitted.is_stein:
        _scatter(fitted, witness_axes, dots[:, pair], color=DATA, alpha=0.2)
        _draw_arrows(witness_axes, points[:, pair], witness[:, pair])
        meaning = "Where they differ: which way the data\nwould have to move to fit the model"
    else:
        _draw_heights(witness_axes, points[:, pair], witness[:, 0], on_grid=d == 2)
        meaning = "Where they differ: red has more model\nthan data, blue has more data"
    title = (
        "The data and the fitted" if d == 2 else f"2 of {d:,} columns of the data, and the fitted"
    )
    title += f"\n{panel.shorten(fitted.problem.model.name)}"
    for axes, heading in (fit_axes, title), (witness_axes, meaning):
        panel.label(axes, heading, *(panel.column_name(fitted, column) for column in pair))
        axes.set(xlim=limits[0], ylim=limits[1])


def _witness(fitted: "Fitted", points: HostArray, dots: HostArray) -> HostArray:
    """Evaluate the witness, with a vector's parts in units that suit each column's axis."""
    witness = np.nan_to_num(fitted.host_witness(points))
    if not fitted.is_stein:
        return witness
    low, high = np.quantile(fitted.problem.family.to_real_line(dots[None])[0], [0.05, 0.95], axis=0)
    return np.asarray(witness * (high - low))


def _telling_pair(points: HostArray, witness: HostArray, is_stein: bool) -> list[int]:
    """Return the two columns along which the witness is largest, or varies most."""
    if is_stein:
        strengths = np.mean(witness**2, axis=0)
    else:
        by_rank = witness[np.argsort(points, axis=0), 0]
        strengths = np.var([part.mean(axis=0) for part in np.array_split(by_rank, 8)], axis=0)
    return sorted(np.argsort(-strengths)[:2].tolist())


def _grid(limits: list[tuple[float, float]], size: int) -> HostArray:
    """Return the midpoints of `size` by `size` cells, as `(rows, columns, 2)`."""
    sides = [low + (np.arange(size) + 0.5) * (high - low) / size for low, high in limits]
    return np.stack(np.meshgrid(*sides), axis=-1)


def _scatter(fitted: "Fitted", axes: Any, points: HostArray, **style: Any) -> None:
    if fitted.problem.family.discrete:
        # Equal counts would hide one another.
        points = points + np.random.default_rng(len(axes.collections)).uniform(
            -0.3, 0.3, points.shape
        )
    axes.scatter(*points.T, **{"s": 9, "alpha": 0.55, "linewidths": 0} | style)


def _draw_model(
    fitted: "Fitted", axes: Any, draws: HostArray | None, limits: list[tuple[float, float]]
) -> list[str]:
    """Draw contours of the density, or else draws. Return a note if there are neither."""
    grid, density = _grid(limits, 120), None
    if fitted.problem.d == 2 and not fitted.problem.family.discrete:
        density = fitted.density_on_plane(grid)
    if (
        density is not None
        and 0 < density.sum() < np.inf
        and np.ptp(density) > 1e-6 * density.max()
    ):
        ordered = np.sort(density, axis=None)[::-1]
        levels = np.unique(ordered[np.searchsorted(ordered.cumsum() / ordered.sum(), _MASSES)])
        axes.contour(grid[..., 0], grid[..., 1], density, levels, colors=MODEL, linewidths=1.2)
        axes.plot([], [], color=MODEL, label="fitted model")
    elif draws is not None:
        _scatter(fitted, axes, draws, color=MODEL, label="fitted model, simulated")
    else:
        return ["no density or draws of the model"]
    return []


def _draw_arrows(axes: Any, points: HostArray, vectors: HostArray) -> None:
    longest = np.hypot(*vectors.T).max() or 1.0
    style = {"scale": 12, "scale_units": "width", "width": 0.004, "minlength": 0, "pivot": "middle"}
    axes.quiver(*points.T, *(vectors.T / longest), color="black", **style)


def _draw_heights(axes: Any, points: HostArray, heights: HostArray, on_grid: bool) -> None:
    top = np.abs(heights).max() or 1.0
    colors = {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
    if on_grid:
        side = round(len(points) ** 0.5)
        surface = (values.reshape(side, side) for values in (*points.T, heights))
        drawn = axes.pcolormesh(*surface, shading="gouraud", **colors)
    else:
        drawn = axes.scatter(
            *points.T, c=heights, s=22, edgecolors=NEUTRAL, linewidths=0.3, **colors
        )
    # An inset leaves the layout of the caller's figure alone.
    bar = axes.inset_axes((1.02, 0, 0.04, 1))
    axes.figure.colorbar(drawn, cax=bar, label="MMD witness")
