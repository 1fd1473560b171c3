"""The fit and the misfit on a sphere or a simplex, each laid flat by a map that suits it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._results.fit import Fit
from cgof._results.plots import panel, plot_plane
from cgof._results.plots.column_pair import ColumnPairs
from cgof._results.plots.panel import DATA, MODEL, NEUTRAL

_DOTS = 600
_BARS = 24
_CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, 3**0.5 / 2]])


class Chart(NamedTuple):
    place: Callable[[HostArray], HostArray]
    """Takes rows to the plane."""
    outline: Callable[[Any], None]
    contains: Callable[[HostArray], HostArray]
    caption: str


def draw(fitted: Fit, fit_axes: Any, misfit_axes: Any) -> None:
    data, draws = fitted.points, fitted.draws(2 * panel.DRAWS)
    title = f"The data and the fitted\n{panel.shorten(fitted.name)}"
    if fitted.d == 2:
        _draw_on_a_line(fitted, draws, fit_axes, misfit_axes, title)
        return
    chart = _globe(data) if fitted.space == "sphere" else _triangle(fitted, draws)
    seen, dots = chart.place(data), {"s": 9, "alpha": 0.55, "linewidths": 0}
    limits = _limits(fitted, seen)
    if draws is not None:
        drawn = chart.place(draws)
        simulated = drawn[: int(np.clip(len(data), 200, _DOTS))]
        fit_axes.scatter(*simulated.T, color=MODEL, label="fitted model, simulated", **dots)
        grid = plot_plane.mesh(limits, 90)
        heights = ColumnPairs(seen[:20_000], draws=drawn).witness([0, 1], grid)[..., 0]
        plot_plane.draw_heights(misfit_axes, grid, np.ma.array(heights, mask=~chart.contains(grid)))
    fit_axes.scatter(*seen[:: 1 + len(seen) // _DOTS].T, color=DATA, label="data", **dots)

    for axes, heading in (fit_axes, title), (misfit_axes, plot_plane.HEIGHTS_MEANING):
        chart.outline(axes)
        axes.set(xlim=limits[0], ylim=limits[1], xticks=[], yticks=[], aspect="equal")
        panel.label(axes, heading, chart.caption, notes=["no draws of the model"] * (draws is None))


def _globe(data: HostArray) -> Chart:
    """Lambert's equal-area map, centred on the axis along which the rows lie most."""
    axes = np.linalg.eigh(data.T @ data)[1][:, ::-1][:, :3]
    axes = axes * np.where(data.mean(axis=0) @ axes < 0, -1, 1)

    def place(x: HostArray) -> HostArray:
        along = x @ axes
        along = along / np.linalg.norm(along, axis=1, keepdims=True)
        return np.asarray(along[:, 1:] * np.sqrt(2 / np.maximum(1 + along[:, :1], 1e-12)))

    def outline(axes: Any) -> None:
        turn = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        for degrees in 1, 3, 10, 30, 60, 90, 180:
            ring = 2 * np.sin(np.radians(degrees) / 2) * turn
            if abs(ring[0]) > 0.2 * np.abs(place(data)).max():
                axes.plot(ring.real, ring.imag, color=NEUTRAL, linewidth=0.6)
                axes.annotate(f"{degrees}°", (ring[25].real, ring[25].imag), fontsize="small")

    centre = ", ".join(f"{value:.2f}" for value in axes[:, 0])
    where = f"({centre})" if len(axes) == 3 else "the main axis, in three leading directions"
    return Chart(
        place, outline, lambda grid: np.sum(grid**2, axis=-1) < 4, f"equal-area map around\n{where}"
    )


def _triangle(fitted: Fit, draws: HostArray | None) -> Chart:
    """Of more than three shares, show the two that are most amiss against all the others."""
    pair = [0, 1]
    if fitted.d > 3 and draws is not None:
        pair = ColumnPairs(np.log(fitted.points), draws=np.log(draws + 1e-300)).telling_pair()
    names = [panel.column_name(fitted, column) for column in pair]
    names.append(panel.column_name(fitted, 2) if fitted.d == 3 else "all the others")

    def place(x: HostArray) -> HostArray:
        return np.asarray(np.column_stack([x[:, pair], 1 - x[:, pair].sum(axis=1)]) @ _CORNERS)

    def outline(axes: Any) -> None:
        axes.fill(*_CORNERS.T, facecolor="none", edgecolor=NEUTRAL, linewidth=0.8)
        shifts = (0, -0.07), (0, -0.07), (0, 0.02)
        for name, at, side in zip(
            names, _CORNERS + shifts, ("left", "right", "center"), strict=True
        ):
            axes.text(*at, name, ha=side, fontsize="small", parse_math=False)

    def contains(grid: HostArray) -> HostArray:
        return np.asarray(
            (grid[..., 1] > 0) & (grid[..., 1] < 3**0.5 * (0.5 - abs(grid[..., 0] - 0.5)))
        )

    return Chart(place, outline, contains, "a corner is all of one share")


def _limits(fitted: Fit, seen: HostArray) -> list[tuple[float, float]]:
    if fitted.space == "simplex":
        return [(-0.05, 1.05), (-0.12, 1.2)]  # with room for the legend
    reach = min(2.05, 1.15 * float(np.hypot(*seen.T).max()))
    return [(-reach, reach)] * 2


def _draw_on_a_line(
    fitted: Fit, draws: HostArray | None, fit_axes: Any, misfit_axes: Any, title: str
) -> None:
    """A circle is its angle, and two shares are the first one."""
    middle = np.angle(fitted.points.mean(axis=0) @ [1, 1j])

    def place(x: HostArray) -> HostArray:
        if fitted.space == "simplex":
            return x[:, 0]
        return np.degrees(middle + np.angle(x @ [1, 1j] * np.exp(-1j * middle)))

    name = "angle, in degrees" if fitted.space == "sphere" else panel.column_name(fitted, 0)
    counts, edges = np.histogram(place(fitted.points), _BARS)
    panel.bars(fit_axes, counts, edges, color=DATA, label="data")
    if draws is not None:
        expected = np.histogram(place(draws), edges)[0] * fitted.n / len(draws)
        fit_axes.stairs(
            expected, edges, color=MODEL, linewidth=1.5, label="fitted model, simulated"
        )
        panel.bars(misfit_axes, (counts - expected) / np.sqrt(expected + 1), edges, color=NEUTRAL)
    fit_axes.margins(y=0.3)
    panel.label(fit_axes, title, name, "rows")
    panel.label(misfit_axes, "Where they differ:\ndata less model", name, "standard errors")
