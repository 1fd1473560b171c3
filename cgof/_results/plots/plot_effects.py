"""The groups' effects against normal quantiles, with a band that holds a whole replicate."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from cgof._arrays import HostArray
from cgof._results.plots import panel
from cgof._results.plots.bands import envelope
from cgof._results.plots.figure import OF_RESIDUALS, panels_for
from cgof._results.plots.panel import DATA, MODEL

_BAND_REPLICATES = 400


def _draw_overview(result: Any, report: Any, axes: Any) -> Any:
    """A regression's panels, with the effects that stray furthest before the last."""
    panels, curves = panels_for(axes, 4, (16, 4.8)), report.effect_curves(_BAND_REPLICATES)
    OF_RESIDUALS[None](result, report, panels[[0, 1, 3]])
    name = max(curves, key=lambda name: np.var(curves[name][0] - np.nanmean(curves[name], axis=0)))
    _draw(panels[2], name, curves[name], result.alpha)
    return panels


def _draw_each(result: Any, report: Any, axes: Any) -> Any:
    curves = report.effect_curves(_BAND_REPLICATES)
    panels = panels_for(axes, len(curves), (4.8 * len(curves), 4.8))
    for each, (name, table) in zip(panels, curves.items(), strict=True):
        _draw(each, name, table, result.alpha)
    return panels


def _draw(axes: Any, name: str, curves: HostArray, alpha: float) -> None:
    across = ndtri((np.arange(curves.shape[1]) + 0.5) / curves.shape[1])
    panel.band(axes, across, envelope(curves[1:], 1 - alpha, 1e-3), alpha)
    axes.plot(
        across, np.nanmean(curves[1:], axis=0), color=MODEL, linewidth=1.2, label="fitted model"
    )
    axes.plot(across, curves[0], ".", color=DATA, label="one group")
    title = f"The groups' {panel.shorten(name)}"
    panel.label(axes, title, "normal quantiles", "effect, in standard deviations")


PICTURES = {**OF_RESIDUALS, None: _draw_overview, "effects": _draw_each}
