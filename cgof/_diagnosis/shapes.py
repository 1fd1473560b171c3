"""Tell the kinds of fault apart, by fitting a small model of each to the normal scores.

One fault sets off most of the test's views, so their p-values do not say which it is. Likelihoods
do, and they need no replicates, so the answer does not depend on the seed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cgof._arrays import HostArray
from cgof._diagnosis.fault import Cause
from cgof._discrepancies.normal_scores import LARGEST_SCORE
from cgof._results.quantiles import rough_quantiles

Cdf = Callable[[HostArray], HostArray]

PARAMETER_COST = 1.3
"""What a parameter must add to the log likelihood: about what a regression's Bayes factors ask."""

_STEP = 0.02
"""Scores are rounded to this share of their spread, so that equal ones can be counted together."""
_MOST_UNROUNDED = 2000
_OUTLIER_SCALE, _LEAST_OUTLIER = 5.0, 2.3
_OUTLIER_COST = 0.5
"""It is low, since the outliers' wide distribution wastes half its mass among the other rows."""
_FAR_SHIFT = 0.8
_GROSS_RATIO = 2.0
"""Gross outliers lie this many times further out than any other row."""
_LEAST_GROUP_SHARE, _FEWEST_IN_GROUP = 0.08, 6
_SIMPLER_SHARE, _SIMPLER_SLACK = 0.75, 3.5
"""A shift or a spread is the better story if it comes this near the gain of a richer shape."""
_ABSORBED = 0.7
"""Scores are narrow only for being off centre, if that makes up this share of their lack."""


class Shape(NamedTuple):
    kind: Cause
    gain: float
    """In log likelihood, over the standard normal."""
    evidence: float
    """That gain, less the cost of the parameters that the fit had not matched already."""
    params: HostArray
    """The location, the log of the scale, and then the kind's own."""


@dataclass(frozen=True)
class ScoreCounts:
    """Distinct intervals of normal scores, and how many observations lie in each."""

    low: HostArray
    high: HostArray
    counts: HostArray
    of_row: HostArray
    """The interval in which each row lies."""

    @classmethod
    def of(cls, low: HostArray, high: HostArray, counts: HostArray) -> "ScoreCounts":
        low, high = (np.clip(end, -LARGEST_SCORE, LARGEST_SCORE) for end in (low, high))
        middles = np.clip(0, low, high)
        step = _STEP * float(np.clip(np.ptp(rough_quantiles(middles, [0.1, 0.9])) / 2, 1e-4, 1))
        narrow, cell = high - low < step, np.floor((low + high) / 2 / step)
        if len(np.unique(low[~narrow])) > _MOST_UNROUNDED:
            low, high = step * np.round(low / step), step * np.round(high / step)
        if narrow.all() and np.ptp(cell) < len(cell):  # Counting is far quicker than sorting.
            places = (cell - cell.min()).astype(int)
            used = np.bincount(places) > 0
            cells, of_row = cell.min() + np.flatnonzero(used), (np.cumsum(used) - 1)[places]
            return cls(step * cells, step * (cells + 1), np.bincount(of_row, counts), of_row)
        ends = np.where(narrow, step * cell, low) + 1j * np.where(narrow, step * (cell + 1), high)
        distinct, of_row = np.unique(ends, return_inverse=True)
        return cls(distinct.real, distinct.imag, np.bincount(of_row, counts), of_row)

    def masses(
        self, loc: float, log_scale: float, cdf: Cdf = special.ndtr, skew: float = 0
    ) -> HostArray:
        """Return each interval's probability. The `cdf` must be symmetric about zero."""
        low, high = ((end - loc) * np.exp(-log_scale) for end in (self.low, self.high))
        if skew:
            low, high = _yeo_johnson(low, skew), _yeo_johnson(high, skew)
        # The lower tail keeps its digits.
        side = np.where(low + high > 0, -1.0, 1.0)
        return np.asarray(np.abs(cdf(side * high) - cdf(side * low)))

    def start(self) -> list[float]:
        """Return a location and a log scale that far rows cannot move."""
        nearest = np.clip(0, self.low, self.high)
        middles = np.clip((self.low + self.high) / 2, nearest - 0.5, nearest + 0.5)
        low, middle, high = np.quantile(
            middles, [0.16, 0.5, 0.84], weights=self.counts, method="inverted_cdf"
        )
        return [middle, np.log(max((high - low) / 2, np.median(self.high - self.low).clip(max=1)))]


