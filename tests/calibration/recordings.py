"""Ways in which true values come to be recorded. Each gives the arguments of `composite_test`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from cgof import Intervals, models


class Kind(NamedTuple):
    family: Any
    true: Any
    """A member of the family."""
    wrong: Any
    """A distribution that is none."""
    record: Callable[..., dict]
    """Takes the generator, a function that draws values, and the family."""


def figures(values, digits):
    unit = 10.0 ** (np.floor(np.log10(np.abs(values))) + 1 - digits)
    return np.round(np.round(values / unit) * unit, 12)


def heaped(rng, values, shares):
    steps = rng.choice(list(shares), size=values.shape, p=list(shares.values()))
    return steps * np.floor(values / steps + 0.5)


def inspected(lives, visits):
    """Return the visits around each life, from rows of times that are padded with NaN."""
    low = np.where(visits < lives[:, None], visits, 0).max(axis=1)
    return low, np.where(visits >= lives[:, None], visits, np.inf).min(axis=1)


def schedules(rng, n):
    visits = np.cumsum(rng.uniform(1, 4, (n, 12)), axis=1)
    return np.where(visits <= rng.uniform(8, 20, (n, 1)), visits, np.nan)


def late_entries(rng, draw):
    """Return as many lives as `draw` gives, each of which outlasted its own entry."""
    lives = np.concatenate([draw() for _ in range(4)])
    entries = rng.uniform(0, 8, len(lives))
    seen = np.flatnonzero(lives > entries)[: len(lives) // 4]
    return lives[seen], entries[seen]


def changed(change, **options):
    return lambda rng, draw, family: {"data": change(rng, draw()), "model": family, **options}


def tallied(rng, draw, family):
    values, counts = np.unique(np.round(draw()), return_counts=True)
    return {"data": values, "model": family, "frequencies": counts}


def printed(width, top):
    def classes(rng, values):
        low = np.minimum(width * (np.round(values) // width), top)
        return Intervals(low, np.where(low < top, low + width - 1, np.inf), closed="both")

    return changed(classes)


def once(rng, lives):
    return Intervals(*inspected(lives, rng.uniform(2, 18, (len(lives), 1))))


def visited(stopping):
    def intervals(rng, lives):
        visits = schedules(rng, len(lives))
        low, high = inspected(lives, visits)
        kept = visits <= (high[:, None] if stopping else np.inf)
        return Intervals(low, high, visits=np.where(kept, visits, np.nan))

    return changed(intervals)


def entered(end):
    def arguments(rng, draw, family):
        lives, entries = late_entries(rng, draw)
        ends = end(rng, entries)
        data = Intervals(np.minimum(lives, ends), np.where(lives <= ends, lives, np.inf))
        return {"data": data, "model": models.Truncated(family, low=entries)}

    return arguments


WIND = models.Weibull(), stats.weibull_min(2, scale=9), stats.gamma(3.2, scale=2.5)
LIFE = models.Weibull(), stats.weibull_min(2, scale=10), stats.lognorm(0.55, scale=8)
COUNT = models.NegativeBinomial(), stats.nbinom(4, 0.25), stats.randint(0, 24)


def normal(mean, sd):
    return models.Normal(), stats.norm(mean, sd), stats.skewnorm(3, mean - 1.16 * sd, 1.53 * sd)


KINDS = {
    "Knots, in tenths of m/s": Kind(*WIND, changed(lambda _, x: (0.5144 * x.round()).round(1))),
    "°F, in whole °C": Kind(*normal(60, 9), changed(lambda _, x: ((x.round() - 32) / 1.8).round())),
    "Two significant figures": Kind(*normal(100, 12), changed(lambda _, x: figures(x, 2))),
    "Heaps at fives": Kind(*normal(75, 12), changed(lambda r, x: heaped(r, x, {1: 0.6, 5: 0.4}))),
    "The same, `resolution=5`": Kind(
        *normal(75, 12), changed(lambda r, x: heaped(r, x, {1: 0.6, 5: 0.4}), resolution=5)
    ),
    "Heaps at fives and tens": Kind(
        *normal(75, 12), changed(lambda r, x: heaped(r, x, {1: 0.4, 5: 0.3, 10: 0.3}))
    ),
    "Counts, heaped at fives and tens": Kind(
        *COUNT, changed(lambda r, x: heaped(r, x, {1: 0.5, 5: 0.3, 10: 0.2}))
    ),
    "A frequency table": Kind(*normal(40, 3), tallied),
    "Printed classes of counts": Kind(*COUNT, printed(3, 21)),
    "Printed classes of measurements": Kind(*normal(50, 12), printed(5, 70)),
    "One inspection each": Kind(*LIFE, changed(once)),
    "Own visits": Kind(*LIFE, visited(stopping=False)),
    "Logs that stop at the failure": Kind(*LIFE, visited(stopping=True)),
    "Late entry": Kind(*LIFE, entered(lambda _, entries: np.inf)),
    "Late entry, followed for a time": Kind(
        *LIFE, entered(lambda r, entries: entries + r.uniform(4, 10, len(entries)))
    ),
    "Late entry, followed to an age": Kind(
        *LIFE, entered(lambda r, entries: r.uniform(8, 16, len(entries)))
    ),
}
