"""Stein moments: the mean of s·f + div f for one polynomial f, which is zero under the model.

A kernel statistic is slow to see light tails, because the rare heavy-tailed samples of the model
set its threshold. A signed moment has a threshold on each side. The points `z` are whitened, and
have the shape of `scores`, `(..., n, d)`.
"""

from enum import Enum

from cgof._arrays import Array, dot, identity, merge_last, namespace, or_else
from cgof._arrays.linear import cholesky, invert_lower

# The linear part matters only where no scale was fitted; otherwise the fit makes it zero.
_LINEAR_WEIGHT = 20.0
_WIDEST_TENSOR = 10


class Moment(Enum):
    LIGHT_TAILS = "light tails"
    HEAVY_TAILS = "heavy tails"
    SKEW = "skew"
    UNLIKELY_ROWS = "unlikely rows"
    EVEN_DENSITY = "even density"
    FLAT_SCORES = "flat scores"
    SKEW_OF_SCORES = "skew of scores"
    PAIRS = "pairs"

    @property
    def is_signed(self) -> bool:
        """Whether it is linear in the residual, and not a square."""
        return self in (Moment.LIGHT_TAILS, Moment.HEAVY_TAILS)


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
    xp, d = namespace(z), z.shape[-1]
    divergence = 2 * (centre := xp.mean(z, axis=-2))
    if d <= _WIDEST_TENSOR:
        one_sided = centre[..., :, None, None] * identity(d, z)
        divergence = merge_last(merge_last(one_sided + xp.moveaxis(one_sided, -3, -2)))
    moments = _third_moments(z, scores) + divergence
    return dot(moments, moments)


def _third_moments(z: Array, w: Array) -> Array:
    """Return the means of every z_i·z_j·w_k, or with many columns only those of ‖z‖²·w_k."""
    if z.shape[-1] > _WIDEST_TENSOR:
        return namespace(z).mean(dot(z, z)[..., None] * w, axis=-2)
    return merge_last(merge_last(z[..., :, None] * z[..., None, :]).mT @ w) / z.shape[-2]


STEIN_MOMENTS = {
    Moment.LIGHT_TAILS: light_tails,
    Moment.HEAVY_TAILS: heavy_tails,
    Moment.SKEW: skew,
}


def shape_moments(logs: Array, white: Array) -> dict[Moment, Array]:
    """Return Mardia's kurtosis and skewness, in forms that follow a density round its bends.

    For a normal fit the variance of the `logs` of the density is the kurtosis, and the `white`
    scores are the whitened points. These are not zero under the model, so they need replicates.
    """
    xp = namespace(white)
    centred = white - xp.mean(white, axis=-2, keepdims=True)
    thirds, spread = _third_moments(centred, centred), xp.var(logs, axis=-1)
    return {
        Moment.UNLIKELY_ROWS: spread,
        Moment.EVEN_DENSITY: -spread,
        Moment.SKEW_OF_SCORES: dot(thirds, thirds),
    }


def flatness(scores: Array) -> Array:
    """Return Geary's ratio of mean size to spread, for the column of scores in which it is largest.

    Where a column is a function of the others plus normal noise, its score is that noise. The
    ratio is then 0.80, and more if the noise has light tails or two modes.
    """
    xp = namespace(scores)
    sizes = xp.abs(scores.mT - xp.mean(scores.mT, axis=-1, keepdims=True))
    spreads = xp.sqrt(xp.mean(sizes * sizes, axis=-1))
    return xp.max(xp.mean(sizes, axis=-1) / or_else(spreads != 0, spreads, 1.0), axis=-1)


def unit_covariance(scores: Array) -> Array:
    xp, d = namespace(scores), scores.shape[-1]
    products = scores.mT @ scores / scores.shape[-2]
    # On a sphere, or with few rows, some direction may have no spread.
    floor = 1e-6 * xp.linalg.trace(products)[..., None, None] / d + 1e-30
    return scores @ invert_lower(cholesky(products + floor * identity(d, scores))).mT
