"""The limits at which a replicate is censored, so that it is observed as the data was."""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray
from cgof._data.frequencies import rows_to_record, tally


@dataclass(frozen=True)
class FixedLimits:
    """Every row is censored below one value, above another, or both."""

    lower: float = -np.inf
    upper: float = np.inf

    @property
    def sides(self) -> tuple[bool, bool]:
        """Whether rows may be censored on the left, and on the right."""
        return self.lower > -np.inf, self.upper < np.inf

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> tuple[float, float]:
        return self.lower, self.upper


@dataclass(frozen=True)
class RandomLimits:
    """Davison and Hinkley's conditional bootstrap, for limits on one side that differ by row.

    A censored row keeps its limit. Any other row's limit lay beyond its value, and is drawn from
    the Kaplan-Meier estimate of the limits' distribution, given that.
    """

    side: int
    """1 for censoring on the right. For -1, the left, all values here are negated."""

    limits: HostArray
    """The distinct limits in order, and then infinity, which takes the mass that is left over."""

    survival: HostArray
    """The chance that a limit is beyond each of the finite ones."""

    first: HostArray
    """For each row, the index of the first limit that it could have had."""

    censored: HostArray
    counts: HostArray

    @property
    def sides(self) -> tuple[bool, bool]:
        return self.side < 0, self.side > 0

    @classmethod
    def estimate(
        cls, values: HostArray, censored: HostArray, counts: HostArray, side: int
    ) -> "RandomLimits":
        values = side * values
        limits, ending = tally(values[censored], counts[censored])
        # A row that was seen at a limit tells nothing about censoring there.
        beyond = _count_above(limits, values, counts)
        survival = np.cumprod(beyond / (beyond + ending))
        first = np.searchsorted(limits, values)
        return cls(side, np.append(limits, np.inf), survival, first, censored, counts)

    def draw(
        self, rng: np.random.Generator, shape: tuple[int, int]
    ) -> tuple[HostArray | float, HostArray | float]:
        rows = rows_to_record(self.counts, rng, shape)
        first = self.first[rows]
        level = np.append(1.0, self.survival)[first] * (1 - rng.random(shape))
        drawn = np.maximum(first, np.searchsorted(-self.survival, -level, side="right"))
        limits = self.limits[np.where(self.censored[rows], first, drawn)]
        return (-np.inf, limits) if self.side > 0 else (-limits, np.inf)


def _count_above(points: HostArray, values: HostArray, counts: HostArray) -> HostArray:
    order = np.argsort(values)
    below = np.cumulative_sum(counts[order], include_initial=True)
    return np.asarray(below[-1] - below[np.searchsorted(values[order], points, side="right")])


def find_limits(low: HostArray, high: HostArray, counts: HostArray) -> FixedLimits | RandomLimits:
    """Work out from the rows `(low, high]` how they were censored."""
    left, right = np.isneginf(low), np.isposinf(high)
    seen = ~(left | right)
    if not seen.any():
        raise ValueError(
            "Every row is censored, so nothing shows how a row would have been recorded had it "
            "fallen on the other side of its limit. The test needs some exact values, or bins "
            "with two ends inside the model's support."
        )
    lower, upper = high[left].max(initial=-np.inf), low[right].min(initial=np.inf)
    one_each = (high[left] == lower).all() and (low[right] == upper).all()
    if one_each and lower <= low[seen].min() and high[seen].max() <= upper:
        return FixedLimits(float(lower), float(upper))
    if left.any() and right.any():
        raise ValueError(
            "The data is censored on both sides, and not at one fixed limit on each, so it does "
            "not show which limits the other rows had. Censor every row at the highest of the "
            f"lower limits, {lower:g}, and the lowest of the upper ones, {upper:g}."
        )
    if right.any():
        return RandomLimits.estimate(np.where(right, low, high), right, counts, 1)
    return RandomLimits.estimate(np.where(left, high, low), left, counts, -1)
