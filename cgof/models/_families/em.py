"""Batched EM for Gaussian mixtures, by one deterministic rule for every data set.

The likelihood is unbounded, so each covariance is shrunk, with the weight of a few observations,
towards the harmonic mean of them all. That stops a collapse on a few points, and unlike a prior
at the scale of the whole data it does not widen components that are narrow or far apart.

Here data is `(batch, d, n)` with standardised columns. A *state* is `(batch, k, 1 + d + d²)`: the
log weight, mean and Cholesky factor of each component.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cgof._arrays import Array, clip, epsilon, identity, indices_like, like, namespace, or_else
from cgof._arrays.backend import backend_of
from cgof._arrays.linear import cholesky, invert_lower, log_volume, multiply
from cgof._arrays.loops import iterate
from cgof._arrays.summaries import log_sum_exp, mean, median
from cgof._arrays.trees import select

_TRIAL_CYCLES, _MOST_CYCLES = 3, 150
_NEGLIGIBLE_GAIN = 1e-8
_TRIAL_ROWS = 2000
_TRIAL_COLUMNS = 3


class _Climb(NamedTuple):
    state: Array
    value: Array
    going: Array


def fit(x: Array, k: int) -> tuple[Array, Array, Array]:
    """Fit `(..., n, d)` data; return weights, means and Cholesky factors, ordered by mean."""
    xp, (*leading, n, d) = namespace(x), x.shape
    x = xp.reshape(x, (-1, n, d))
    centre = mean(x, -2)
    spread = xp.sqrt(mean((x - centre) ** 2, -2))
    u = xp.stack(xp.unstack((x - centre) / spread, axis=2), axis=1)  # Rows become the fast axis.
    state = backend_of(x).map(lambda u: _fit(u, k), (u,), k * d * n)
    state = _pick(state, xp.argsort(state[..., 1:2], axis=1), 1)
    log_weights, means, factors = _split(state, d)
    found = (
        xp.exp(log_weights - log_sum_exp(log_weights)),
        centre + spread * means,
        spread[..., None] * factors,
    )
    weights, means, factors = (xp.reshape(each, (*leading, *each.shape[1:])) for each in found)
    return weights, means, factors


def work(k: int, d: int) -> float:
    """Count roughly the operations on one row. The starts need all the smaller fits."""
    return k**2 * (3.0 * k + 30) * (1 + d * d / 20)


def _fit(u: Array, k: int) -> Array:
    """Run briefly from each start, on part of a large data set, and then finish the best."""
    xp, part = namespace(u), _thinned(u)

    def trial(_: None, shares: Array) -> tuple[None, tuple[Array, Array]]:
        return None, _climb(_maximise(part, shares), part, _TRIAL_CYCLES)

    _, (states, values) = backend_of(u).scan(trial, None, xp.stack(list(_starts(part, k))))
    best = xp.argmax(or_else(xp.isfinite(values), values, -xp.inf), axis=0)
    state = _climb(_pick(states, best[None, :, None, None], 0)[0, ...], part, _MOST_CYCLES)[0]
    return state if part is u else _climb(state, u, _MOST_CYCLES)[0]


def _starts(u: Array, k: int) -> Iterator[Array]:
    """Yield ways to share the observations out among the components, each `(batch, k, n)`."""
    xp = namespace(u)

    def members(labels: Array) -> Array:
        return like(like(labels, u) == like(np.arange(k)[:, None], u), u)

    def equal_counts(values: Array) -> Array:
        return members(xp.argsort(xp.argsort(values, axis=-1), axis=-1) * k // values.shape[-1])

    yield equal_counts(_along_main_axis(u, xp.ones_like(u[:, :1, :])))
    if k == 1:
        return
    if u.shape[1] > 1:
        # Kurtosis less squared skewness is least for a column that has two modes.
        order = xp.argsort(mean(u**4) - mean(u**3) ** 2, axis=1)
        for rank in range(min(_TRIAL_COLUMNS, u.shape[1])):
            yield equal_counts(_pick(u, order[:, rank : rank + 1, :], 1))
    radii = xp.sum((u - median(u)) ** 2, axis=1, keepdims=True)
    yield equal_counts(radii)
    yield members(_nearest_of_far_points(u, radii, k))
    if k > 2:
        shares = _expect(_fit(u, k - 1), u)[0]
        for index in range(k - 1):
            share = shares[:, index : index + 1, :]
            upper = share * like(_along_main_axis(u, share) > 0, u)
            others = [shares[:, i : i + 1, :] for i in range(k - 1) if i != index]
            yield xp.concat([*others, share - upper, upper], axis=1)


def _along_main_axis(u: Array, weights: Array) -> Array:
    """Return the `(batch, 1, n)` positions along the widest direction of weighted data."""
    xp = namespace(u)
    offsets = u - mean(u * weights) / mean(weights)
    if u.shape[1] == 1:
        return offsets
    scatter = (offsets * weights) @ offsets.mT
    axis = xp.linalg.eigh(or_else(xp.isfinite(scatter), scatter, 0.0))[1][..., -1:]
    return xp.where(axis[:, :1, :] < 0, -axis, axis).mT @ offsets


def _nearest_of_far_points(u: Array, radii: Array, k: int) -> Array:
    """Label by the nearest of k seeds, each as far as can be from those before it."""
    xp, distances, nearest = namespace(u), [], radii
    for _ in range(k):
        seed = _pick(u, xp.argmax(nearest, axis=-1)[..., None], 2)
        distances.append(xp.sum((u - seed) ** 2, axis=1, keepdims=True))
        nearest = xp.min(xp.stack(distances), axis=0)
    return xp.argmin(xp.stack(distances), axis=0)


def _climb(state: Array, u: Array, cycles: int) -> tuple[Array, Array]:
    """Run EM, extrapolating from each two steps (SQUAREM); return the states and their values."""
    xp = namespace(u)

    def cycle(before: _Climb, u: Array) -> _Climb:
        once, _ = _step(before.state, u)
        twice, plain = _step(once, u)
        move, bend = once - before.state, twice - 2 * once + before.state
        ratio = xp.sum(move**2, axis=(1, 2)) / xp.sum(bend**2, axis=(1, 2))
        length = clip(xp.sqrt(ratio), 1.0, 50.0)[:, None, None]
        leap, reached = _step(before.state + 2 * length * move + length**2 * bend, u)
        state, value = select(reached > plain, (leap, reached), (twice, plain))
        return _Climb(state, value, value - before.value > _NEGLIGIBLE_GAIN + epsilon(u))

    lowest = xp.full_like(u[:, 0, 0], -xp.inf)
    return iterate(cycle, _Climb(state, lowest, lowest < 0), (u,), cycles)[:2]


def _step(state: Array, u: Array) -> tuple[Array, Array]:
    """Return the next state, and the penalised mean log likelihood of this one."""
    xp, (_, d, n), k = namespace(u), u.shape, state.shape[1]
    shares, likelihood = _expect(state, u)
    inverses = invert_lower(_split(state, d)[2])
    precision_factor = cholesky(xp.mean(multiply(inverses.mT, inverses), axis=1))
    penalty = k * log_volume(precision_factor) - xp.sum(log_volume(inverses), axis=1)
    target = invert_lower(precision_factor)
    following = _maximise(u, shares, multiply(target.mT, target)[:, None, ...])
    return following, likelihood - _prior_count(k, d) * penalty / n


def _expect(state: Array, u: Array) -> tuple[Array, Array]:
    """Return each component's share of each observation, and the mean log likelihood."""
    xp = namespace(u)
    log_weights, means, factors = _split(state, u.shape[1])
    white = multiply(invert_lower(factors) / 2**0.5, u[:, None, ...] - means[..., None])
    squares = white[:, :, 0, :] ** 2 if u.shape[1] == 1 else xp.sum(white * white, axis=2)
    logs = (log_weights - log_sum_exp(log_weights) - log_volume(factors))[..., None] - squares
    peak = xp.max(logs, axis=1, keepdims=True)
    # Shares that underflow are slow, and would leave a component with no mean.
    shares = xp.exp(clip(logs - peak, -70.0))
    total = xp.sum(shares, axis=1, keepdims=True)
    return shares / total, xp.mean(peak + xp.log(total), axis=(1, 2))


