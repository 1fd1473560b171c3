"""Work out from one column's rows, and from where a model has mass, how the rows were recorded."""

from dataclasses import replace

import numpy as np

from cgof._arrays import HostArray
from cgof._data import classes
from cgof._data.bins import align_ends, find_bins
from cgof._data.censoring import FixedLimits, find_limits
from cgof._data.coarsening import Coarsening
from cgof._data.heaps import Candidates
from cgof._data.line import Line
from cgof._data.read import Data
from cgof._data.reading import Reading
from cgof._data.resolution import Rounding
from cgof._data.rounded import Rounded, directed, read_rounded, rounded_to
from cgof._data.visits import ONLY_THE_ENDS, Visits, lists_only_the_ends, opened_at_the_start

Ends = tuple[HostArray, HostArray]


def read_column(data: Data, line: Line, rounding: Rounding) -> Reading:
    data = data if rounding.reread is None else rounding.reread(data)
    if data.ends is None:
        rounded = read_rounded(data, 0, rounding, line)
        values = rounded.middles(data.values[:, 0])
        reading = _grouped(data, (values, values), line, rounded, Coarsening())
    else:
        reading = _read_intervals(data, line, rounding)
    if reading.resolution:
        reading = replace(reading, rounding=rounding.direction)
    elif line.discrete:
        reading = replace(reading, resolution=rounding.step_of(data, 0) or 0.0)
    return reading if line.row_limits is None else _within_own_limits(data, reading)


def _read_intervals(data: Data, line: Line, rounding: Rounding) -> Reading:
    assert data.ends is not None
    (low, high), rounded = _right_closed(data, line, rounding)
    if data.visits is not None:
        low = opened_at_the_start(data, low, line)
        return _inspected(data, (low, high), line, data.visits)
    failed = np.isfinite(high)
    if (low[failed] == 0).all() and (high[failed] > 0).all() and len(np.unique(high[failed])) > 1:
        # Each row was inspected once. Its life began at zero, wherever the model's support does.
        low = np.where(failed, -np.inf, low)
    low, high = _open_at_the_edges(low, high, line)
    exact, seen = low == high, np.isfinite(high - low)
    if not seen.any():
        _check_both_sides(low, high)
        return _inspected(data, (low, high), line, np.where(np.isinf(low), high, low)[:, None])
    if rounded.lattice is not None and exact.any():
        low[exact] = high[exact] = _inside_limits(rounded, low, high, exact)
    limits = find_limits(low, high, data.counts, line.row_limits)
    fixed = (limits.lower, limits.upper) if isinstance(limits, FixedLimits) else (-np.inf,) * 2
    bins = find_bins(low[seen], high[seen], fixed) if (seen & ~exact).any() else None
    if bins is not None and data.closed != "both":
        rounded = replace(rounded, warnings=rounded.warnings + classes.gaps_warning(*data.ends))
    elif data.closed == "right" and np.isfinite(fixed[1]) and (line.discrete or rounded.lattice):
        doubt = classes.open_class_doubt(data.values[exact, 0], fixed[1], rounded.lattice)
        rounded = replace(rounded, doubts=rounded.doubts + doubt)
    return _grouped(data, (low, high), line, rounded, Coarsening(bins=bins, limits=limits))


def _right_closed(data: Data, line: Line, rounding: Rounding) -> tuple[Ends, Rounded]:
    """Return the rows as `(low, high]`, and how those that are exact were rounded."""
    assert data.ends is not None
    low, high = data.ends if data.visits is not None else align_ends(*data.ends, data.resolution)
    exact, step = low == high, rounding.step_of(data, 0)
    if data.closed == "both" and (np.isfinite(high - low) & ~exact).any():
        lattice = classes.printed_step(low, high, step)
        if line.discrete and (step or 1) <= 1:
            return (np.ceil(low) - 1, high), Rounded()
        if lattice is not None:
            lattice = directed(lattice, rounding.direction, line)
            words = f"classes of values {rounded_to(lattice)}"
            return classes.cells_from_to(low, high, lattice), Rounded(None, words, lattice)
    if step and not exact.any():
        raise ValueError(
            f"resolution={step:g} applies to exact values, but every row is an interval "
            "already. Leave resolution at its default."
        )
    rows = np.flatnonzero(exact)
    rounded = read_rounded(data, 0, rounding, line, rows) if len(rows) else Rounded()
    if data.closed == "left":
        return classes.from_left_closed(low, high, line), rounded
    if data.closed == "both" and rounded.recorded_on is not None:
        start, stop = classes.cells_from_to(low, high, rounded.recorded_on)
        return (np.where(exact, low, start), np.where(exact, high, stop)), rounded
    if data.closed == "both":
        return (classes.from_left_closed(low, high, line)[0], high), rounded
    return (low, high), rounded


