"""Batched EM for Gaussian mixtures, by one deterministic rule for every data set.

The likelihood is unbounded, so each covariance is shrunk, with the weight of a few observations,
towards the harmonic mean of them all. That stops a collapse on a few points, and unlike a prior
at the scale of the whole data it does not widen components that are narrow or far apart.

Here data is `(batch, d, n)` with standardised columns. A *state* is `(batch, k, 1 + d + d²)`: the
log weight, mean and Cholesky factor of each component.
"""

from collections.abc import Iterator

import numpy as np

from cgof._arrays import HostArray
from cgof.models._batches import cholesky, diagonal, invert_lower, median, multiply

_FLOOR = 1e-12
"""The least variance, which only ties reach."""

_TRIAL_CYCLES, _MAX_CYCLES = 3, 150
_NEGLIGIBLE_GAIN = 1e-8
_TRIAL_ROWS = 2000
_TRIAL_COLUMNS = 3
_CACHE_ELEMENTS = 2**16


def fit(x: HostArray, k: int) -> tuple[HostArray, HostArray, HostArray]:
    """Fit `(batch, n, d)` data; return log weights, means and Cholesky factors, ordered by mean."""
    centre = x.mean(axis=1, keepdims=True)
    spread = np.sqrt(np.mean((x - centre) ** 2, axis=1, keepdims=True))
    u = np.ascontiguousarray(((x - centre) / spread).mT)
    size = max(1, _CACHE_ELEMENTS // (k * u[0].size))
    state = np.concat([_fit(u[first : first + size], k) for first in range(0, len(u), size)])
    state = np.take_along_axis(state, np.argsort(state[..., 1:2], axis=1, kind="stable"), axis=1)
    log_weights, means, roots = _split(state, x.shape[2])
    return log_weights, centre + spread * means, spread[..., None] * roots


def _fit(u: HostArray, k: int) -> HostArray:
    """Run briefly from each start, on part of a large data set, and then finish the best."""
    part = np.ascontiguousarray(thinned(u.mT).mT)
    trials = [_climb(_maximise(part, shares), part, _TRIAL_CYCLES) for shares in _starts(part, k)]
    states, values = map(np.array, zip(*trials, strict=True))
    best = np.nan_to_num(values, nan=-np.inf).argmax(axis=0)
    state = _climb(states[best, np.arange(len(u))], part, _MAX_CYCLES)[0]
    return state if part.shape == u.shape else _climb(state, u, _MAX_CYCLES)[0]


def _starts(u: HostArray, k: int) -> Iterator[HostArray]:
    """Yield ways to share the observations out among the components, each `(batch, k, n)`."""

    def members(labels: HostArray) -> HostArray:
        return np.asarray(labels[:, None] == np.arange(k)[:, None], dtype=float)

    def equal_counts(values: HostArray) -> HostArray:
        ranks = np.argsort(np.argsort(values, axis=-1, kind="stable"), axis=-1)
        return members(ranks * k // values.shape[-1])

    along = _along_main_axis(u, np.ones_like(u[:, :1]))[:, 0]
    yield equal_counts(along)
    if k == 1:
        return
    if u.shape[1] > 1:
        # Kurtosis less squared skewness is least for a column that has two modes.
        order = np.argsort(np.mean(u**4, axis=-1) - np.mean(u**3, axis=-1) ** 2, axis=-1)
        for column in order.T[:_TRIAL_COLUMNS]:
            yield equal_counts(u[np.arange(len(u)), column])
    radii = np.sum((u - median(u.mT).mT) ** 2, axis=1)
    yield equal_counts(radii)
    yield members(_nearest_of_far_points(u, radii, k))
    if k > 2:
        shares = _expect(_fit(u, k - 1), u)[0]
        for index in range(k - 1):
            share = shares[:, index, None]
            upper = share * (_along_main_axis(u, share) > 0)
            yield np.concat([np.delete(shares, index, axis=1), share - upper, upper], axis=1)


def _along_main_axis(u: HostArray, weights: HostArray) -> HostArray:
    """Return the `(batch, 1, n)` positions along the widest direction of weighted data."""
    offsets = u - u @ weights.mT / weights.sum(axis=-1, keepdims=True)
    axis = np.linalg.eigh(np.nan_to_num((offsets * weights) @ offsets.mT))[1][..., -1:]
    return multiply(axis.mT * np.copysign(1, axis[:, :1]), offsets)


def _nearest_of_far_points(u: HostArray, radii: HostArray, k: int) -> HostArray:
    """Label by the nearest of k seeds, each as far as can be from those before it."""
    distances, nearest = [], radii
    for _ in range(k):
        seed = np.take_along_axis(u, nearest.argmax(axis=-1)[:, None, None], axis=-1)
        distances.append(np.sum((u - seed) ** 2, axis=1))
        nearest = np.min(distances, axis=0)
    return np.asarray(np.argmin(distances, axis=0))


def _climb(state: HostArray, u: HostArray, cycles: int) -> tuple[HostArray, HostArray]:
    """Run EM, extrapolating from each two steps (SQUAREM); return the states and their values."""
    state, value = _step(state, u)
    rows = np.arange(len(u))
    for _ in range(cycles):
        data, start = u[rows], state[rows]
        once, _ = _step(start, data)
        twice, plain = _step(once, data)
        move, bend = once - start, twice - 2 * once + start
        ratio = np.sum(move**2, axis=(1, 2)) / np.sum(bend**2, axis=(1, 2))
        length = np.clip(np.sqrt(ratio), 1, 50)[:, None, None]
        leap, reached = _step(start + 2 * length * move + length**2 * bend, data)
        better = reached > plain
        reached = np.where(better, reached, plain)
        gain = reached - value[rows]
        state[rows], value[rows] = np.where(better[:, None, None], leap, twice), reached
        rows = rows[gain > _NEGLIGIBLE_GAIN]
        if not rows.size:
            break
    return state, value


def _step(state: HostArray, u: HostArray) -> tuple[HostArray, HostArray]:
    """Return the next state, and the penalised mean log likelihood of this one."""
    shares, likelihood = _expect(state, u)
    (_, d, n), k = u.shape, state.shape[1]
    inverses = invert_lower(_split(state, d)[2])
    precision_root = cholesky(multiply(inverses.mT, inverses).mean(axis=1))
    penalty = k * _log_volume(precision_root) - _log_volume(inverses).sum(axis=1)
    target = invert_lower(precision_root)
    following = _maximise(u, shares, multiply(target.mT, target)[:, None])
    return following, likelihood - _prior_count(k, d) * penalty / n


def _expect(state: HostArray, u: HostArray) -> tuple[HostArray, HostArray]:
    """Return each component's share of each observation, and the mean log likelihood."""
    log_weights, means, roots = _split(state, u.shape[1])
    log_weights = log_weights - np.logaddexp.reduce(log_weights, axis=1, keepdims=True)
    white = multiply(invert_lower(roots) / np.sqrt(2), u[:, None] - means[..., None])
    white *= white
    logs = white[:, :, 0] if u.shape[1] == 1 else white.sum(axis=2)
    np.subtract((log_weights - _log_volume(roots))[..., None], logs, out=logs)
    peak = logs.max(axis=1, keepdims=True)
    logs -= peak
    # Shares that underflow are slow, and would leave a component with no mean.
    shares = np.exp(np.maximum(logs, -200.0, out=logs), out=logs)
    total = shares.sum(axis=1, keepdims=True)
    shares /= total
    return shares, np.mean(peak + np.log(total), axis=(1, 2))


def _maximise(u: HostArray, shares: HostArray, target: HostArray | None = None) -> HostArray:
    """Return the best state for the shares. A start shrinks towards the pooled covariance."""
    (batch, d, n), k = u.shape, shares.shape[1]
    if target is None:
        shares = shares + 1e-30
    counts = shares.sum(axis=-1, keepdims=True)
    means = shares @ u.mT / counts
    offsets = u[:, None] - means[..., None]
    scatter = (offsets * shares[:, :, None]) @ offsets.mT
    if target is None:
        target = scatter.sum(axis=1, keepdims=True) / n
    prior = _prior_count(k, d)
    covs = (scatter + prior * target) / (counts[..., None] + prior) + _FLOOR * np.eye(d)
    return np.concat([np.log(counts / n), means, cholesky(covs).reshape(batch, k, -1)], axis=-1)


def _prior_count(k: int, d: int) -> float:
    """Return a weight at which a collapse on d points costs more than it gains."""
    return (d + 0.5) / (k - 1) if k > 1 else 0.0


def _split(state: HostArray, d: int) -> tuple[HostArray, HostArray, HostArray]:
    roots = state[..., 1 + d :].reshape(*state.shape[:2], d, d)
    return state[..., 0], state[..., 1 : 1 + d], roots


def _log_volume(roots: HostArray) -> HostArray:
    return np.asarray(np.log(abs(diagonal(roots))).sum(axis=-1))


def thinned(x: HostArray) -> HostArray:
    """Return enough rows of `(batch, n, d)` data for a rough fit."""
    if x.shape[1] <= _TRIAL_ROWS:
        return x
    # Evenly spaced in the order given, they could all come from one of interleaved groups.
    ranks = np.linspace(0, x.shape[1] - 1, _TRIAL_ROWS).astype(int)
    return np.take_along_axis(x, np.argsort(x[..., :1], axis=1)[:, ranks], axis=1)
