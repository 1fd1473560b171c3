"""A regression's residuals against one covariate, in bins, with the bands that chance allows."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._results.fit import Binned
from cgof._results.plots import panel
from cgof._results.plots.bands import envelope
from cgof._results.plots.panel import DATA, MODEL, NEUTRAL
from cgof._results.quantiles import has_long_tail
from cgof._results.text.numbers import confidence

_MOST_POINTS = 1500
_RESIDUAL = "residual, in standard deviations"


def draw(axes: Any, binned: Binned, residuals: HostArray, alpha: float) -> None:
    apart = binned.levels is not None or len(binned.centres) < 3
    curves, quantity = [(binned.means, DATA, "mean")], "observed share less predicted"
    if binned.spreads is not None:
        _points(axes, binned, residuals)
        curves, quantity = [*curves, (binned.spreads, MODEL, "spread")], _RESIDUAL
    # A bin that the fit matches exactly varies by the solver's tolerance alone.
    bounds = envelope(np.hstack([table[1:] for table, _, _ in curves]), 1 - alpha, 1e-3)
    lows, highs = (np.split(each, len(curves)) for each in bounds)
    outside = []
    for (table, colour, name), low, high in zip(curves, lows, highs, strict=True):
        x, own, band = (
            binned.centres,
            table[0],
            {"color": colour, "label": f"{name} by chance"},
        )
        if apart:
            axes.vlines(x, low, high, alpha=0.3, linewidth=10, **band)
            axes.margins(x=0.15)
        else:
            axes.fill_between(x, low, high, alpha=0.2, linewidth=0, **band)
        style = {"color": colour, "markersize": 4, "label": f"{name} of a bin"}
        axes.plot(x, own, "o" if apart else "o-", **style)
        outside.extend(np.column_stack([x, own])[(own < low) | (own > high)])
    if outside:
        ring = {"color": "black", "fillstyle": "none", "markersize": 9}
        axes.plot(*np.transpose(outside), "o", label="beyond chance", **ring)
    axes.axhline(0, color="black", linewidth=0.6, label="no trend")
    if binned.levels is not None:
        names = [panel.shorten(binned.levels[int(code)]) for code in binned.centres]
        long = sum(map(len, names)) > 30
        axes.set_xticks(binned.centres, names, rotation=90 * long, parse_math=False)
    elif binned.values.min() > 0 and has_long_tail(binned.values):
        panel.use_log_axis(axes, "x")
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.4 * (high - low))  # Room for the legend.
    name = panel.shorten(binned.label)
    title = f"Residuals against {name}\n({confidence(alpha)} of true models stay in the bands)"
    panel.label(axes, title, name, quantity)
    axes.legend(loc="upper left", ncols=2, fontsize="x-small", framealpha=0.8, edgecolor="none")


def draw_in_order(axes: Any, residuals: HostArray) -> None:
    """With no covariates, the order of the rows is all that residuals can be set against."""
    rows = np.arange(len(residuals))[:: 1 + len(residuals) // _MOST_POINTS]
    axes.scatter(rows, residuals[rows], s=9, color=DATA, alpha=0.6, linewidths=0, label="one row")
    axes.axhline(0, color="black", linewidth=0.6, label="no trend")
    panel.label(axes, "Residuals in the order of the rows", "row", _RESIDUAL)


def _points(axes: Any, binned: Binned, residuals: HostArray) -> None:
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(residuals))[:_MOST_POINTS]
    x = binned.values[rows]
    if binned.levels is not None:
        x = x + rng.uniform(-0.2, 0.2, len(x))
    axes.scatter(x, residuals[rows], s=9, color=NEUTRAL, alpha=0.5, linewidths=0, label="one row")
