"""Whether the data itself has two peaks, whatever a fitted curve says."""

import numpy as np

from cgof._results.empirical import pooled_cdf
from cgof._results.fit import Fit
from cgof._results.quantiles import suits_log_scale

DIP = 0.75
"""A gap is lower than this share of the peaks on both its sides."""
_WINDOWS = (4, 6, 9, 14, 20)
MOST_ROWS = 20_000


def has_two_peaks(fitted: Fit, standard_errors: float, on_a_circle: bool = False) -> bool:
    """Slide windows of a few widths over the values, and look for one that is low between two.

    Its count must fall short of both by so many `standard_errors`.
    """
    rows = slice(None, None, 1 + len(fitted.values) // MOST_ROWS)
    ends, counts = (
        np.hstack([end[rows] for end in fitted.recorded_ends()]),
        fitted.frequencies[rows],
    )
    ends = np.where(np.isfinite(ends), ends, fitted.values[rows])
    if fitted.discrete:
        ends = ends + np.array([-0.5, 0.5]) * (ends[:, :1] == ends[:, 1:])
    if suits_log_scale(fitted) and not on_a_circle:
        ends = np.log(ends)
    corners, shares = pooled_cdf(ends[:, 0], ends[:, 1], counts)
    span = fitted.support(0) if on_a_circle else np.interp([0.005, 0.995], shares, corners)
    for windows in _WINDOWS:
        edges = np.linspace(span[0], span[1], 4 * windows + 1)
        cells = counts.sum() * np.diff(np.interp(edges, corners, shares, left=0))
        seen = np.convolve(np.append(cells, cells[: 3 * on_a_circle]), np.ones(4), "valid")
        seen = np.roll(seen, -seen.argmin() * on_a_circle)
        peaks = np.minimum(np.maximum.accumulate(seen), np.maximum.accumulate(seen[::-1])[::-1])
        if ((seen < DIP * peaks) & (peaks - seen > standard_errors * np.sqrt(peaks + seen))).any():
            return True
    return False
