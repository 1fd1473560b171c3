"""One column as bars, with fitted models over them."""

from typing import Any, cast

import numpy as np

from cgof._arrays import HostArray
from cgof._data.figures import Figures
from cgof._data.line import LEAST_STEP
from cgof._data.reading import Reading
from cgof._execution.printable import count
from cgof._results.empirical import spread_evenly
from cgof._results.fit import Fit
from cgof._results.plots import panel
from cgof._results.plots.panel import DATA
from cgof._results.quantiles import Curve, has_counts, model_cdf, suits_log_scale

_MOST_BARS = 70
_ATOM_HEIGHT = 1.1
"""That of the stem for an atom, beside the tallest bar."""


class Histogram:
    """Bars that hold whole counts, cells or bins, and a stem for each point mass of the `models`.

    A mass has no density, so a stem has a scale of its own, on the right.
    """

    def __init__(self, fitted: Fit, axes: Any, models: list[Fit]) -> None:
        self.fitted, self.axes = fitted, axes
        self.draws = fitted.draws(panel.DRAWS)
        self.are_counts = has_counts(fitted)
        self.notes: list[str] = []
        self.peak = self.tallest = self.stem_scale = 1.0

        reading, values, counts = fitted.reading, fitted.points[:, 0], fitted.frequencies
        low, high = (reading.low, reading.high) if reading else (values, values)
        self.open_rows = np.isinf(high - low)
        self.in_bars = ~self.open_rows
        self.stems: dict[float, tuple[float, float, float]] = {}
        """For each atom, the ends of the cell that holds it, and the data's share there."""
        start, stop = panel.window(fitted, self.draws, 0)
        for atom in () if fitted.discrete else {atom for each in models for atom in each.atoms}:
            if (rows := ((low < atom) | (low == high)) & (low <= atom) & (atom <= high)).any():
                below = min(low[rows].min(), atom - max(abs(np.spacing(atom)), LEAST_STEP))
                self.stems[atom] = below, high[rows].max(), np.average(rows, weights=counts)
                self.in_bars &= ~rows
                if values.min() >= below and not rows.all():  # The bars begin beside the stem.
                    start = np.nextafter(high[rows].max(), np.inf)
        self.is_log = not self.stems and suits_log_scale(fitted)
        self.edges = _log_edges(fitted) if self.is_log else _bar_edges(fitted, start, stop)
        self.widths = np.diff(np.log10(self.edges) if self.is_log else self.edges)
        margin = 0.03 * np.ptp(self.edges)
        ends = [*self.edges, *(atom + side for atom in self.stems for side in (-margin, margin))]
        self.limits = min(ends), max(ends)

    def draw_data(self, color: str = DATA) -> None:
        values, counts = self.fitted.points[self.in_bars], self.fitted.frequencies
        heights = np.histogram(values[:, 0], self.edges, weights=counts[self.in_bars])[0]
        heights = heights / counts.sum()
        if (reading := self.fitted.reading) and reading.coarsening.heaps and self.in_bars.all():
            heights = np.diff(_without_heaps(reading, self.fitted.cdf, self.edges))
            self.notes.append("heaps at round numbers are spread out")
        self.shares, heights = heights, heights / self.widths
        # Counts stand apart, so that each is seen to be one value.
        apart = self.are_counts and np.diff(self.edges).max() == 1
        panel.bars(self.axes, heights, self.edges, 0.8 if apart else 1, color=color, label="data")
        self.peak = self.tallest = heights.max() or 1.0
        self.notes += panel.out_of_view(values, self.draws, [self.limits])
        if self.open_rows.any():
            hidden = count(int(counts @ self.open_rows), "observation")
            self.notes.append(f"{hidden} in an open-ended bin")
        if self.stems:
            scale = _ATOM_HEIGHT * self.tallest / max(share for *_, share in self.stems.values())
            self.stem_scale, self.peak = scale, _ATOM_HEIGHT * self.tallest
            right = self.axes.secondary_yaxis(
                "right", functions=(lambda y: y / scale, lambda p: p * scale)
            )
            right.set_ylabel(f"probability of {', '.join(f'{atom:g}' for atom in self.stems)}")
        for atom, (_, _, share) in self.stems.items():
            stem = {"color": color, "linewidth": 5, "solid_capstyle": "butt"}
            name = f"data at {atom:g}: {share:.0%}"
            self.axes.plot([atom, atom], [0, share * self.stem_scale], label=name, **stem)

    def draw_model(self, fitted: Fit, name: str, **style: Any) -> None:
        counts = self.are_counts
        grid = panel.grid(self.edges[0], self.edges[-1], whole=counts, log=self.is_log)
        heights = self._curve(fitted, grid)
        below = model_cdf(fitted, panel.DRAWS) if heights is None or self.stems else None
        if heights is not None:
            heights = np.where(np.isin(grid, list(self.stems)), np.nan, heights)
            heights = heights * grid * np.log(10) if self.is_log else heights
            marker = "." if counts and len(grid) <= _MOST_BARS else ""
            self.axes.plot(grid, heights, marker=marker, label=name, **style)
        elif below is not None:
            shares = np.diff(below(self.edges))
            for start, stop, _ in self.stems.values():
                shares -= np.diff(below(np.clip(self.edges, start, stop)))
            heights = shares / self.widths
            name += ", simulated" * (not fitted.has_cdf)
            self.axes.stairs(heights, self.edges, linewidth=1.5, label=name, **style)
        else:
            self.notes.append("no density or draws of the model")
            return
        # A pole of the density must not flatten the data.
        self.peak = max(self.peak, min(np.nan_to_num(heights).max(), 2.5 * self.tallest))
        for atom, (start, stop, _) in self.stems.items():
            assert below is not None
            share = np.diff(below(np.array([start, stop])))
            if (reading := self.fitted.reading) and (heaps := reading.coarsening.heaps):
                # Only some of the values near the atom are rounded so far as to land on it.
                cells = (np.ravel(each.ends(np.array([atom]))) for each in heaps.lattices)
                share = heaps.shares @ [np.diff(below(cell)) for cell in cells]
            dot = {"color": style["color"], "markerfacecolor": "none", "markeredgewidth": 1.5}
            words = f"{name.partition(',')[0]} at {atom:g}: {share[0]:.0%}"
            self.axes.plot([atom], share * self.stem_scale, "o", markersize=9, label=words, **dot)
            self.peak = max(self.peak, min(share[0] * self.stem_scale, 2.5 * self.tallest))

    def finish(self, title: str) -> None:
        discrete = self.are_counts
        top = (1.3 + 0.15 * len(self.notes)) * self.peak
        quantity = "probability" if discrete else "density"
        if self.is_log:
            panel.use_log_axis(self.axes, "x")
            quantity = "probability per factor of 10"
        self.axes.set(xlim=self.limits, ylim=(0, top))
        panel.label(self.axes, title, panel.column_name(self.fitted, 0), quantity, self.notes)
        if discrete and not self.is_log:
            self.axes.locator_params(axis="x", integer=True)

    def _curve(self, fitted: Fit, grid: HostArray) -> HostArray | None:
        """Return the model's height at each point, or None if it must be drawn bar by bar."""
        reading = fitted.reading
        if fitted.discrete and not self.are_counts:
            return None
        if self.is_log and self.widths.max() > 1.5 * self.widths.min():
            return None  # The first bars are single cells, which a log axis stretches.
        if self.are_counts and self.edges[0] < 0 < self.edges[1] - 1:
            return None  # A curve would miss or dwarf a mass at zero that shares its bar.
        if reading is None or not reading.coarsening.groups:
            return fitted.density(grid[:, None])  # type: ignore[no-any-return]
        lattice = reading.coarsening.lattice
        if self.are_counts and lattice:
            low, high = (lattice.edge(lattice.index(grid) + side) for side in (0, 1))
            return np.asarray(fitted.cdf(high) - fitted.cdf(low)) / lattice.step  # type: ignore[no-any-return]
        # A curve would seem to miss bars that are wide cells, even where their areas agree.
        wide = reading.coarsening.bins is not None or len(self.edges) < 10
        wide |= isinstance(lattice, Figures)
        return None if wide else fitted.density(grid[:, None])


