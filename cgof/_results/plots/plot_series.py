"""A series' residuals in time, their autocorrelations and their shape, against the replicates'."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from cgof._arrays import HostArray
from cgof._results.plots import panel
from cgof._results.plots.bands import envelope
from cgof._results.plots.figure import panels_for
from cgof._results.plots.panel import DATA, MODEL
from cgof._results.report import Picture

_LEAST_SPREAD = 1e-3


class SeriesPictures(Protocol):
    """Each table of curves has the data's in its first row, and then the replicates'."""

    def subject(self, column: int) -> str: ...

    def in_time(self) -> tuple[int, Any, HostArray]:
        """Return the most suspect column, the times, and its residuals."""

    def autocorrelations(self) -> tuple[int, HostArray]: ...

    def quantiles(self) -> tuple[int, HostArray]: ...


def _draw_in_time(result: Any, series: SeriesPictures, axes: Any) -> None:
    column, times, residuals = series.in_time()
    axes.plot(times, residuals, color=DATA, linewidth=0.7)
    axes.axhline(residuals.mean(), color="black", linewidth=0.6)
    axes.tick_params(axis="x", labelrotation=30 * (times.dtype.kind not in "iuf"))
    panel.label(axes, panel.verdict_title(result), "time", series.subject(column))


def _draw_lags(result: Any, series: SeriesPictures, axes: Any) -> None:
    column, curves = series.autocorrelations()
    lags, own = np.arange(1, curves.shape[1] + 1), curves[0]
    axes.vlines(lags, 0, own, color=DATA, linewidth=1)
    axes.axhline(0, color="black", linewidth=0.6)
    _against_band(result, axes, lags, curves)
    axes.set_ylim(top=np.dot(axes.get_ylim(), [-0.3, 1.3]))  # Room for the legend.
    panel.label(axes, f"Autocorrelations of {series.subject(column)}", "lag")


def _draw_qq(result: Any, series: SeriesPictures, axes: Any) -> None:
    column, curves = series.quantiles()
    if not curves.size:
        panel.label(axes, "Two values have no shape apart from their mean", "")
        axes.set_axis_off()
        return
    typical = np.median(curves[1:], axis=0)
    axes.plot(typical, typical, color=MODEL, linewidth=1.2, label="fitted model")
    _against_band(result, axes, typical, curves)
    labels = "quantiles of the replicates", "quantiles of the data, in standard deviations"
    panel.label(axes, f"Shape of {series.subject(column)}", *labels)


def _against_band(result: Any, axes: Any, across: HostArray, curves: HostArray) -> None:
    low, high = envelope(curves[1:], 1 - result.alpha, _LEAST_SPREAD)
    panel.band(axes, across, (low, high), result.alpha)
    axes.plot(across, curves[0], ".", color=DATA, label="data")
    if (beyond := (curves[0] < low) | (curves[0] > high)).any():
        ring = {"color": "black", "fillstyle": "none", "label": "beyond chance"}
        axes.plot(across[beyond], curves[0, beyond], "o", **ring)


def _draw(parts: tuple[Callable[..., None], ...], result: Any, series: Any, axes: Any) -> Any:
    panels = panels_for(axes, len(parts), (1.5 + 3.8 * len(parts), 4.6))
    for part, each in zip(parts, panels, strict=True):
        part(result, series, each)
    panel.caption(panels[len(parts) // 2], result.departure)
    return panels


_overview = partial(_draw, (_draw_in_time, _draw_lags, _draw_qq))
OF_SERIES: dict[str | None, Picture] = {
    None: _overview,
    "qq": lambda *given: _draw((_draw_qq,), *given)[0],
    "residuals": _overview,
}
