"""What was predicted against what occurred: a reliability diagram, or the coverage of intervals."""

from typing import Any

import numpy as np

from cgof._results.fit import Calibration
from cgof._results.plots import panel
from cgof._results.plots.bands import envelope


def draw(axes: Any, curve: Calibration, alpha: float) -> None:
    order = np.argsort(curve.expected)
    x, table = curve.expected[order], np.asarray(curve.table)[:, order]
    band = np.clip(envelope(table[1:], 1 - alpha, 1e-4), 0, 1)
    panel.band(axes, x, band, alpha, linewidth=10 * bool(np.ptp(x) < 1e-9))
    axes.axline((x[0], x[0]), slope=1, color=panel.MODEL, linewidth=1.2, label="calibrated")
    axes.plot(x, table[0], "o-", color=panel.DATA, markersize=4, label="data")
    panel.label(axes, curve.title, curve.across, curve.up)