def _grouped(data: Data, ends: Ends, line: Line, rounded: Rounded, rest: Coarsening) -> Reading:
    """Put each row with equal ends, which hold a true value, in its cell."""
    coarsening = replace(rest, lattice=rounded.lattice, heaps=rounded.heaps)
    if (recorded := rounded.recorded_on) and recorded.rounding == "difference":
        coarsening = replace(coarsening, blur=recorded.step)
    (low, high), exact = ends, ends[0] == ends[1]

    def in_place(start: HostArray, stop: HostArray) -> Ends:
        start, stop = coarsening.within_limits(start, stop)
        return np.where(exact, start, low), np.where(exact, stop, high)

    values, lattice = np.where(exact, low, 0.0), rounded.lattice or rounded.recorded_on
    reading = Reading(
        *(in_place(*rounded.lattice.ends(values)) if rounded.lattice else ends),
        line,
        coarsening,
        resolution=lattice.step if lattice else 0.0,
        description=rounded.description,
        warnings=rounded.warnings,
        doubts=rounded.doubts,
        frequencies=data.frequencies,
    )
    if rounded.heaps is None:
        return reading
    start, stop, chances = rounded.candidates(values)
    start, stop = in_place(start, stop)
    lowest, highest = line.row_limits or line[:2]
    possible = (chances > 0) & (start < stop) & (start < highest) & (stop >= lowest)
    chances = np.where(possible | ~possible.any(axis=0), chances, 0.0)
    chances = np.where(exact, chances / chances.sum(axis=0), rounded.heaps.shares[:, None])
    return reading.with_candidates(Candidates(start, stop, chances))


def _inspected(data: Data, ends: Ends, line: Line, times: HostArray) -> Reading:
    visits = Visits.of(times, ends[1], data.counts)
    return Reading(
        *ends,
        line,
        Coarsening(visits=visits),
        description=visits.description,
        warnings=(ONLY_THE_ENDS,) * lists_only_the_ends(times, *ends),
        frequencies=data.frequencies,
    )


def _check_both_sides(low: HostArray, high: HostArray) -> None:
    if np.isinf(low).all() or np.isinf(high).all():
        raise ValueError(
            f"Every row is censored on the {'left' if np.isinf(low).all() else 'right'}, so the "
            "likelihood has no maximum and there is nothing to test. The test needs some rows "
            "that are exact, in bins, or on the other side of their limits."
        )


def _inside_limits(
    rounded: Rounded, low: HostArray, high: HostArray, exact: HostArray
) -> HostArray:
    """Return a true value for each rounded row, on the uncensored side of a limit in its cell."""
    lattice, middles = rounded.lattice, rounded.middles(low[exact])
    assert lattice is not None
    lower, upper = high[np.isinf(low)].max(initial=-np.inf), low[np.isinf(high)].min(initial=np.inf)
    inside = np.clip(middles, lower + 1e-6 * lattice.step, upper)
    start, stop = lattice.ends(middles)
    slack = 1e-6 * lattice.step
    return np.where((start + slack < inside) & (inside < stop - slack), inside, middles)


def _open_at_the_edges(low: HostArray, high: HostArray, line: Line) -> Ends:
    """Make censored rows of those that reach an end of the support, unless they are just bins."""
    bounded = (low < high) & np.isfinite(low) & np.isfinite(high)
    first, last = bounded & line.starts_above(low), bounded & (high >= line.high)
    last &= ~first
    has_bins = (bounded & ~first & ~last).any()
    if (
        has_bins
        and first.any()
        and high[first].max() <= min(high.min(), low[~first & (high < np.inf)].min())
    ):
        first = np.zeros_like(first)
    if (
        has_bins
        and last.any()
        and low[last].min() >= max(low.max(), high[~last & (low > -np.inf)].max())
    ):
        last = np.zeros_like(last)
    return np.where(first, -np.inf, low), np.where(last, np.inf, high)


def _within_own_limits(data: Data, reading: Reading) -> Reading:
    """Refuse a row that its own limits rule out, and move an exact one off a limit."""
    assert reading.line.row_limits is not None
    (lowest, highest), line = reading.line.row_limits, reading.line
    low, high, exact = reading.low, reading.high, reading.low == reading.high
    outside = (high < lowest) | (low > highest)
    outside |= ~exact & ((low == highest) | ((high == lowest) & (not line.discrete)))
    outside |= (
        np.isinf(high) & np.isfinite(low) & (low < lowest - max(line.discrete, reading.resolution))
    )
    if (outside := outside & ~np.isin(data.values[:, 0], line.atoms)).any():
        row = int(outside.argmax())
        start, stop = (end[row] for end in data.ends or (data.values[:, 0],) * 2)
        what = f"value {start:.10g}" if start == stop else f"interval ({start:g}, {stop:g}]"
        raise ValueError(
            f"The {what} in row {data.input_row(row)} is outside that row's own limits, from "
            f"{lowest[row]:.10g} to {highest[row]:.10g}, so it could not have been seen. Correct "
            "the row, or check that the limits are in the order and the units of the data."
        )
    on_limit = exact & line.is_on_an_end(low, slice(None)) & (not line.discrete)
    if not on_limit.any():
        return reading
    # Its normal score would be infinite. It goes half as far in as the nearest other row is.
    room = np.minimum(low - lowest, highest - low)
    inwards = np.where(low == lowest, 0.5, -0.5) * room[room > 0].min(initial=1.0)
    inwards = np.where(on_limit, np.clip(inwards, lowest - low, (highest - low) / 2), 0.0)
    return replace(reading, low=reading.low + inwards, high=reading.high + inwards)
