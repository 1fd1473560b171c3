"""Two samples side by side, where they differ, and the null distribution."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._results.plots import panel
from cgof._results.plots.column_pair import ColumnPairs
from cgof._results.plots.figure import beside_a_witness, panels_for
from cgof._results.plots.panel import DATA, MODEL, NEUTRAL
from cgof._results.plots.plot_plane import draw_heights, label_pair, mesh
from cgof._results.report import Picture

_DOTS, _COMPARED, _BINS = 1000, 10_000, 30
_SMOOTHED = "y less x, smoothed"


def _draw(result: Any, report: Any, axes: Any) -> Any:
    panels = panels_for(axes, 3, (12, 4.6 if result.departure else 3.8))
    rng = np.random.default_rng(0)
    x, y = (each.values[rng.permutation(each.n)[:_COMPARED]] for each in (report.x, report.y))
    (_draw_line if report.d == 1 else _draw_plane)(report, x, y, *panels[:2])
    return beside_a_witness(result, panels, "if they shared a distribution")


def _draw_line(report: Any, x: HostArray, y: HostArray, both: Any, witness: Any) -> None:
    low, high = panel.bulk(np.vstack([x, y])[:, 0])
    edges, grid = np.linspace(low, high, _BINS + 1), np.linspace(low, high, 200)
    for rows, name, color in (x, "x", DATA), (y, "y", MODEL):
        shares = np.histogram(rows, edges)[0] / len(rows)
        both.stairs(shares, edges, fill=True, alpha=0.45, color=color, label=name)
    name = panel.shorten(report.columns[0]) if report.columns else "value"
    panel.label(both, "The two samples", name, "share of the sample")
    witness.axhline(0, color=NEUTRAL, linewidth=0.8)
    witness.plot(grid, report.host_witness(grid[:, None]), color="black", linewidth=1.2)
    witness.set_yticks([0])
    panel.label(witness, "Where they differ", name, _SMOOTHED)


def _draw_plane(report: Any, x: HostArray, y: HostArray, both: Any, witness: Any) -> None:
    pairs = ColumnPairs(x, draws=y)
    pair = pairs.telling_pair()
    spans = [panel.bulk(np.concatenate([x[:, j], y[:, j]])) for j in pair]
    limits = [(low - (high - low) / 16, high + (high - low) / 16) for low, high in spans]
    for rows, name, color in (y, "y", MODEL), (x, "x", DATA):
        both.scatter(*rows[:_DOTS, pair].T, s=9, alpha=0.55, linewidths=0, color=color, label=name)
    grid = mesh(limits, 48)
    heights = report.host_witness(grid.reshape(-1, 2)) if report.d == 2 else None
    heights = pairs.witness(pair, grid) if heights is None else heights
    draw_heights(witness, grid, heights.reshape(grid.shape[:2]), _SMOOTHED)
    title = "The two samples" + f",\nin 2 of their {report.d:,} columns" * (report.d > 2)
    meaning = "Where they differ: red has more\nof y, blue has more of x"
    label_pair(report, both, title, pair, limits)
    label_pair(report, witness, meaning, pair, limits)


OF_TWO_SAMPLES: dict[str | None, Picture] = {None: _draw}
