"""The limits at which a replicate is censored, so that it is observed as the data was."""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray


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

    @property
    def sides(self) -> tuple[bool, bool]:
        return self.side < 0, self.side > 0

    @classmethod
    def estimate(cls, values: HostArray, censored: HostArray, side: int) -> "RandomLimits":
        values = side * values
        limits, counts = np.unique(values[censored], return_counts=True)
        # A row that was seen at a limit tells nothing about censoring there.
        beyond = len(values) - np.searchsorted(np.sort(values), limits, side="right")
        survival = np.cumprod(beyond / (beyond + counts))
        first = np.searchsorted(limits, values)
        return cls(side, np.append(limits, np.inf), survival, first, censored)

    def draw(
        self, rng: np.random.Generator, shape: tuple[int, int]
    ) -> tuple[HostArray | float, HostArray | float]:
        """Draw a limit for each row, or for rows picked at random if fewer are asked for."""
        n = len(self.first)
        rows = slice(None) if shape[1] == n else rng.integers(n, size=shape)
        first = self.first[rows]
        level = np.append(1.0, self.survival)[first] * (1 - rng.random(shape))
        drawn = np.maximum(first, np.searchsorted(-self.survival, -level, side="right"))
        limits = self.limits[np.where(self.censored[rows], first, drawn)]
        return (-np.inf, limits) if self.side > 0 else (-limits, np.inf)


def find_limits(low: HostArray, high: HostArray) -> FixedLimits | RandomLimits:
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
        return RandomLimits.estimate(np.where(right, low, high), right, 1)
    return RandomLimits.estimate(np.where(left, high, low), left, -1)