def shapes_of(
    scores: ScoreCounts, has_two_modes: Callable[[HostArray], bool]
) -> tuple[list[Shape], Shape]:
    """Fit each smooth kind of fault, and then the kind in which a few rows are outliers."""
    start, masses = scores.start(), scores.masses
    shift = _fit(scores, Cause.SHIFT, lambda p: masses(p[0], 0), [[0.0]])
    spread = _fit(scores, Cause.SPREAD, lambda p: masses(*p), [[0.0, 0.0], start])
    loc, log_scale = spread.params
    # Each is a kind, its probabilities, its starts, and the bounds of its own parameters.
    richer: list[tuple[Any, ...]] = [
        (Cause.SKEW, lambda p: masses(p[0], p[1], skew=p[2]), [[*start, 0.1]], (-2, 2)),
        (
            Cause.HEAVY_TAILS,
            lambda p: masses(p[0], p[1], _student(p[2])),
            [[*start, 0.2]],
            (0.01, 1),
        ),
        (
            Cause.LIGHT_TAILS,
            lambda p: masses(p[0], p[1], _flat(p[2])),
            [[loc, log_scale + 0.5, 0.4]],
            (0.03, 0.5),
        ),
        (Cause.OUTLIERS, lambda p: np.add(*_with_outliers(scores, p)), [[*start, -4.0]], (-20, -2)),
    ]
    *shapes, outliers = (_fit(scores, *each) for each in richer)
    apart = [[loc, log_scale - 0.7, share, 3.4, 0.0] for share in (-1.5, 0.0, 1.5)]
    groups = _fit(
        scores, Cause.GROUPS, partial(_two_groups, scores), apart, (-3, 3), (0, 1e3), (-0.6, 0.6)
    )
    # Two normals can also imitate outliers, a skew or a flat top, which have their own names.
    least = max(_LEAST_GROUP_SHARE, _FEWEST_IN_GROUP / scores.counts.sum())
    if groups_of(groups.params)[0].min() >= least and has_two_modes(groups.params):
        # Its two further parameters are charged lightly, since it has passed that check too.
        shapes.append(groups._replace(gain=groups.gain - 2, evidence=groups.evidence - 0.7))

    paid, best = _cost_of(spread), max(each.gain for each in (spread, *shapes))
    outliers = outliers._replace(evidence=outliers.gain - _OUTLIER_COST - paid)
    if abs(start[0]) > max(_FAR_SHIFT, np.exp(start[1]), np.exp(log_scale)):
        # So far into the fit's tail, normal scores say little of the data's own shape.
        return [Shape(Cause.SHIFT, best, best, np.array(start[:1]))], outliers
    if loc**2 > _ABSORBED * -np.expm1(2 * log_scale) > 0:
        # A fit that cannot shift widens instead, which leaves the scores off centre and too narrow.
        spread = spread._replace(kind=Cause.SHIFT, params=np.array([loc / np.exp(log_scale)]))
    for simple in shift, spread:
        near = min(_SIMPLER_SHARE * best, best - _SIMPLER_SLACK)
        if simple.gain >= max(near, _SIMPLER_SLACK / 2):
            return [simple], outliers
    return [each._replace(evidence=each.evidence - paid) for each in shapes], outliers


def heap_evidence(scores: ScoreCounts, heaped: HostArray) -> float:
    """Fit an extra mass on one value. `heaped` counts the observations of it in each row."""
    inside = np.bincount(scores.of_row, heaped, len(scores.counts))
    counts = np.append(inside, scores.counts - inside)
    twice = ScoreCounts(np.tile(scores.low, 2), np.tile(scores.high, 2), counts, scores.of_row)
    extra, share = np.repeat([1.0, 0.0], len(inside)), inside.sum() / counts.sum() / 2

    def evidence(free_scale: bool) -> float:
        def masses(p: HostArray) -> HostArray:
            return np.asarray((1 - p[2]) * twice.masses(p[0], p[1] * free_scale) + p[2] * extra)

        return _fit(twice, Cause.HEAP, masses, [[0.0, 0.0, share]], (1e-6, 1 - 1e-6)).evidence

    spread = _fit(scores, Cause.SPREAD, lambda p: scores.masses(*p), [[0.0, 0.0]])
    return max(evidence(False), evidence(True) - max(PARAMETER_COST, _cost_of(spread)))


