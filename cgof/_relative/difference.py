"""The first model's discrepancy less the second's, and what can be said of its sign."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from cgof._arrays.summaries import without_skew


class LowerBound(NamedTuple):
    """The evidence that a quantity is above zero."""

    pvalue: float
    """One-sided."""
    low: float
    """Its lower confidence bound, which is wrong with chance α / 2."""


class Difference(NamedTuple):
    estimate: float
    above: LowerBound
    below: LowerBound
    """The bound of minus the difference."""
    warnings: tuple[str, ...] = ()


def student_bound(
    estimate: float, error: float, skewness: float, df: int, alpha: float
) -> LowerBound:
    """Bound a mean from below by T = estimate / error, given the estimate's own skewness γ.

    Where γ < 0, the rare low terms are often missing, and T is then too large. So T becomes
    T + γT²/3 + γ²T³/27 + γ/6 (Hall 1992). Where γ > 0 that would raise T, and is left out, since
    heavy tails that are symmetric give a sample such a skew too.
    """
    if not error > 0:
        return LowerBound(float(not estimate > 0), estimate)
    t, skew = estimate / error, min(skewness, 0.0)
    pvalue = stdtr(df, -(without_skew(t, skew) + skew / 6))
    quantile = -stdtrit(df, alpha / 2) - skew / 6
    root = np.cbrt(1 + skew * quantile)  # This inverts the cubic, also as γ goes to zero.
    return LowerBound(float(pvalue), float(estimate - error * 3 * quantile / (root**2 + root + 1)))
