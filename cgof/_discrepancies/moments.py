"""Stein moments: the mean of s·f + div f for one polynomial f, which is zero under the model.

A kernel statistic is slow to see light tails, because the rare heavy-tailed samples of the model
set its threshold. A signed moment has a threshold on each side. The points `z` are whitened, and
have the shape of `scores`, `(..., n, d)`.
"""

from cgof._arrays import Array, dot, identity, merge_last, namespace

# The linear part matters only where no scale was fitted; otherwise the fit makes it zero.
_LINEAR_WEIGHT = 20.0
_WIDEST_TENSOR = 10


def light_tails(z: Array, scores: Array) -> Array:
    """Return the moment of f = (‖z‖² + 20)·z: positive when the data's tails are too light."""
    squared = dot(z, z)
    terms = (squared + _LINEAR_WEIGHT) * (dot(scores, z) + z.shape[-1]) + 2 * squared
    return namespace(z).mean(terms, axis=-1)


def heavy_tails(z: Array, scores: Array) -> Array:
    return -light_tails(z, scores)


def skew(z: Array, scores: Array) -> Array:
    """Return the summed squared moments of every f = z_i·z_j·e_k: Mardia's skew, for a normal.

    With many columns there are too many of them, and f = ‖z‖²·e_k are used.
    """
    xp, (n, d) = namespace(z), z.shape[-2:]
    centre = xp.mean(z, axis=-2)
    if d > _WIDEST_TENSOR:
        moments = xp.mean(dot(z, z)[..., None] * scores, axis=-2) + 2 * centre
    else:
        pairs = merge_last(z[..., :, None] * z[..., None, :])
        one_sided = centre[..., :, None, None] * identity(d, z)
        divergence = one_sided + xp.moveaxis(one_sided, -3, -2)
        moments = merge_last(pairs.mT @ scores) / n + merge_last(merge_last(divergence))
    return dot(moments, moments)


MOMENTS = {"light tails": light_tails, "heavy tails": heavy_tails, "skew": skew}