def outlying(scores: ScoreCounts, outliers: Shape) -> tuple[HostArray, bool]:
    """Flag the rows that are much likelier as outliers, and tell whether they are gross ones.

    Those distort the whole fit, and so may be flagged alone.
    """
    usual, wild = _with_outliers(scores, outliers.params)
    flags = (wild > 10 * usual) & (np.maximum(scores.low, -scores.high) > _LEAST_OUTLIER)
    distances = np.maximum(scores.low - outliers.params[0], outliers.params[0] - scores.high)
    order = np.argsort(-distances)[: flags.sum() + 1]
    steps = (distances[order[:-1]] > _GROSS_RATIO * distances[order[1:]]) & flags[order[:-1]]
    if steps.any():
        flags &= distances >= distances[order[:-1][steps][-1]]
    return flags[scores.of_row], bool(steps.any())


def _cost_of(spread: Shape) -> float:
    """A richer shape contains the spread, which is free only where the fit has matched it."""
    return max(min(spread.gain, _SIMPLER_SLACK), (1 / _SIMPLER_SHARE - 1) * spread.gain)


def _fit(
    scores: ScoreCounts,
    kind: Cause,
    masses: Callable[[HostArray], HostArray],
    starts: list[list[float]],
    *bounds: tuple[float, float],
) -> Shape:
    from scipy.optimize import minimize  # It is slow to import.

    n = scores.counts.sum()

    def loss(probabilities: HostArray) -> float:
        return -float(scores.counts @ np.log(np.fmax(probabilities, 1e-300))) / n

    limits = [(-LARGEST_SCORE, LARGEST_SCORE), (-12, 4), *bounds][: len(starts[0])]
    options = {"bounds": limits, "method": "L-BFGS-B", "options": {"ftol": 1e-3 / n, "maxiter": 60}}
    ends = [minimize(lambda p: loss(masses(p)), start, **options) for start in starts]
    best = min(ends, key=lambda end: end.fun)
    gain = n * (loss(scores.masses(0, 0)) - best.fun)
    return Shape(kind, gain, gain - PARAMETER_COST, best.x)


def _yeo_johnson(u: HostArray, skew: float) -> HostArray:
    """Pull in one side and stretch the other. A positive `skew` undoes a skew to the right."""
    side = np.sign(u)
    return np.asarray(side * special.boxcox1p(np.abs(u), 1 - side * skew))


def _student(inverse_df: float) -> Cdf:
    return lambda u: special.stdtr(1 / inverse_df, u)


def _flat(inverse_power: float) -> Cdf:
    """The density is exp(−|u|^power): normal at 2, and uniform in the limit."""

    def cdf(u: HostArray) -> HostArray:
        tail = special.gammaincc(inverse_power, np.abs(u) ** (1 / inverse_power)) / 2
        return np.where(u < 0, tail, 1 - tail)

    return cdf


def _with_outliers(scores: ScoreCounts, p: HostArray) -> tuple[HostArray, HostArray]:
    share, wide = special.expit(p[2]), p[1] + np.log(_OUTLIER_SCALE)
    wild = scores.masses(p[0], wide, lambda u: np.arctan2(1, -u) / np.pi)
    return (1 - share) * scores.masses(*p[:2]), share * wild


def groups_of(p: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    """Return the shares, the locations and the log scales of the lower group and the upper."""
    shares = special.expit(np.array([-p[2], p[2]]))
    gap = p[3] * np.exp(p[1])
    return shares, p[0] + gap * shares[::-1] * [-1, 1], p[1] + p[4] * np.array([-1, 1])


def _two_groups(scores: ScoreCounts, p: HostArray) -> HostArray:
    parts = zip(*groups_of(p), strict=True)
    return np.sum([share * scores.masses(loc, scale) for share, loc, scale in parts], axis=0)
