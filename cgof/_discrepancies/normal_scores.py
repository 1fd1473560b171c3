"""The Stein residual of normal scores, which are exact or known only to lie in intervals.

Under the model, z = Φ⁻¹(F(x)) is standard normal, so the Stein term f′(z) − z·f(z) has mean zero
for any f. Since (f′ − z·f)·ϕ = (f·ϕ)′, its mean over an interval (a, b] is

    (f(b)·ϕ(b) − f(a)·ϕ(a)) / (Φ(b) − Φ(a)),

which needs f only at the ends. With f interpolated between fixed nodes, a whole sample comes down
to one weight a node: its *residual* r, such that the mean Stein term of f is r·f(nodes).
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from cgof._arrays import Array, HostArray, epsilon, like, namespace
from cgof._arrays.backend import backend_of, special

LARGEST_SCORE = 37.0
"""Beyond this, a tail's probability is too small for a double."""

N_NODES = 256

# The nodes are evenly spaced in z / (_BEND + |z|): 0.03 apart at zero, and 0.09 at three.
_BEND = 4.0
_NODES_PER_UNIT = (N_NODES - 3) / 2 * (_BEND + LARGEST_SCORE) / LARGEST_SCORE
_MIDDLE = (N_NODES - 1) / 2


class Scores(NamedTuple):
    """Normal scores in `(low, high]`, each `(..., n)`. A `high` of None says that all are exact."""

    low: Array
    high: Array | None = None


def normal_score(log_cdf: Array, log_sf: Array) -> Array:
    """Return Φ⁻¹(F), from whichever tail is the smaller and so has kept its digits."""
    xp = namespace(log_cdf)
    tail = xp.exp(xp.minimum(log_cdf, log_sf))
    score = special("ndtri", xp.clip(tail, float(xp.finfo(tail.dtype).smallest_normal), None))
    return xp.where(log_cdf <= log_sf, score, -score)


def log_probability(low: tuple[Array, Array], high: tuple[Array, Array]) -> Array:
    """Return log(F(high) − F(low)), given the pair (log F, log(1 − F)) at each end."""
    xp = namespace(low[0])
    lower_half = high[0] <= low[1]
    whole, part = xp.where(lower_half, high[0], low[1]), xp.where(lower_half, low[0], high[1])
    return whole + xp.log(-xp.expm1(part - xp.where(xp.isinf(whole), xp.zeros_like(whole), whole)))


def row_moments(scores: Scores) -> tuple[Array, Array]:
    """Return each row's mean of z and of z² − 1 over its interval. Both are zero on average."""
    if scores.high is None:
        z = _bounded(scores.low)
        return z, z * z - 1
    (low, at_low), (high, at_high) = _ends(scores.low, scores.high)
    return at_low - at_high, low * at_low - high * at_high


def draw_between(low: HostArray, high: HostArray, levels: HostArray) -> HostArray:
    """Return the quantiles at `levels` of the standard normal within each `(low, high]`."""
    low, high = _bounded(low), _bounded(high)
    sign = np.where(low + high > 0, -1.0, 1.0)
    start, stop = special("ndtr", sign * low), special("ndtr", sign * high)
    return np.asarray(np.clip(sign * special("ndtri", start + levels * (stop - start)), low, high))


def stein_residual(scores: Scores, counts: Array | None = None) -> Array:
    """Return the residual `(..., N_NODES)` of samples whose rows each occur `counts` times."""
    if counts is None and scores.low.ndim == 2:
        # Many passes over each sample are fastest while it stays in the cache.
        cost = 4 * max(scores.low.shape[1], N_NODES)
        return backend_of(scores.low).map(_residual, tuple(scores), cost)
    return _residual(*scores, counts)


