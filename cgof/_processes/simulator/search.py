"""Search a simulator's bounds for a better start, by the cross-entropy method (Rubinstein 1999).

A chaotic model's fit has many local minima, and a rejection from the wrong one means nothing.
"""

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.mean_features import Aspect
from cgof._discrepancies.yardstick import Yardstick
from cgof._fitting.rescue.guesses import random_starts, ranked_guesses
from cgof._processes.simulator.draws import Simulator

# The least that found the chaotic windows of a logistic map, from starts all over its range.
_MEMBERS, _ROUNDS, _BEST = 64, 4, 8
_DATA_ROWS, _MEMBER_ROWS = 2000, 100
_STEPS, _LAGS = 25, 4
_FAR = 3.0
"""A gap between medians, in spreads, or a ratio of spreads, that no sampling error explains."""


def is_far(simulator: Simulator, x: HostArray, theta: HostArray) -> bool:
    """Tell whether the member's draws lie elsewhere, or on another scale, in most columns."""
    if len(draws := simulator.draws(theta, np.random.default_rng(0), _MEMBER_ROWS)) < 2:
        return True
    (low, middle, high), (least, centre, most) = (
        np.quantile(rows[:_DATA_ROWS], [0.1, 0.5, 0.9], axis=0) for rows in (x, draws)
    )
    narrow, wide = np.sort([high - low, most - least], axis=0) / 2.56
    apart = (np.abs(middle - centre) > _FAR * narrow) | (wide > _FAR * narrow)
    return bool(np.mean(apart & (high > low)) > 0.5)


def better_start(
    simulator: Simulator, x: HostArray, theta: HostArray, rng: np.random.Generator
) -> HostArray | None:
    """Return a member whose features are clearly nearer to the data's than those of θ, if any."""
    model, rows = simulator.model, rng.permutation(x)[:_DATA_ROWS]
    yardstick = Yardstick.of(rows, [Aspect.PAIRS, Aspect.TRIPLES])
    target, is_log = yardstick(rows[None])[0], model.coordinates.logarithmic

    def misfits(members: HostArray) -> HostArray:
        seed = int(rng.integers(2**63))
        means = np.array([simulator.means(yardstick, each, seed, _MEMBER_ROWS) for each in members])
        # The logarithm lets a member that matches some features lead one that matches none.
        sizes = np.log1p(min(len(rows), _MEMBER_ROWS) * (means - target) ** 2).mean(axis=1)
        return np.asarray(np.nan_to_num(sizes, nan=np.inf))

    # A bounded θ is a logit, so these reach all but the last few percent of its range.
    reach = np.where(is_log, 3.5, np.maximum(np.abs(theta), 1.0))
    centre, ranges = np.where(is_log, model.start[0], theta), model.start_ranges
    members = random_starts(model.coordinates, centre, lambda: reach / 2, ranges, rng, 2 * _MEMBERS)
    if is_far(simulator, rows, theta):  # The start was written with no thought of the data's units.
        members = np.vstack(
            [members, ranked_guesses(is_log, rows, theta[None], misfits, rng)[:_BEST]]
        )
    members = np.vstack([members, _by_quantiles(simulator, rows, theta, rng)])
    for _ in range(_ROUNDS):
        best = members[np.argsort(misfits(members))[:_BEST]]
        noise = rng.normal(size=(_MEMBERS - _BEST, len(theta))) * best.std(axis=0) / 2
        members = np.vstack([best, noise + np.resize(best, noise.shape)])
    ours, theirs = np.mean([misfits(np.array([theta, best[0]])) for _ in range(4)], axis=0)
    return best[0] if theirs < 0.9 * ours else None


def _by_quantiles(
    simulator: Simulator, x: HostArray, theta: HostArray, rng: np.random.Generator
) -> HostArray:
    """Match the columns' medians, spreads and correlations, by least squares with common noise.

    Random guesses cannot place many parameters at once, and the test's own features are bounded,
    so they say little of a member that is far off.
    """
    from scipy.optimize import least_squares  # It is slow to import.

    seed, is_log = int(rng.integers(2**63)), simulator.model.coordinates.logarithmic
    unit = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)

    def summaries(rows: HostArray) -> HostArray:
        low, middle, high = np.quantile(rows / unit, [0.1, 0.5, 0.9], axis=0)
        spread = (high - low) / 2.56 + 1e-3
        z = np.tanh((rows / unit - middle) / (2 * spread))
        products = [4 * (z[:, k:] * z[:, :-k]).mean(axis=0) for k in range(1, _LAGS + 1)]
        return np.concatenate([middle, np.log(spread), *products])

    def gaps(member: HostArray) -> HostArray:
        draws = simulator.draws(member, np.random.default_rng(seed), 4 * _MEMBER_ROWS)
        return summaries(draws) - target if len(draws) > 1 else np.full_like(target, 1e6)

    def slopes(member: HostArray) -> HostArray:
        widths, here = 0.05 * np.where(is_log, 1.0, np.abs(member) + 0.1), gaps(member)
        return np.array([gaps(member + step) - here for step in np.diag(widths)]).T / widths

    target = summaries(x)
    return np.asarray(least_squares(gaps, theta, slopes, max_nfev=_STEPS, ftol=1e-3).x)