def _without_heaps(reading: Reading, cdf: Curve, edges: HostArray) -> HostArray:
    """Return the share up to each edge, with each row spread over its cell.

    A cell around zero is filled as the fit fills it, since half of it may be impossible.
    """
    low, high, counts = reading.distinct_rows
    discrete, shares = reading.line.discrete, counts / counts.sum()
    points = np.floor(edges) if discrete else edges
    start, stop = cdf(low), cdf(high)
    zero = (low < 0) & (high >= 0) & (start < stop)
    within = (cdf(points)[:, None] - start[zero]) / (stop - start)[zero]
    others = spread_evenly(low[~zero], high[~zero], shares[~zero], points, discrete)
    return np.asarray(others * shares[~zero].sum() + np.clip(within, 0, 1) @ shares[zero])


def _bar_count(fitted: Fit) -> int:
    return int(np.clip(3.5 * fitted.frequencies.sum() ** (1 / 3), 8, _MOST_BARS))


def _log_edges(fitted: Fit) -> HostArray:
    """Return edges in even ratios, each moved to the nearest edge of a cell that it would cut."""
    low, high = (end[:, 0] for end in fitted.recorded_ends())
    reach = 0.5 * fitted.discrete * (low == high)
    seen = np.isfinite(high - low)
    low, high = (low - reach)[seen], (high + reach)[seen]
    edges = np.geomspace(low.min(), high.max(), _bar_count(fitted) + 1)
    order = np.argsort(low)
    cells = order[np.searchsorted(low[order], edges, side="right").clip(1) - 1]
    nearer = np.where(edges - low[cells] < high[cells] - edges, low[cells], high[cells])
    return np.unique(np.where(edges < high[cells], nearer, edges))


