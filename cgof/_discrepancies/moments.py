"""Stein moments: the mean of s·f + div f for one polynomial f, which is zero under the model.

A kernel statistic is slow to see light tails, because the rare heavy-tailed samples of the model
set its threshold. A signed moment has a threshold on each side. The points `z` are whitened, and
have the shape of `scores`, `(..., n, d)`.
"""

from cgof._arrays import Array, dot, namespace

# The linear part matters only where no scale was fitted; otherwise the fit makes it zero.
_LINEAR_WEIGHT = 20.0


def light_tails(z: Array, scores: Array) -> Array:
    """Return the moment of f = (‖z‖² + 20)·z: positive when the data's tails are too light."""
    squared = dot(z, z)
    terms = (squared + _LINEAR_WEIGHT) * (dot(scores, z) + z.shape[-1]) + 2 * squared
    return namespace(z).mean(terms, axis=-1)


def heavy_tails(z: Array, scores: Array) -> Array:
    return -light_tails(z, scores)


def skew(z: Array, scores: Array) -> Array:
    """Return the squared moments of f = ‖z‖²·e_j, summed, and relative to their variance."""
    xp = namespace(z)
    weighted = dot(z, z)[..., None] * scores
    moments = xp.mean(weighted + 2 * z, axis=-2)
    variance = xp.mean(dot(weighted, weighted), axis=-1)
    return dot(moments, moments) / xp.where(variance == 0, xp.ones_like(variance), variance)


MOMENTS = {"light tails": light_tails, "heavy tails": heavy_tails, "skew": skew}