def _maximise(u: Array, shares: Array, target: Array | None = None) -> Array:
    """Return the best state for the shares. A start shrinks towards the pooled covariance."""
    xp, (batch, d, n), k = namespace(u), u.shape, shares.shape[1]
    if target is None:
        shares = shares + 1e-30
    counts = xp.sum(shares, axis=-1, keepdims=True)
    means = shares @ u.mT / counts
    offsets = u[:, None, ...] - means[..., None]
    scatter = (offsets * shares[:, :, None, :]) @ offsets.mT
    if target is None:
        target = xp.sum(scatter, axis=1, keepdims=True) / n
    prior, floor = _prior_count(k, d), max(1e-12, 4 * epsilon(u))  # Only ties reach the floor.
    covs = (scatter + prior * target) / (counts[..., None] + prior) + floor * identity(d, u)
    factors = xp.reshape(cholesky(covs), (batch, k, -1))
    return xp.concat([xp.log(counts / n), means, factors], axis=-1)


def _prior_count(k: int, d: int) -> float:
    """Return a weight at which a collapse on d points costs more than it gains."""
    return (d + 0.5) / (k - 1) if k > 1 else 0.0


def _split(state: Array, d: int) -> tuple[Array, Array, Array]:
    factors = namespace(state).reshape(state[..., 1 + d :], (*state.shape[:2], d, d))
    return state[..., 0], state[..., 1 : 1 + d], factors


def _pick(array: Array, places: Array, axis: int) -> Array:
    shape = [places.shape[i] if i == axis else size for i, size in enumerate(array.shape)]
    xp = namespace(array)
    return xp.take_along_axis(array, xp.broadcast_to(places, tuple(shape)), axis=axis)


def _thinned(u: Array) -> Array:
    """Return enough rows for a rough fit."""
    xp, n = namespace(u), u.shape[-1]
    if n <= _TRIAL_ROWS:
        return u
    # Evenly spaced in the order given, they could all come from one of interleaved groups.
    ranks = indices_like(np.linspace(0, n - 1, _TRIAL_ROWS).astype(int), u)
    return _pick(u, xp.take(xp.argsort(u[:, :1, :], axis=-1), ranks, axis=2), 2)
