"""Whether a rejection rests on a reading of the data that the data itself cannot settle."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._data.frequencies import TALLY_DOUBT, looks_tallied
from cgof._data.lattice import ROUNDINGS, Lattice
from cgof._data.read import Data
from cgof._data.reading import Reading
from cgof._data.resolution import Rounding
from cgof._data.rounded import rounded_to
from cgof._engine.options import Resampling
from cgof._problems.problem import Problem
from cgof._recipes.choose import choose, estimate_of
from cgof._recipes.verdict import verdict
from cgof._reports.scores import log_likelihood
from cgof._results.record import Result
from cgof.models._adapters.statsmodels.means import refitted_as_means

Posed = Callable[[Rounding], AbstractContextManager[Problem]]

_LEAST_GAIN, _TRIAL_SHIFT = 0.5, 0.02
_FEWEST_AT_AN_END = 3
_MOST_REPORTING_LIMITS = 3


class OtherReading(NamedTuple):
    rounding: Rounding
    gain: float
    """How much likelier the data must be under it, as a logarithm, to be worth a test."""
    asked: str
    instead: str
    remedy: str


def with_other_readings(
    result: Result, problem: Problem, recorded: Rounding, posed: Posed, resampling: Resampling
) -> Result:
    """Add to a rejection each doubt about the recording, and each reading that the model passes."""
    warnings = [*result.warnings, *problem.doubts]
    if problem.reading is None or not result.normal_scores:
        return replace(result, warnings=tuple(warnings))
    passed, quiet = [], replace(resampling, progress=False, stops_early=True)
    for other in _other_readings(result, problem.data, problem.reading, recorded):
        least = -np.inf if result.log_likelihood is None else result.log_likelihood + other.gain
        # Under some readings the model cannot have produced the data.
        with suppress(ValueError), posed(other.rounding) as reread:
            if (likelihood := log_likelihood(reread, estimate_of(reread))) < least:
                continue
            second = verdict(reread, choose(reread, quiet.n_resamples), quiet)
            # A pass says nothing if the test was left with too few cells to reject.
            if not second.reject and set(second.warnings) <= set(result.warnings):
                passed.append((-likelihood, _passes_otherwise(result, second, *other[2:])))
    return replace(result, warnings=(*warnings, *(words for _, words in sorted(passed))))


def with_other_meanings(result: Result, data: object, test: Callable[[Any], Result]) -> Result:
    """Add to a rejection that the numbers given may be tallies, or the weights those of means."""
    if looks_tallied(data):
        return replace(result, warnings=(*result.warnings, TALLY_DOUBT))
    with suppress(ValueError):
        if (means := refitted_as_means(data)) is not None and not (second := test(means)).reject:
            warning = _passes_otherwise(
                result,
                second,
                "freq_weights as the numbers of equal rows",
                "rows that are each the mean of that many values",
                "fit with var_weights in place of freq_weights",
            )
            return replace(result, warnings=(warning, *result.warnings))
    return result


def _passes_otherwise(result: Result, second: Result, asked: str, instead: str, remedy: str) -> str:
    return (
        f"The rejection may come from reading {asked}. Read as {instead}, it does not reject "
        f"{result.model} (p = {second.pvalue:.3g}). If that is how it was recorded, {remedy}."
    )


def _other_readings(
    result: Result, data: Data, reading: Reading, recorded: Rounding
) -> Iterator[OtherReading]:
    if reading.rounding and recorded.steps is None:
        # By Pinsker's inequality, to close a gap between the CDFs gains at least 2n·gap².
        gap = result.misfit.low if result.misfit else 0.0
        needed = max(_LEAST_GAIN, 2 * (result.n_observations - result.n_censored) * gap**2)
        gains = _most_gains(result._fitted, reading, recorded.direction)
        for direction in [each for each in gains if not gains[each] < needed]:
            yield OtherReading(
                replace(recorded, direction=direction),
                needed,
                f"the data as {reading.description}",
                rounded_to(Lattice(reading.resolution, rounding=direction)),
                f'pass rounding="{direction}"',
            )
    if data.visits is None:
        yield from _open_ends(data, reading, recorded)
        yield from _lower_detection_limit(reading, recorded)


def _most_gains(fitted: Any, reading: Reading, direction: str) -> dict[str, float]:
    """Bound what each other direction of rounding can add to the log likelihood, with no new fit.

    The maximised likelihood is near concave in a shift of the cells, and in the variance of a blur,
    so it lies below its tangent. And its slope is that at the fitted parameters, held still.
    """
    others = [each for each in ROUNDINGS if each != direction]
    # It has a kink where a cell's end meets the end of the support.
    if not fitted.problem.model.is_continuous or reading.coarsening.bins or direction != "nearest":
        return dict.fromkeys(others, np.inf)
    shift = _TRIAL_SHIFT * np.where(reading.censored, 0.0, reading.high - reading.low)
    below, here, above = (
        fitted.cell_logs(reading.low + side * shift, reading.high + side * shift)
        for side in (-1, 0, 1)
    )
    slope = reading.counts @ (above - below) / (2 * _TRIAL_SHIFT)
    gains = {each: slope * (ROUNDINGS[direction] - ROUNDINGS[each]) for each in others}
    # An even error over one cell has the variance 1/12, and adds half that times the curvature.
    bend = reading.counts @ (np.expm1(above - here) + np.expm1(below - here)) / _TRIAL_SHIFT**2
    return gains | {"difference": gains["difference"] + bend / 24}


def _open_ends(data: Data, reading: Reading, recorded: Rounding) -> Iterator[OtherReading]:
    """The last class may hold all that lies beyond it, and so may the first."""
    low, high = data.ends or (data.values[:, 0],) * 2
    line, are_exact = (
        reading.line,
        reading.coarsening.bins is None and not reading.coarsening.censors,
    )
    for side, end, words in (1, high, "or more"), (-1, low, "or less"):
        rows = side * end == (side * end).max()
        is_open = (
            reading.high >= line.high
            if side > 0
            else line.starts_above(reading.low - line.discrete)
        )
        if data.counts @ rows < _FEWEST_AT_AN_END or is_open[rows].all() or rows.all():
            continue
        value = (low if side > 0 else high)[rows][0]
        name = (
            f"{value:.10g}"
            if low[rows][0] == high[rows][0]
            else f"the {'last' if side > 0 else 'first'} class"
        )
        opened = f"np.where(x == {value:.10g}, {'-' * (side < 0)}np.inf, x)"
        ends = f"x, {opened}" if side > 0 else f"{opened}, x"
        remedy = f'pass cgof.Intervals({ends}, closed="both")'
        if not are_exact:
            remedy = f"give those rows {'high=' if side > 0 else 'low=-'}np.inf"
            remedy += ', with closed="both"' * bool(low[rows][0] == high[rows][0])
        yield OtherReading(
            replace(recorded, reread=partial(_opened, side)),
            # A density and a probability cannot be compared.
            3.0 if line.discrete or (reading.low < reading.high)[rows].all() else -np.inf,
            f"{name} as it stands",
            f'"{value:.10g} {words}"',
            remedy,
        )


def _opened(side: int, data: Data) -> Data:
    low, high = data.ends or (data.values[:, 0],) * 2
    rows = high == high.max() if side > 0 else low == low.min()
    closed = "both" if (low == high)[rows].all() else data.closed
    ends = (low, np.where(rows, np.inf, high)) if side > 0 else (np.where(rows, -np.inf, low), high)
    return replace(data, ends=ends, closed=closed)


def _lower_detection_limit(reading: Reading, recorded: Rounding) -> Iterator[OtherReading]:
    """A laboratory may write "<1" for what it cannot detect, and report 0.6 when it can."""
    below, seen = np.isneginf(reading.low), ~reading.censored
    if not (below.any() and seen.any()):
        return
    limits, least = np.unique(reading.high[below]), float(reading.low[seen].min())
    if len(limits) <= _MOST_REPORTING_LIMITS and 0 < least < limits[-1]:
        yield OtherReading(
            replace(recorded, reread=partial(_lowered, below, least)),
            -np.inf,
            f"a censored row as any value up to {limits[-1]:.10g}, when some of those are reported",
            f"below a detection limit of about {least:.3g}, which is under the reporting limit",
            "give the censored rows the detection limit as their high",
        )


def _lowered(rows: HostArray, limit: float, data: Data) -> Data:
    assert data.ends is not None
    low, high = data.ends
    return replace(data, ends=(low, np.where(rows, np.minimum(high, limit), high)))
