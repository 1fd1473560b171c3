"""Compare two densities by the mean of δ = log q₂(x) − log q₁(x) over the rows (Vuong 1989).

It estimates KL(P ‖ q₁) − KL(P ‖ q₂), for the data's distribution P.
"""

import numpy as np
from scipy.special import bdtrc

from cgof._arrays import HostArray
from cgof._relative.difference import Difference, LowerBound, student_bound

_CAPPED = np.array([0, 1, 3, 10, 30, 100])
"""How many of the largest δ may be capped, up to a tenth of the rows."""


def log_density_difference(gains: HostArray, alpha: float, nested: bool) -> Difference:
    """`gains` holds δ, which is NaN for a row that is impossible under both models.

    `nested` says that one model's support lies within the other's.
    """
    first, second = (int(np.sum(gains == end)) for end in (np.inf, -np.inf))
    both, warnings = int(np.isnan(gains).sum()), tuple[str, ...]()
    if first or second or both:
        warnings = (
            f"Of {len(gains):,} rows, {first + both:,} are impossible under the first model and "
            f"{second + both:,} under the second"
            + f"; the {both:,} that neither allows are left out" * bool(both)
            + '. One such row outweighs all the rest. To judge the rest, use discrepancy="mmd".',
        )
    if len(gains) - both < 2:
        raise ValueError(f"{warnings[0]}")
    gains = np.sort(gains[~np.isnan(gains)])
    estimate = float(np.inf * (first - second) if first or second else gains.mean())
    above, below = (_bound(each, alpha, nested) for each in (gains, -gains[::-1]))
    return Difference(estimate, above, below, warnings)


def _bound(gains: HostArray, alpha: float, nested: bool) -> LowerBound:
    """Bound the mean of sorted values from below."""
    n, wins, losses = len(gains), np.sum(gains == np.inf), np.sum(gains == -np.inf)
    # Each model may rule out rows that the other allows, and then only their counts can be set
    # against each other: a sign test.
    pvalue = 0.0 if nested and wins and not losses else float(bdtrc(wins - 1, wins + losses, 0.5))
    bounds = [LowerBound(pvalue, np.inf if pvalue <= alpha / 2 else -np.inf)]
    if not losses:
        # One huge δ would swell the standard error as much as the mean. A cap only lowers the
        # mean, so each cap gives a valid bound, and they are so alike that the best is one too.
        caps = gains[: n - wins][::-1][_CAPPED[min(n - wins, n / 10) > _CAPPED]]
        bounds += [_bound_of_finite(np.minimum(gains, cap), alpha) for cap in caps]
    return LowerBound(min(each.pvalue for each in bounds), max(each.low for each in bounds))


def _bound_of_finite(gains: HostArray, alpha: float) -> LowerBound:
    n, mean, spread = len(gains), gains.mean(), gains.std(ddof=1)
    # A sample that lacks the rare low terms lacks their skew too, so take one standard error off.
    skewness = (np.mean(((gains - mean) / spread) ** 3) - np.sqrt(6 / n)) / np.sqrt(n)
    pvalue, low = student_bound(mean, spread / np.sqrt(n), skewness, n - 1, alpha)
    # If the first model is right, the likelihood ratio passes 1 / p with a chance of at most p
    # (Markov's inequality). That holds where the spread says nothing: where a rare outcome has not
    # occurred, or the models differ only by rounding.
    return LowerBound(max(pvalue, np.exp(-n * mean)), min(low, mean + np.log(alpha / 2) / n))
