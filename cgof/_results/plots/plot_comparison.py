"""The data, with the leading fits of a comparison over it."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from cgof._results.fit import Fit
from cgof._results.plots import panel, plot_line, plot_plane
from cgof._results.plots.panel import NEUTRAL
from cgof._results.plots.plane_density import density_on_plane

_COLORS = (panel.MODEL, "#1f6fb4", "#1b9e77", "#8e5bb5")
_DOTS = 1000


def draw(results: dict[str, Any], fits: dict[str, Any], axes: Any, of_residuals: bool) -> None:
    curves = []
    for (name, result), color in zip(results.items(), _COLORS, strict=False):
        words = f"{panel.shorten(name)}, {'rejected, ' * result.reject}p = {result.pvalue:.3g}"
        style = {"color": color, "linestyle": "--" if result.reject else "-"}
        curves.append((fits[name], panel.entry(words), style))
    fitting = not next(iter(results.values())).reject
    title = "The leading fits" if fitting else "None of these fits: the nearest families"

    shown = [fitted for fitted, _, _ in curves]
    if series := [each for each in curves if hasattr(each[0], "autocorrelations")]:
        _draw_lags(series, axes, title)
    elif shown[0].d > 1:
        _draw_columns(curves, axes, title)
    elif of_residuals:
        _draw_residuals(curves, axes, title)
    else:
        # Counts get a bar each, whichever family leads.
        reader = max(shown, key=lambda fitted: fitted.discrete)
        picture = plot_line.picture_of(reader, axes, shown)
        picture.draw_data(NEUTRAL)
        for fitted, words, style in curves:
            picture.draw_model(fitted, words, **style)
        picture.finish(title)


def _draw_lags(curves: list[Any], axes: Any, title: str) -> None:
    for series, words, style in curves:
        own = series.autocorrelations()[1][0]
        axes.plot(np.arange(1, len(own) + 1), own, marker=".", label=words, **style)
    axes.axhline(0, color=NEUTRAL, linewidth=0.8)
    panel.label(axes, title, "lag", "autocorrelation of the residuals")


def _draw_residuals(curves: list[Any], axes: Any, title: str) -> None:
    """Each row of a regression has its own distribution, so only the scores can be pooled."""
    for fitted, words, style in curves:
        if fitted.has_cdf:
            scores = np.sort(fitted.host_residuals())
            normal = ndtri((np.arange(len(scores)) + 0.5) / len(scores))
            axes.plot(normal, scores, label=words, **style)
    axes.axline((0, 0), slope=1, color=NEUTRAL, linewidth=0.8, label="a perfect fit")
    panel.label(axes, title, "quantiles of a perfect fit", "quantiles of the residuals")


def _draw_columns(curves: list[Any], axes: Any, title: str) -> None:
    first = curves[0][0]
    data = first.values[:, :2]
    limits = [panel.window(first, None, column) for column in (0, 1)]
    dots = data[:: 1 + len(data) // _DOTS]
    axes.scatter(*dots.T, s=9, alpha=0.55, linewidths=0, color=NEUTRAL, label="data")
    grid = plot_plane.mesh(limits, 80)
    for fitted, words, style in curves:
        if (density := _pair_density(fitted, grid)) is not None:
            line = {"colors": style["color"], "linestyles": style["linestyle"]}
            plot_plane.contours(axes, grid, density, (0.9,), **line)
            axes.plot([], [], label=words, **style)

    title += "\nEach contour holds 90% of what a fit puts in view"
    plot_plane.label_pair(first, axes, title, [0, 1], limits, panel.out_of_view(data, None, limits))


def _pair_density(fitted: Fit, grid: Any) -> Any:
    """Return the density of the first two columns: exact if there are no more, else from draws."""
    from scipy.ndimage import gaussian_filter

    exact = fitted.d == 2 and not fitted.discrete
    if exact and (density := density_on_plane(fitted, grid)) is not None:
        return density
    if (draws := fitted.draws(5 * panel.DRAWS)) is None:
        return None
    span = [(side.min(), side.max()) for side in (grid[..., 1], grid[..., 0])]
    return gaussian_filter(np.histogram2d(draws[:, 1], draws[:, 0], len(grid), span)[0], 2.0)
