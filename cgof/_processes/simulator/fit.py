"""Fit a simulator by the simulated method of moments (McFadden 1989), on the test's own features.

Let r be the data's mean features less the model's, and J their Jacobian in θ. The fit solves
Wᵀr = 0 by Newton's steps, δ = (WᵀJ)⁻¹Wᵀr, so that a replicate's one step imitates it exactly.

J comes from differences over a few standard errors, which suit a black box or a chaotic model,
whose derivatives are noise. W is a second, independent estimate of J. With one estimate for both,
its noise would be squared, and would shorten every step.
"""

from dataclasses import dataclass, replace

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.mean_features import Aspect
from cgof._discrepancies.yardstick import Yardstick
from cgof._processes.simulator.draws import Simulator

_REACH = 3.0
"""The standard errors to each side over which J is taken. Fewer leave it noisy, more bend it."""
# The data sets behind each difference, at first and at the end. At the end, their noise adds under
# 1% to a replicate's variance for each parameter.
_ROUGH_SETS, _FINE_SETS = 2, 12
_ROUGH_ROUNDS, _FINE_ROUNDS = 14, 3
FEWEST_DRAWS, _GROUPS = 2000, 24
_LARGEST_MOVE = 1.0
"""In a logarithm or a logit."""
_DAMPING, _SHARPEST_CUT = 0.01, 0.1
_DAMPINGS, _NOISY_RISE = (0.0, 0.05, 0.5, 5.0, 50.0), 1.1
_PATIENCE, _SLIGHT_GAIN = 6, 0.05


@dataclass(frozen=True)
class Linearised:
    """The model's mean features near one θ. A step δ leads to θ + δ·axes."""

    theta: HostArray
    axes: HostArray
    yardstick: Yardstick
    means: HostArray
    n_draws: int
    """Those behind the means."""
    jacobian: HostArray
    """`(p, k)`"""
    weights: HostArray
    gram: HostArray
    unit: float = 1.0
    """The variance of one row's δ along a direction, times the `gram` there. It would be 1 if no
    two features were correlated."""

    def step(self, gaps: HostArray, damping: float = 0.0) -> HostArray:
        gram = self.gram + damping * self.gram.diagonal().sum() * np.eye(p := len(self.gram)) / max(
            p, 1
        )
        return np.asarray(np.linalg.solve(gram, self.weights @ gaps.T).T)