def _bar_edges(fitted: Fit, low: float, high: float) -> HostArray:
    values, coarsening = fitted.values[:, 0], fitted.reading and fitted.reading.coarsening
    if coarsening and coarsening.bins and not coarsening.bins.exact.any():
        bounds, (start, stop) = coarsening.bins.bounds, fitted.support(0)
        # Beyond the data's finite ends, a bar would seem to say that it has nothing there.
        ends = np.concatenate(fitted.recorded_ends())
        ends = ends[np.isfinite(ends)]
        first = ends.min() if np.isneginf(fitted.recorded_ends()[0]).any() else min(low, ends.min())
        last = ends.max() if np.isposinf(fitted.recorded_ends()[1]).any() else max(high, ends.max())
        bounds = bounds[(first <= bounds) & (bounds <= last)]
        if has_counts(fitted):
            return np.unique(np.clip(np.floor(bounds) + 0.5, start - 0.5, stop + 0.5))
        return np.unique(np.clip(bounds, start, stop))

    bars, edge = _bar_count(fitted), cast(Curve, np.asarray)
    if coarsening and (lattice := coarsening.lattice):
        first, last = lattice.cell(np.array([low + 1e-6 * lattice.step, high]))
        edge, cells = lattice.edge, last - first + 1
        if isinstance(lattice, Figures):  # A wide cell is a bar of its own.
            starts = lattice.cell(np.linspace(low, high, bars + 1))
            return np.unique(np.clip(edge(np.append(starts, last + 1)), *fitted.support(0)))
    elif has_counts(fitted) or (
        high - low >= 5 and np.abs(values).max() <= 1e12 and np.all(values == np.round(values))
    ):
        first, cells = np.ceil(low) - 0.5, np.floor(high) - np.ceil(low) + 1
    else:
        return np.unique(np.linspace(low, high, bars + 1))
    # Bars that held unequal numbers of cells would draw a comb that is not in the data.
    width = np.ceil(cells / (max(bars, _MOST_BARS // 2) if fitted.discrete else bars))
    if coarsening and coarsening.lattice and not fitted.discrete:
        # A pile at the data's limit must not seem to reach past it.
        ends = np.array([values.min(), values.max()])
        side = int(np.argmax([fitted.frequencies @ (values == end) for end in ends]))
        shift = (first - coarsening.lattice.cell(ends)[side] - side) % width
        first, cells = first - shift, cells + shift
    edges = edge(first + width * np.arange(np.ceil(cells / width) + 1))
    if has_counts(fitted):
        return np.asarray(edges)
    return np.unique(np.clip(edges, *fitted.support(0)))
