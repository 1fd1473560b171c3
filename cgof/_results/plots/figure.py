"""Choose the picture of a result or a comparison, and the axes to draw it on."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cgof._results.fit import CovariateFit, Fit, PredictedFit
from cgof._results.plots import (
    panel,
    plot_calibration,
    plot_comparison,
    plot_finite,
    plot_line,
    plot_null,
    plot_plane,
    plot_qq,
    plot_residuals,
    plot_surface,
)
from cgof._results.report import Picture, Report

_PREMISE = "if the model were true"


def draw(result: Any, report: Report, axes: Any, kind: str | None) -> Any:
    pictures = report.pictures
    if not (kind is None or isinstance(kind, str)) or kind not in pictures:
        raise ValueError(f"kind must be one of {list(pictures)}, not {kind!r}.")
    with np.errstate(all="ignore"):
        return pictures[kind](result, report, axes)


def draw_comparison(results: dict[str, Any], axes: Any) -> Any:
    fits = {name: result._fit("plot") for name, result in results.items()}
    (axes,) = panels_for(axes, 1, (7.5, 4.8))
    with np.errstate(all="ignore"):
        of_residuals = any(each.pictures is not OF_VALUES for each in fits.values())
        plot_comparison.draw(results, fits, axes, of_residuals)
    return axes


def _draw_overview(result: Any, fitted: Fit, axes: Any) -> Any:
    panels = panels_for(axes, 3, (12, 4.6 if result.departure else 3.8))
    fit, witness, _ = panels
    if fitted.space != "box":
        (plot_finite if fitted.space == "finite" else plot_surface).draw(fitted, fit, witness)
    elif fitted.d == 1:
        plot_line.draw(fitted, fit, witness, result.alpha)
    else:
        plot_plane.draw(fitted, fit, witness)
    return beside_a_witness(result, panels)


def beside_a_witness(result: Any, panels: Any, premise: str = _PREMISE) -> Any:
    if not result.reject:  # The witness fills its panel however small it is.
        panels[1].title.set_text(f"{panels[1].get_title()}\n(this may be chance alone)")
    return _with_the_verdict(result, panels, premise)


def _with_the_verdict(result: Any, panels: Any, premise: str = _PREMISE) -> Any:
    plot_null.draw(result, panels[2], premise)
    panel.caption(panels[1], result.departure)
    return panels


def _draw_residual_overview(result: Any, fitted: Fit, axes: Any) -> Any:
    """Each row has its own distribution, so residuals take the place of the fit and the witness."""
    panels, residuals = panels_for(axes, 3, (12, 4.8)), fitted.host_residuals()
    binned = fitted.binned(1) if isinstance(fitted, CovariateFit) else []
    if not binned or binned[0].spreads is not None:
        plot_qq.draw(result, fitted, panels[0], plot_qq.in_normal_scores(fitted))
    else:
        plot_residuals.draw(panels[0], binned[0], residuals, result.alpha)
    if binned:
        plot_residuals.draw(panels[1], binned[-1], residuals, result.alpha)
    else:
        plot_residuals.draw_in_order(panels[1], residuals)
    return _with_the_verdict(result, panels)


def _draw_calibration(result: Any, fitted: PredictedFit, axes: Any) -> Any:
    panels = panels_for(axes, 3, (12, 4.8))
    plot_calibration.draw(panels[0], fitted.calibration(), result.alpha)
    plot_residuals.draw(panels[1], fitted.binned(1)[-1], fitted.host_residuals(), result.alpha)
    return _with_the_verdict(result, panels)


def _draw_residuals(result: Any, fitted: Fit, axes: Any) -> Any:
    residuals = fitted.host_residuals()
    if not isinstance(fitted, CovariateFit):
        panels = panels_for(axes, 1, (6, 3.8))
        plot_residuals.draw_in_order(panels[0], residuals)
        return panels
    binned = fitted.binned(2 if axes is None else max(0, np.size(axes) - 2))
    count = 1 + len(binned) if axes is None else max(2, np.size(axes))
    panels = panels_for(axes, count, (4 * count, 4.8))
    plot_qq.draw(result, fitted, panels[0], plot_qq.in_normal_scores(fitted))
    for each, table in zip(panels[1:], binned, strict=False):
        plot_residuals.draw(each, table, residuals, result.alpha)
    for spare in panels[1 + len(binned) :]:
        spare.set_axis_off()
    panel.caption(panels[1], result.departure)
    return panels


def _draw_qq(scale_of: Callable[[Fit], plot_qq.Scale], result: Any, fitted: Fit, axes: Any) -> Any:
    scale = scale_of(fitted)
    (axes,) = panels_for(axes, 1, (5.4, 5.4))
    plot_qq.draw(result, fitted, axes, scale)
    panel.caption(axes, result.departure)
    return axes


def panels_for(axes: Any, count: int, size: tuple[float, float]) -> Any:
    """Return an array of `count` axes: the caller's, or those of a new figure."""
    if axes is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("plot needs Matplotlib: pip install matplotlib") from error
        return pyplot.subplots(1, count, figsize=size, layout="constrained", squeeze=False)[1][0]
    panels = np.asarray(axes, dtype=object).ravel()
    if len(panels) != count or not all(hasattr(each, "fill_between") for each in panels):
        number = {1: "one", 2: "two", 3: "three"}.get(count, count)
        raise ValueError(
            f"axes must be {number} Matplotlib axes, as from "
            f"pyplot.subplots(1, {count})[1], or None; not {axes!r:.100}."
        )
    return panels


OF_VALUES: dict[str | None, Picture] = {
    None: _draw_overview,
    "qq": partial(_draw_qq, plot_qq.in_data_units),
    "residuals": _draw_residuals,
}
OF_RESIDUALS: dict[str | None, Picture] = OF_VALUES | {
    None: _draw_residual_overview,
    "qq": partial(_draw_qq, plot_qq.in_normal_scores),
}
OF_PREDICTIONS: dict[str | None, Picture] = OF_RESIDUALS | {None: _draw_calibration}
