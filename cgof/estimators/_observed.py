"""Batches of one-dimensional data sets, in the three forms in which they are observed.

Each form gives the log likelihoods and the normal scores of its rows, `(batch, n)`, under a model
with `log_cdf` and `log_sf`. A row with a count stands for that many equal rows.
"""

import math
from typing import NamedTuple

from cgof._arrays import Array, Params, clip, epsilon, join, namespace, or_else
from cgof._arrays.backend import special
from cgof._arrays.loops import short_cut
from cgof._arrays.summaries import median, robust_spread
from cgof._discrepancies.normal_scores import Scores, log_probability, normal_score
from cgof.models._prepare.prepared import PreparedModel

Tails = tuple[Array, Array]
"""log F and log(1 − F) at some points."""


class Values(NamedTuple):
    """Values `x`, `(batch, n, 1)`, which are exact unless they are flagged as censored."""

    x: Array
    counts: Array | None = None
    left: Array | None = None
    """Flags the rows that are known only to be `x` or less."""
    right: Array | None = None
    """Flags the rows that are known only to exceed `x`."""

    def ends(self) -> tuple[Array, Array]:
        return self._censored(self.x[..., 0], self.x[..., 0])

    def log_likelihoods(self, model: PreparedModel, params: Params) -> Array:
        xp, terms = namespace(self.x), log_density(model, params, self.x)
        for censored, log_tail in (self.left, model.log_cdf), (self.right, model.log_sf):
            if censored is not None:
                terms = xp.where(censored, log_tail(params, self.x), terms)
        return terms

    def scores(self, model: PreparedModel, params: Params) -> Scores:
        z = score_at(model, params, self.x)
        if any(model.moving_ends) and not model.discrete:
            z = _off_the_ends(model, params, self.x, z)
        if not (model.discrete or model.atoms) and self.left is None and self.right is None:
            return Scores(z)
        return Scores(*self._censored(_score_below(model, params, self.x, z), z))

    def _censored(self, below: Array, at: Array) -> tuple[Array, Array]:
        xp, low, high = namespace(at), below, at
        if self.left is not None:
            low = or_else(~self.left, low, -xp.inf)
        if self.right is not None:
            low, high = xp.where(self.right, at, low), or_else(~self.right, at, xp.inf)
        return low, high


class Ranges(NamedTuple):
    """Intervals `(low, high]`, `(batch, n)`, with a point `x` in each. Equal ends are exact."""

    x: Array
    counts: Array | None
    low: Array
    high: Array

    def ends(self) -> tuple[Array, Array]:
        return self.low, self.high

    def log_likelihoods(self, model: PreparedModel, params: Params) -> Array:
        xp, (low, high) = namespace(self.x), self._tails(model, params)
        terms = log_probability(low, high)
        # A difference of two close probabilities has few digits, where the midpoint rule has many.
        narrow = terms < xp.minimum(high[0], low[1]) + math.log(epsilon(terms)) / 4
        exact, widths = self.low == self.high, self.high - self.low
        narrow = (narrow | xp.isnan(terms)) & xp.isfinite(widths) & ~exact

        def with_midpoints() -> Array:
            midpoint = log_density(model, params, self.x) + xp.log(or_else(narrow, widths, 1.0))
            return xp.where(exact | narrow, midpoint, terms)

        return short_cut(lambda: (terms, ~(exact | narrow)), with_midpoints, terms)

    def scores(self, model: PreparedModel, params: Params) -> Scores:
        xp, (low, high) = namespace(self.x), self._tails(model, params)
        low, high = normal_score(*low), normal_score(*high)
        below = _score_below(model, params, self.x, high)
        return Scores(xp.where(self.low == self.high, below, low), high)

    def _tails(self, model: PreparedModel, params: Params) -> tuple[Tails, Tails]:
        xp, tails = namespace(self.x), []
        for end, limits in (self.low, (-xp.inf, 0.0)), (self.high, (0.0, -xp.inf)):
            # A model need not take infinite points, nor have derivatives there.
            finite = xp.isfinite(end)
            points = xp.where(finite[..., None], end[..., None], self.x)
            log_cdf, log_sf = _both_tails(model, params, points)
            tails.append((or_else(finite, log_cdf, limits[0]), or_else(finite, log_sf, limits[1])))
        return tails[0], tails[1]


