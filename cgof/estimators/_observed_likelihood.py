"""The likelihood of rows that may be rounded, binned, censored or counted."""

from dataclasses import dataclass
from typing import Any

from cgof._arrays import Array, Params, like, namespace, or_else
from cgof._discrepancies.residual import Geometry
from cgof.estimators._likelihood import Likelihood
from cgof.estimators._observed import Observed
from cgof.models._likelihood import likelihood_geometry


@dataclass(frozen=True, kw_only=True, eq=False)
class ObservedLikelihood(Likelihood):
    """Its samples are `Values`, `Ranges` or `Cells`."""

    def response(self, samples: Observed, theta: Array) -> Array:
        model, params = self.model, self.params(theta)
        terms = samples.log_likelihoods(model, params)
        if any(model._moving_ends) and not model.discrete:
            terms = _with_censored_extremes(terms, samples, model, params)
        return terms if samples.counts is None else or_else(samples.counts > 0, terms, 0.0)

    def geometry(self, samples: Observed, theta: Array) -> Geometry:
        terms, slopes = self.tangents.of(lambda at: self.response(samples, at), theta)
        return likelihood_geometry(terms, slopes, samples.counts)

    def value(self, samples: Observed, theta: Array) -> Array:
        xp, terms = namespace(theta), self.response(samples, theta)
        if samples.counts is None:
            return -2 * xp.mean(terms, axis=-1)
        return -2 * xp.sum(samples.counts * terms, axis=-1) / xp.sum(samples.counts, axis=-1)


def _with_censored_extremes(terms: Array, samples: Observed, model: Any, params: Params) -> Array:
    """Let the row nearest to a free end of the support count as censored at its own value.

    Otherwise the end runs on to that row, where the density may be infinite.
    """
    xp, (low, high) = namespace(terms), samples.ends()
    counts = xp.ones_like(low) if samples.counts is None else samples.counts
    sides = zip(
        (1, -1), (high, low), (model.log_cdf, model.log_sf), model._moving_ends, strict=True
    )
    for sign, inner, log_tail, moves in sides:
        if not moves:
            continue
        outwards = or_else(counts > 0, sign * inner, xp.inf)
        extreme = xp.min(outwards, axis=-1, keepdims=True)
        flagged = (outwards == extreme) & xp.isfinite(extreme)
        # Of several rows in one interval, one is enough.
        rows = xp.sum(counts * like(flagged, counts), axis=-1, keepdims=True)
        share = or_else(low != high, 1 / rows, 1.0)
        tail = log_tail(params, sign * or_else(xp.isfinite(extreme), extreme, 0.0)[..., None])
        # A row outside the support has a tail of one on the far side, and must stay impossible.
        kept = or_else((share < 1) | (terms == -xp.inf), terms, 0.0) * or_else(
            share < 1, 1 - share, 1.0
        )
        terms = xp.where(flagged, share * tail + kept, terms)
    return terms
