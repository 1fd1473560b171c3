"""The range of values in which the data's count is furthest from the fit's."""

from typing import NamedTuple

import numpy as np
from scipy.special import kl_div, ndtr

from cgof._arrays import HostArray
from cgof._discrepancies.normal_scores import Scores, row_moments
from cgof._discrepancies.score_views import LEVELS
from cgof._problems.observe import reading_of
from cgof._reports.scores import ScoreFitted
from cgof._results.text.numbers import expected_count, number

_LEAST_BEYOND = 0.1
"""A range is a tail if the fit has less than this share of its mass on one side of it."""


class WorstRange(NamedTuple):
    gist: str
    words: str
    ends: tuple[float, float]
    """The values of the rows at which it starts and stops."""
    seen: float
    expected: float
    is_inside: bool
    """Whether the fit goes on past both its ends, so that it is no tail."""


def worst_range(fitted: ScoreFitted) -> WorstRange | None:
    """Give the worst range of scores by the rows at its ends, with the counts seen and expected."""
    problem, reading = fitted.problem, reading_of(fitted.problem)
    low, high = fitted.row_scores()
    middle = row_moments(Scores(low, None if high is low else high))[0]
    least, most = problem.data.ends or (problem.data.values[:, 0] + 0.0,) * 2
    start, stop, too_many = _least_likely(fitted.excess, middle, reading.counts)
    known = ~reading.censored

    if too_many:
        within = (start < middle) & (middle <= stop)
        rows = within & known if (within & known).any() else within
        if not rows.any():
            return None
        a, b = least[rows].min(), most[rows].max()
        if a == b and (
            reading.counts @ rows > 1 or (low < high)[rows].any() or np.isfinite(stop - start)
        ):
            place, start, stop = f"of {number(a)}", low[rows].min(), high[rows].max()
        elif np.isinf(start) or np.isinf(a):
            place, start, stop = f"of {number(b)} or less", -np.inf, high[rows].max()
        elif np.isinf(stop) or np.isinf(b):
            place = (
                f"of {number(a)} or more" if (least == most)[rows].all() else f"above {number(a)}"
            )
            start, stop = low[rows].min(), np.inf
        else:
            place, start, stop = _between("from", a, "to", b), low[rows].min(), high[rows].max()
        inside = (start <= low) & (high <= stop)
    else:
        before, after = known & (middle <= start), known & (middle > stop)
        a, start = (end[before].max(initial=-np.inf) for end in (most, high))
        b, stop = (end[after].min(initial=np.inf) for end in (least, low))
        if np.isinf(a) and np.isinf(b):
            return None
        place = f"below {number(b)}" if np.isinf(a) else f"above {number(a)}"
        place = _between("between", a, "and", b) if np.isfinite(b - a) else place
        inside = (start <= low) & (high <= stop) & (start < high) & (low < stop)

    # A censored row that reaches into the range counts by its share there.
    partly = ~inside & (low < stop) & (high > start) & (low < high)
    overlap = _mass(np.maximum(low[partly], start), np.minimum(high[partly], stop))
    shares = overlap / _mass(low[partly], high[partly])
    seen = reading.counts @ inside + np.nansum(reading.counts[partly] * shares)
    expected = problem.n * float(_mass(np.array(start), np.array(stop)))
    if (seen > expected) != too_many:
        return None
    count = f"{'about ' * bool(partly.any())}{seen:,.0f}" if seen >= 0.5 else "none"
    gist = (
        f"too {'many' if too_many else 'few'} {'zeros' if place == 'of 0' else 'values ' + place}"
    )
    words = f"There are {gist}: {count}, where the fit expects {expected_count(expected)}."
    beyond = problem.n * ndtr(min(start, -stop))
    is_tail = np.isinf(stop - start) or (too_many and a < b and beyond < _LEAST_BEYOND * expected)
    return WorstRange(gist, words, (a, b), seen, expected, not is_tail)


def _least_likely(
    excess: HostArray, scores: HostArray, counts: HostArray
) -> tuple[float, float, bool]:
    """Return the scores between which the count is least likely, and whether it is too high."""
    levels, below = LEVELS, ndtr(LEVELS) + excess
    # A row beyond the levels has a range to itself.
    for extreme, inwards in (scores.min(), 1e-9), (scores.max(), -1e-9):
        if abs(extreme) > LEVELS[-1] + 0.1:
            place = np.searchsorted(levels, extreme)
            share = np.average(scores <= extreme + inwards, weights=counts)
            levels, below = (
                np.insert(levels, place, extreme + inwards),
                np.insert(below, place, share),
            )
    levels, below = np.r_[-np.inf, levels, np.inf], np.r_[0, below, 1]
    seen = np.maximum(below - below[:, None], 0)
    expected = _mass(*np.broadcast_arrays(levels[:, None], levels))
    deviance = np.where(expected > 0, kl_div(seen, np.maximum(expected, 1e-300)), 0)
    first, last = np.unravel_index(deviance.argmax(), deviance.shape)
    return levels[first], levels[last], bool(seen[first, last] > expected[first, last])


def _mass(low: HostArray, high: HostArray) -> HostArray:
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def _between(first: str, a: float, second: str, b: float) -> str:
    """Show two numbers with enough digits to tell how far apart they are."""
    if min(abs(a), abs(b)) >= 1e3 and b - a > 1:
        return f"{first} {number(round(a))} {second} {number(round(b))}"
    digits = 3 + int(np.clip(np.log10(max(abs(a), abs(b)) / (b - a or np.inf) + 1), 1, 12))
    return f"{first} {a:.{digits}g} {second} {b:.{digits}g}"
