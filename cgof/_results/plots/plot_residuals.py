"""A regression's residuals against one covariate, in bins, with the bands that chance allows."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._results.fit import Binned
from cgof._results.plots import panel
from cgof._results.plots.panel import DATA, MODEL, NEUTRAL

_MOST_POINTS = 1500
_COVERAGE = 0.95


def draw(axes: Any, binned: Binned, residuals: HostArray) -> None:
    apart = binned.levels is not None or len(binned.centres) < 3
    if binned.spreads is None:
        _curve(axes, binned.centres, binned.means, DATA, apart, "mean of a bin")
        quantity = "observed share less predicted"
    else:
        _points(axes, binned, residuals)
        _curve(axes, binned.centres, binned.means, DATA, apart, "mean of a bin")
        _curve(axes, binned.centres, binned.spreads, MODEL, apart, "spread of a bin")
        quantity = "normal score"
    axes.axhline(0, color="black", linewidth=0.6)
    if binned.levels is not None:
        names = [panel.shorten(binned.levels[int(code)]) for code in binned.centres]
        long = sum(map(len, names)) > 30
        axes.set_xticks(binned.centres, names, rotation=90 * long, parse_math=False)
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.25 * (high - low))  # Room for the legend.
    name = panel.shorten(binned.label)
    title = f"Residuals against {name}\n({_COVERAGE:.0%} of true models stay in a band)"
    panel.label(axes, title, name, quantity)
    axes.legend(loc="upper left", ncols=2, fontsize="small", framealpha=0.8, edgecolor="none")


def draw_in_order(axes: Any, residuals: HostArray) -> None:
    """With no covariates, the order of the rows is all that residuals can be set against."""
    rows = np.arange(len(residuals))[:: 1 + len(residuals) // _MOST_POINTS]
    axes.scatter(rows, residuals[rows], s=9, color=DATA, alpha=0.6, linewidths=0)
    axes.axhline(0, color="black", linewidth=0.6)
    panel.label(axes, "Residuals in the order of the rows", "row", "normal score")


def _points(axes: Any, binned: Binned, residuals: HostArray) -> None:
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(residuals))[:_MOST_POINTS]
    x = binned.values[rows]
    if binned.levels is not None:
        x = x + rng.uniform(-0.2, 0.2, len(x))
    axes.scatter(x, residuals[rows], s=9, color=NEUTRAL, alpha=0.5, linewidths=0)


def _curve(axes: Any, x: HostArray, table: HostArray, colour: str, apart: bool, name: str) -> None:
    low, high = _band(table[1:])
    if apart:
        axes.vlines(x, low, high, color=colour, alpha=0.3, linewidth=14)
        axes.margins(x=0.15)
    else:
        axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, table[0], "o" if apart else "o-", color=colour, markersize=4, label=name)
    outside = (table[0] < low) | (table[0] > high)
    axes.plot(x[outside], table[0, outside], "o", color="black", fillstyle="none", markersize=9)


def _band(replicates: HostArray) -> tuple[HostArray, HostArray]:
    """Return limits within which most replicates stay in every bin at once."""
    replicates = replicates[np.isfinite(replicates).all(axis=1)]
    centre = replicates.mean(axis=0)
    # A bin that the fit matches exactly varies by the solver's tolerance alone.
    scale = np.maximum(replicates.std(axis=0), 1e-3)
    reach = max(1.0, np.quantile((np.abs(replicates - centre) / scale).max(axis=1), _COVERAGE))
    return centre - reach * scale, centre + reach * scale
