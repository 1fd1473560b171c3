"""Say in words, and in the data's units, which way the data departs from the fit."""

import numpy as np
from scipy.special import ndtr

from cgof._arrays import HostArray
from cgof._discrepancies.normal_scores import Scores, nodes, row_moments
from cgof._discrepancies.score_views import LEVELS, skew
from cgof._results.record import Component
from cgof._scores.fitted import ScoreFitted
from cgof._scores.observe import reading_of

_CLEAR = 0.05
"""The p-value at which a moment is worth naming."""


def describe_departure(fitted: ScoreFitted, components: tuple[Component, ...]) -> str | None:
    sentences = [describe_shape(fitted, components)]
    if not fitted.problem.model._by_row:
        sentences.append(_describe_range(fitted))
    return " ".join(filter(None, sentences)) or None


def describe_shape(fitted: ScoreFitted, components: tuple[Component, ...]) -> str | None:
    """Name the moments that are clearly wrong."""
    clear = {view.name for view in components if view.pvalue <= _CLEAR}
    side = "right" if fitted.stein_residual() @ skew(nodes()) < 0 else "left"
    faults = {
        "skew": f"leans further to the {side}",
        "heavy tails": "has heavier tails",
        "light tails": "has lighter tails",
    }
    found = [words for name, words in faults.items() if name in clear]
    return f"The data {' and '.join(found)} than the fit." if found else None


def _describe_range(fitted: ScoreFitted) -> str | None:
    """Give the worst range of scores by the rows at its ends, with the counts seen and expected."""
    problem, reading = fitted.problem, reading_of(fitted.problem)
    start, stop, too_many = _worst_range(fitted.excess, problem.n)
    low, high = fitted.row_scores()
    middle = row_moments(Scores(low, None if high is low else high))[0]
    least, most = problem.data.ends or (problem.data.values[:, 0],) * 2
    known = ~reading.censored

    if too_many:
        within = (start < middle) & (middle <= stop)
        rows = within & known if (within & known).any() else within
        if not rows.any():
            return None
        a, b = least[rows].min(), most[rows].max()
        if a == b and (rows.sum() > 1 or (low < high)[rows].any() or np.isfinite(stop - start)):
            place, start, stop = f"of {a:.4g}", low[rows].min(), high[rows].max()
        elif np.isinf(start) or np.isinf(a):
            place, start, stop = f"of {b:.4g} or less", -np.inf, high[rows].max()
        elif np.isinf(stop) or np.isinf(b):
            place = f"of {a:.4g} or more" if (least == most)[rows].all() else f"above {a:.4g}"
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
        place = f"below {b:.4g}" if np.isinf(a) else f"above {a:.4g}"
        place = _between("between", a, "and", b) if np.isfinite(b - a) else place
        inside = (start <= low) & (high <= stop) & (start < high) & (low < stop)

    # A censored row that reaches into the range counts by its share there.
    partly = ~inside & (low < stop) & (high > start) & (low < high)
    overlap = _mass(np.maximum(low[partly], start), np.minimum(high[partly], stop))
    seen = inside.sum() + np.nansum(overlap / _mass(low[partly], high[partly]))
    expected = problem.n * float(_mass(np.array(start), np.array(stop)))
    if (seen > expected) != too_many:
        return None
    count = f"{'about ' * bool(partly.any())}{seen:,.0f}" if seen >= 0.5 else "none"
    usual = f"{expected:,.0f}" if expected >= 10 else f"{expected:.2g}"
    return (
        f"There are too {'many' if too_many else 'few'} values {place}: {count}, where the fit "
        f"expects {usual if expected >= 0.001 else 'none'}."
    )


def _worst_range(excess: HostArray, n: int) -> tuple[float, float, bool]:
    """Return the scores between which the data's share is furthest out among the replicates'."""
    levels = np.concatenate([[-np.inf], LEVELS, [np.inf]])
    table = np.pad(excess[np.isfinite(excess).all(axis=1)], ((0, 0), (1, 1)))
    products = table[1:].T @ table[1:] / max(1, len(table) - 1)
    variance = np.diag(products) + np.diag(products)[:, None] - 2 * products
    between = table[0] - table[0][:, None]
    # One row more or less is no news, however rare it is in that range.
    surprise = np.triu(np.abs(between) / np.sqrt(np.abs(variance) + 1 / n**2), 1)
    first, last = np.unravel_index(surprise.argmax(), surprise.shape)
    return levels[first], levels[last], bool(between[first, last] > 0)


def _mass(low: HostArray, high: HostArray) -> HostArray:
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def _between(first: str, a: float, second: str, b: float) -> str:
    """Show two numbers with enough digits to tell how far apart they are."""
    digits = 3 + int(np.clip(np.log10(max(abs(a), abs(b)) / (b - a or np.inf) + 1), 1, 12))
    return f"{first} {a:.{digits}g} {second} {b:.{digits}g}"
