"""When enough replicates have been drawn (after Besag and Clifford 1991, and Gandy 2009).

Of N replicates, the number that reach the data is binomial, with the p-value of endless replicates
as its chance. So a count in a far tail of Binomial(N, level) puts that p-value on one side of the
level. docs/calibration/stopping.md has what this costs in power.
"""

import math

import numpy as np
from scipy.special import bdtr, bdtrc

from cgof._arrays import HostArray

MOST_RESAMPLES = 99_999
_FIRST_LOOK = 50
_RISK = 0.01
"""The chance at one look of stopping on the wrong side, for a p-value that equals the level."""


def resamples_at_most(alpha: float) -> int:
    """Return enough that 50 lie beyond the threshold, as they do by default."""
    return min(max(999, math.ceil(50 / alpha) - 1), MOST_RESAMPLES)


def looks_before(limit: int) -> list[int]:
    """Return 49, 99, 199, ..., as far as half the limit."""
    return [(_FIRST_LOOK << k) - 1 for k in range(((limit + 1) // _FIRST_LOOK).bit_length() - 1)]


def is_above(reached: HostArray, drawn: HostArray, level: float) -> HostArray:
    """Tell whether so many of the replicates reached the data that its p-value exceeds `level`."""
    return np.asarray((reached > 0) & (bdtrc(reached - 1, drawn, level) <= _RISK))


def is_below(reached: HostArray, drawn: HostArray, level: float) -> HostArray:
    return np.asarray(bdtr(reached, drawn, level) <= _RISK)


def is_clear(statistics: HostArray, combined: HostArray, alpha: float) -> bool:
    """Tell whether more replicates would leave the verdict as it is. Row 0 is the data's."""
    drawn, failed = np.asarray(len(combined) - 1), np.isinf(combined).sum()
    reached = np.sum(combined[1:] >= combined[0])
    if is_below(reached, drawn, alpha):
        return True
    # Few replicates understate a misfit that one view of many sees. With 30 independent views, to
    # stop while the data led one of them cost 6 points of power.
    leads = np.any(np.sum(statistics[1:] >= statistics[0], axis=0) == failed)
    # Too many failures are an error, and a few replicates cannot show that they are too many.
    often_fails = failed > 0 and 1 + failed > alpha * len(combined)
    return not (leads or often_fails) and bool(is_above(reached - failed, drawn - failed, alpha))
