"""The bins that all rows share."""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray

_MOST_BINS = 100_000


@dataclass(frozen=True)
class Bins:
    """A partition of the line into cells `(low, high]`, in some of which values stay exact."""

    bounds: HostArray
    """The edges in order, from minus infinity to infinity."""

    exact: HostArray
    """A flag for each cell."""

    def cell(self, values: HostArray) -> HostArray:
        """Return the k for which each value lies in `(edge(k), edge(k + 1)]`."""
        return np.searchsorted(self.bounds[1:-1], values)

    def edge(self, cell: HostArray) -> HostArray:
        return self.bounds[np.clip(cell, 0, len(self.bounds) - 1).astype(int)]


def align_ends(low: HostArray, high: HostArray, precision: float) -> tuple[HostArray, HostArray]:
    """Make ends equal that differ by float error alone, as 0.2 + 0.05 and 0.3 - 0.05 do."""
    wide, widths = low < high, high - low
    bounded = wide & np.isfinite(widths)
    if not bounded.any():
        return low, high
    ends = np.unique(np.concatenate([low[wide], high[wide]]))
    ends = ends[np.isfinite(ends)]
    narrowest = widths[bounded].min()
    tolerance = np.clip(8 * precision * np.abs(ends[1:]), 1e-6 * narrowest, 0.1 * narrowest)
    kept = ends[np.append(True, np.diff(ends) > tolerance)]

    def aligned(end: HostArray) -> HostArray:
        return np.where(wide & np.isfinite(end), kept[np.searchsorted(kept, end, "right") - 1], end)

    return aligned(low), aligned(high)


def find_bins(low: HostArray, high: HostArray, limits: tuple[float, float]) -> Bins:
    """Complete the bins of the uncensored rows `(low, high]` to a partition of the line."""
    points = np.sort(low[low == high])
    # Complex numbers sort by their real part first, and much faster than rows do.
    bins = np.unique(low[low < high] + 1j * high[low < high])
    starts, stops = bins.real, bins.imag
    if (overlaps := stops[:-1] > starts[1:]).any():
        i = int(overlaps.argmax())
        raise _overlap(starts[i], stops[i], f"({starts[i + 1]:g}, {stops[i + 1]:g}]")
    before = np.searchsorted(points, starts, side="right")
    if (holding := np.searchsorted(points, stops, side="left") > before).any():
        i = int(holding.argmax())
        raise _overlap(starts[i], stops[i], f"the exact value {points[before[i]]:g}")

    bounds = np.unique(np.concatenate([[-np.inf, np.inf], starts, stops, limits]))
    gaps = ~np.isin(bounds[:-1], starts)
    if len(points):
        return Bins(bounds, gaps)
    bounds = np.union1d(bounds, _cuts(bounds, gaps))
    return Bins(bounds, np.zeros(len(bounds) - 1, dtype=bool))


def _cuts(bounds: HostArray, gaps: HostArray) -> HostArray:
    """Cut each gap and tail into bins as wide as those beside it.

    Were it one wide bin, the replicates would often be coarser than the data, which by
    construction never falls in a gap, and a true model would be rejected too often.
    """
    widths = np.diff(bounds)
    usual = np.interp(np.arange(len(widths)), np.flatnonzero(~gaps), np.log(widths[~gaps]))
    inner = np.flatnonzero(gaps & np.isfinite(widths))
    pieces = np.rint(widths[inner] / np.exp(usual[inner]))
    pieces = np.clip(pieces, 1, max(2, _MOST_BINS // max(1, len(inner)))).astype(int)
    cuts = [
        np.linspace(bounds[i], bounds[i + 1], k + 1)[1:-1]
        for i, k in zip(inner, pieces, strict=True)
    ]
    # Each tail is cut for as far again as the bins reach.
    steps = np.arange(1, min(_MOST_BINS, len(widths) + pieces.sum()))
    return np.concatenate(
        [bounds[1] - np.exp(usual[0]) * steps, *cuts, bounds[-2] + np.exp(usual[-1]) * steps]
    )


def _overlap(start: float, stop: float, other: str) -> ValueError:
    return ValueError(
        f"The interval ({start:g}, {stop:g}] overlaps {other}. That hides how each row was "
        "observed, so no replicate can be observed in the same way. If the rows were inspected, "
        "give each one's times: Intervals(low, high, visits=...). If they were rounded, pass the "
        "recorded values themselves. Otherwise test each group that shares its bins apart."
    )