def _residual(low: Array, high: Array | None, counts: Array | None = None) -> Array:
    xp = namespace(low)
    total = low.shape[-1] if counts is None else xp.sum(counts, axis=-1, keepdims=True)
    if high is not None:
        (low, at_low), (high, at_high) = _ends(low, high)
        shares = (1.0 if counts is None else counts) / total
        return _spread(_position(high), shares * at_high) - _spread(_position(low), shares * at_low)

    # An exact score is shared between the two nearest cells, and each cell is an interval.
    at_low, at_high, expected = (like(values, low) for values in _cells())
    cells = _spread(_position(_bounded(low), _MIDDLE - 0.5), counts) / total - expected
    return xp.roll(cells * at_high, 1, axis=-1) - cells * at_low


def nodes() -> HostArray:
    """Return the scores at which a function must be given, to be multiplied by a residual."""
    return _score_at(np.arange(N_NODES))


def _position(z: Array, middle: float = _MIDDLE) -> Array:
    return z / (abs(z) + _BEND) * _NODES_PER_UNIT + middle


def _score_at(position: HostArray) -> HostArray:
    bent = (position - _MIDDLE) / _NODES_PER_UNIT
    return np.asarray(_BEND * bent / (1 - np.abs(bent)))


def _bounded(z: Array) -> Array:
    return namespace(z).clip(z, -LARGEST_SCORE, LARGEST_SCORE)


def _ends(low: Array, high: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """Return each end of the intervals, with ϕ(end) / (Φ(high) − Φ(low))."""
    xp = namespace(low)
    low, high = _bounded(low), _bounded(high)
    # Rounding would swamp a narrower interval, and at this width it acts as a point.
    least = xp.full_like(low, epsilon(low) ** (1 / 3))
    middle, narrow = (low + high) / 2, high - low < least
    low = xp.where(narrow, middle - least / 2, low)
    high = xp.where(narrow, middle + least / 2, high)

    # Reflect to the lower tail, and divide through by ϕ at the end nearer to zero.
    below = middle <= 0
    near, far = xp.where(below, high, -low), xp.where(below, low, -high)
    ratio = xp.exp((near - far) * (near + far) / 2)
    log_near, log_far = special("log_ndtr", near), special("log_ndtr", far)
    share = -xp.expm1(xp.where(narrow, -least, log_far - log_near))
    at_near = xp.exp(-near * near / 2 - log_near) / (math.sqrt(2 * math.pi) * share)
    at_near = xp.where(narrow, 2 / ((near - far) * (1 + ratio)), at_near)
    at_far = at_near * ratio
    return (low, xp.where(below, at_far, at_near)), (high, xp.where(below, at_near, at_far))


def _spread(positions: Array, weights: Array | None) -> Array:
    """Share each weight between the two whole positions around its own, and sum over the rows."""
    xp = namespace(positions)
    whole = xp.floor(positions)
    upper = positions - whole if weights is None else (positions - whole) * weights
    *batch, n = upper.shape
    # A score that is NaN goes to any node, where its weight spoils the residual.
    indices = xp.clip(xp.astype(whole, xp.int32), 0, N_NODES - 1)
    indices = xp.reshape(xp.broadcast_to(indices, upper.shape), (-1, n))
    below, above = (
        backend_of(upper).bincount(indices, xp.reshape(part, (-1, n)), N_NODES)
        for part in ((1 if weights is None else weights) - upper, upper)
    )
    return xp.reshape(below + xp.roll(above, 1, axis=-1), (*batch, N_NODES))


@cache
def _cells() -> tuple[HostArray, HostArray, HostArray]:
    """Return the weights of each cell's ends, and its expected share of exact scores."""
    edges = _score_at(np.arange(N_NODES + 1))
    (_, at_low), (_, at_high) = _ends(edges[:-1], edges[1:])
    # The midpoint rule, on steps that meet the kinks of the sharing.
    positions = np.arange(64.5, 64 * (N_NODES - 2)) / 64
    z = _score_at(positions)
    density = np.exp(-z * z / 2) * (_BEND + np.abs(z)) ** 2
    expected = _spread(positions - 0.5, density / density.sum())
    # Products of numbers near underflow are very slow.
    return at_low, at_high, np.where(expected > 1e-18, expected, 0.0)