def linearise(
    simulator: Simulator,
    theta: HostArray,
    axes: HostArray,
    n: int,
    rng: np.random.Generator,
    is_rough: bool = False,
) -> Linearised | None:
    """Return None if the simulator fails at θ."""
    sets, p = _ROUGH_SETS if is_rough else _FINE_SETS, len(axes)
    wanted = max(FEWEST_DRAWS // (1 + 2 * is_rough), 2 * simulator.d * (2 - is_rough))
    if 2 * len(draws := simulator.draws(theta, rng, wanted)) <= wanted:
        return None
    yardstick = Yardstick.of(draws, [Aspect.TRIPLES] * is_rough)
    n_draws = max(2 * sets * simulator.rows, 2 * n if is_rough else 4 * n, wanted)
    means = simulator.means(yardstick, theta, int(rng.integers(2**63)), n_draws)

    def differences(yardstick: Yardstick) -> tuple[HostArray, HostArray]:
        count, seed = max(sets * simulator.rows, 50 * sets), int(rng.integers(2**63))
        moves = np.vstack([np.zeros(p), axes, -axes])
        values = np.array([simulator.means(yardstick, theta + m, seed, count) for m in moves])
        ahead, behind = np.split(values[1:] - values[0], 2)
        # An axis at whose end the simulator fails is left still.
        return np.nan_to_num((ahead - behind) / 2), np.nan_to_num((ahead + behind) / 2)

    jacobian, weights = np.zeros((2, p, len(means)))
    gram = _DAMPING * _REACH**2 / simulator.rows * np.eye(p)
    if p:
        # The triples are many and dear, and would add little to a fit.
        widths = [len(spread) for spread in yardstick.spreads]
        matched = np.repeat([each is not Aspect.TRIPLES for each in yardstick.aspects], widths)
        jacobian, bends = differences(yardstick)
        second, more_bends = differences(yardstick.without(Aspect.TRIPLES))
        noise = _noise(jacobian[:, matched], second)
        weights[:, matched] = second * np.maximum(1 - 2 * noise / (second**2 + 1e-300), 0)
        # Noise must not cancel the damping, which would let a step be of any length.
        products = weights @ jacobian.T
        sizes, turn = np.linalg.eigh((products + products.T) / 2)
        gram += products - 2 * (turn * np.minimum(sizes, 0)) @ turn.T
        # An axis with more bend than slope, as along a ridge of equal fits, is held short.
        products = bends[:, matched] * more_bends - 9 * _noise(bends[:, matched], more_bends)
        bend = _REACH * np.sqrt(np.maximum(products, 0).sum(axis=1) / simulator.rows)
        gram += np.diag(np.maximum(bend - gram.diagonal(), 0))
    found = Linearised(theta, axes, yardstick, means, n_draws, jacobian, weights, gram)
    if not np.isfinite(means).all():
        return None
    groups = draws[: len(draws) // _GROUPS * _GROUPS].reshape(_GROUPS, -1, simulator.d)
    steps = found.step(yardstick(groups) - means) if p else np.zeros((1, 0))
    unit = groups.shape[1] * np.mean(np.vecdot(steps @ gram, steps)) / max(p, 1)
    return replace(found, unit=max(1.0, float(unit)))


def _noise(first: HostArray, second: HostArray) -> HostArray:
    """Return each row's variance of error, from two independent estimates."""
    return np.asarray(np.mean((first - second) ** 2, axis=1, keepdims=True) / 2)


def match_features(
    simulator: Simulator, x: HostArray, start: HostArray, rng: np.random.Generator
) -> tuple[Linearised, HostArray, bool] | None:
    """Step until the data's own step is short. Also return its end, and whether it came to that."""
    is_log, n = simulator.model.coordinates.logarithmic, len(x)
    sizes = np.maximum(np.abs(start), min(0.1, np.median(x.std(axis=0)) or 1))
    axes = np.diag(0.1 * np.where(is_log, 1.0, sizes))
    theta, last, share, found = start, np.zeros_like(start), 1.0, None
    for is_rough, rounds in (True, _ROUGH_ROUNDS * bool(len(start))), (False, _FINE_ROUNDS):
        for count in range(rounds):
            if (here := linearise(simulator, theta, axes, n, rng, is_rough)) is None:
                theta, last = theta - last / 2, last / 2
                continue
            step = here.step(gaps := here.yardstick(x[None])[0] - here.means)
            move, gain = _safe_move(simulator, here, gaps, rng)
            explained = n * abs(step @ here.gram @ step)
            is_near = explained < here.unit * (len(step) + _REACH**2) * (1 + is_rough)
            if count >= _PATIENCE or not is_rough:
                # A wrong model's fit never stands still, but it stops gaining.
                excess = n * gaps @ gaps - 3 * len(gaps)
                is_near |= min(explained, n * abs(gain)) < _SLIGHT_GAIN * excess
            axes, factors = _rescaled(here, simulator.rows, is_log)
            is_scaled = np.all(np.abs(np.log(factors)) < np.log(2.5))
            found = found if is_rough else (here, theta + is_near * move, bool(is_near))
            turns = np.linalg.solve(here.axes.T, last) @ step < 0
            share = max(share / 2, 0.25) if turns and not is_near else min(1.0, 1.5 * share)
            # Differences over far too long a reach say nothing of the slope.
            last = share * move * np.all(factors > _SHARPEST_CUT)
            theta = theta + last
            if is_near and (is_scaled or not is_rough):
                break
    return found


def _safe_move(
    simulator: Simulator, here: Linearised, gaps: HostArray, rng: np.random.Generator
) -> tuple[HostArray, float]:
    """Damp the step until it does not widen the gaps (Marquardt 1963). Also return its gain."""
    is_log, seed = simulator.model.coordinates.logarithmic, int(rng.integers(2**63))

    if not len(is_log):
        return np.zeros(0), 0.0

    def misfit(move: HostArray) -> float:
        means = simulator.means(here.yardstick, here.theta + move, seed, here.n_draws)
        return float(np.sum((gaps + here.means - means) ** 2))

    before = misfit(np.zeros(len(is_log)))
    for damping in _DAMPINGS:
        move = here.step(gaps, damping) @ here.axes
        move /= max(1.0, np.abs(move * is_log).max(initial=0) / _LARGEST_MOVE)
        if (after := misfit(move)) < _NOISY_RISE * before:
            break
    return move, before - after


def _rescaled(here: Linearised, rows: int, is_log: HostArray) -> tuple[HostArray, HostArray]:
    """Return axes of about `_REACH` standard errors, and the factor by which each has grown."""
    sizes, turn = np.linalg.eigh((here.gram + here.gram.T) / 2)
    factors = _REACH * np.sqrt(here.unit / rows / np.maximum(sizes, 1e-300))
    factors = np.clip(factors, _SHARPEST_CUT, 4.0)
    axes = factors[:, None] * (turn.T @ here.axes)
    excess = np.maximum(1.0, np.abs(axes * is_log).max(axis=1, initial=0) / _LARGEST_MOVE)
    return axes / excess[:, None], factors / excess
