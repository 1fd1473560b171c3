"""The limits at which a replicate is censored, so that it is observed as the data was."""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray
from cgof._data.frequencies import count_up_to, rows_to_record, tally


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

    hazard: HostArray
    """Minus the log of the chance that a limit is beyond each of the finite ones."""

    first: HostArray
    """For each row, the index of the first limit that it could have had."""

    censored: HostArray
    counts: HostArray
    origins: HostArray
    """From where each row's limit is measured."""

    @property
    def sides(self) -> tuple[bool, bool]:
        return self.side < 0, self.side > 0

    @classmethod
    def estimate(
        cls,
        values: HostArray,
        censored: HostArray,
        counts: HostArray,
        side: int,
        entries: HostArray,
    ) -> "RandomLimits":
        """No row can be censored before its entry."""
        values, entries, origins = side * values, side * entries, np.zeros(len(values))
        # A study ends at an age, or a time after entry. Whichever varies less is taken to be it.
        if np.isfinite(entries).all() and np.var((values - entries)[censored]) < np.var(
            values[censored]
        ):
            values, entries, origins = values - entries, entries - np.inf, entries
        limits, ending = tally(values[censored], counts[censored])
        # A row that was seen at a limit tells nothing about censoring there.
        entered = count_up_to(limits, np.minimum(entries, values), counts)
        beyond = entered - count_up_to(limits, values, counts)
        hazard = -np.cumsum(np.log(np.maximum(beyond / (beyond + ending), 1e-18)))
        first = np.searchsorted(limits, values)
        return cls(side, np.append(limits, np.inf), hazard, first, censored, counts, origins)

    def draw(
        self, rng: np.random.Generator, shape: tuple[int, int]
    ) -> tuple[HostArray | float, HostArray | float]:
        rows = rows_to_record(self.counts, rng, shape)
        first = self.first[rows]
        level = np.append(0.0, self.hazard)[first] - np.log1p(-rng.random(shape))
        drawn = np.maximum(first, np.searchsorted(self.hazard, level, side="right"))
        limits = self.origins[rows] + self.limits[np.where(self.censored[rows], first, drawn)]
        return (-np.inf, limits) if self.side > 0 else (-limits, np.inf)


def find_limits(
    low: HostArray,
    high: HostArray,
    counts: HostArray,
    row_limits: tuple[HostArray, HostArray] | None = None,
) -> FixedLimits | RandomLimits:
    """Work out from the rows `(low, high]` how they were censored. Not all of them may be."""
    left, right = np.isneginf(low), np.isposinf(high)
    seen = ~(left | right)
    lower, upper = high[left].max(initial=-np.inf), low[right].min(initial=np.inf)
    one_each = (high[left] == lower).all() and (low[right] == upper).all()
    if one_each and lower <= low[seen].min() and high[seen].max() <= upper:
        return FixedLimits(float(lower), float(upper))
    if left.any() and right.any():
        raise ValueError(
            "The data is censored on both sides, and not at one fixed limit on each, so it does "
            "not show which limits the other rows had. If the rows were inspected, give each one's "
            "times: Intervals(low, high, visits=...). Otherwise " + _one_limit(lower, upper)
        )
    lowest, highest = row_limits or (np.full(len(low), -np.inf), np.full(len(low), np.inf))
    if right.any():
        return RandomLimits.estimate(np.where(right, low, high), right, counts, 1, lowest)
    return RandomLimits.estimate(np.where(left, high, low), left, counts, -1, highest)


def _one_limit(lower: float, upper: float) -> str:
    if lower >= upper:
        return "test each group that shares its limits apart."
    return (
        f"censor every row at the highest of the lower limits, {lower:.10g}, and the lowest of the "
        f"upper ones, {upper:.10g}."
    )