class Cells(NamedTuple):
    """The `(batch, k + 1)` counts between `k` edges, `(1, k, 1)`, that all data sets share.

    It is for members close to one whose median parts the edges into `lower` and `upper`, so that
    each edge needs only its smaller tail.
    """

    counts: Array
    lower: Array
    upper: Array

    def ends(self) -> tuple[Array, Array]:
        xp, edges = namespace(self.counts), join([self.lower[..., 0], self.upper[..., 0]], -1)
        infinity = xp.full_like(edges[..., :1], xp.inf)
        return join([-infinity, edges], -1), join([edges, infinity], -1)

    def probabilities(self, model: PreparedModel, params: Params) -> Array:
        below, above = self._tails(model, params)
        middle = 1 - below[..., -1:] - above[..., :1]
        return join(
            [below[..., 1:] - below[..., :-1], middle, above[..., :-1] - above[..., 1:]], -1
        )

    def log_likelihoods(self, model: PreparedModel, params: Params) -> Array:
        xp, probabilities = namespace(self.counts), self.probabilities(model, params)
        return xp.log(or_else(self.counts > 0, probabilities, 1.0))

    def scores(self, model: PreparedModel, params: Params) -> Scores:
        below, above = self._tails(model, params)
        z = join([special("ndtri", below), -special("ndtri", above)], -1)
        return Scores(z[..., :-1], z[..., 1:])

    def _tails(self, model: PreparedModel, params: Params) -> tuple[Array, Array]:
        """Return F at minus infinity and the lower edges, and 1 − F at the rest and infinity."""
        xp = namespace(self.counts)
        below = above = xp.zeros_like(self.counts[..., :1])
        if self.lower.shape[1]:
            below = join([below, xp.exp(model.log_cdf(params, self.lower))], -1)
        if self.upper.shape[1]:
            above = join([xp.exp(model.log_sf(params, self.upper)), above], -1)
        return below, above


Observed = Values | Ranges | Cells


def _both_tails(model: PreparedModel, params: Params, x: Array) -> Tails:
    """The survival function is worth its cost only where 1 − F loses a third of its digits."""
    xp, log_cdf, least = namespace(x), model.log_cdf(params, x), model.precision_at(x) ** (1 / 3)

    def complement() -> tuple[Array, Array]:
        return xp.log(-xp.expm1(clip(log_cdf, None, -least))), log_cdf < -least

    return log_cdf, short_cut(complement, lambda: model.log_sf(params, x), x)


def score_at(model: PreparedModel, params: Params, x: Array) -> Array:
    """Return Φ⁻¹(F(x)) at `(..., n, 1)` points."""
    if model.normal_score is not None:
        return model.normal_score(params, x)
    return normal_score(model.log_cdf(params, x), model.log_sf(params, x))


def log_density(model: PreparedModel, params: Params, x: Array) -> Array:
    """Return the normalised log density: the model's own, or else the slope of its CDF."""
    if model.normalized and model.log_density is not None:
        return model.log_density(params, x)
    xp, n = namespace(x), x.shape[-2]
    width = xp.ones_like(x[..., :1, :])
    if not model.discrete:
        width = epsilon(x) ** (1 / 3) * robust_spread(x - median(x, -2), -2)
    high = x if model.discrete else x + width / 2
    ends = join([high - width, high], -2)
    tails = model.log_cdf(params, ends), model.log_sf(params, ends)
    below, above = (
        (tails[0][..., part], tails[1][..., part]) for part in (slice(n), slice(n, None))
    )
    return log_probability(below, above) - xp.log(width[..., 0])


def _score_below(model: PreparedModel, params: Params, x: Array, z: Array) -> Array:
    """Return the score just below each value, which differs from `z` where the value has a mass."""
    xp = namespace(x)
    if model.discrete:
        return score_at(model, params, x - 1)
    for atom in model.atoms:
        below = xp.full_like(x if model.by_row else x[:, :1, :], atom)
        below = below - clip(4 * epsilon(x) * xp.abs(below), xp.finfo(x.dtype).smallest_normal)
        z = xp.where(x[..., 0] == atom, score_at(model, params, below), z)
    return z


def _off_the_ends(model: PreparedModel, params: Params, x: Array, z: Array) -> Array:
    """Where a fit has put an end of the support on a row, its score is infinite.

    Such a row counts as censored at its neighbour, and takes the median score beyond that.
    """
    xp = namespace(x)
    extremes = xp.min(x, axis=-2, keepdims=True), xp.max(x, axis=-2, keepdims=True)
    trace = 1e3 * epsilon(x) * (xp.abs(extremes[0]) + xp.abs(extremes[1]))
    sides = zip((1, -1), extremes, (model.log_cdf, model.log_sf), model.moving_ends, strict=True)
    for sign, extreme, log_tail, moves in sides:
        if moves:
            on_end = xp.isinf(log_tail(params, extreme - sign * trace)) & (x == extreme)[..., 0]
            neighbour = xp.min(or_else(~on_end, sign * z, xp.inf), axis=-1, keepdims=True)
            z = xp.where(on_end, sign * special("ndtri", special("ndtr", neighbour) / 2), z)
    return z
