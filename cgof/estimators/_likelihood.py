"""Minus twice the mean log likelihood, as an objective."""

from dataclasses import dataclass
from typing import Any

from cgof._arrays import Array, Params, identity, join, like, namespace, or_else
from cgof._arrays.backend import backend_of
from cgof._arrays.gauss_newton import StepRules
from cgof._arrays.geometry import Geometry
from cgof.estimators._objective import Objective, Samples, for_each
from cgof.estimators._observed import Observed, Values
from cgof.models._likelihood import likelihood_geometry
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._spaces import FiniteSupport
from cgof.models._support import softplus


@dataclass(frozen=True, kw_only=True, eq=False)
class Likelihood(Objective):
    """Its samples are exact points, or rows that were `Observed`: rounded, censored or counted."""

    def response(self, samples: Samples | Observed, theta: Array) -> Array:
        """Return each row's log likelihood, `(batch, n)`."""
        rows = Values(samples.x) if isinstance(samples, Samples) else samples
        model, params = self.model, self.params(theta)
        terms = with_censored_extremes(rows.log_likelihoods(model, params), rows, model, params)
        return terms if rows.counts is None else or_else(rows.counts > 0, terms, 0.0)

    def geometry(self, samples: Samples | Observed, theta: Array) -> Geometry:
        terms, slopes = self.sensitivity(samples, theta)
        return likelihood_geometry(terms, slopes, getattr(samples, "counts", None))

    def value(self, samples: Samples | Observed, theta: Array) -> Array:
        xp, terms = namespace(theta), self.response(samples, theta)
        if (counts := getattr(samples, "counts", None)) is None:
            return -2 * xp.mean(terms, axis=-1)
        return -2 * xp.sum(counts * terms, axis=-1) / xp.sum(counts, axis=-1)

    def rules(self) -> StepRules:
        return super().rules()._replace(scale=1.0)


def with_censored_extremes(
    terms: Array, samples: Observed, model: PreparedModel, params: Params
) -> Array:
    """Let the row nearest to a free end of the support count as censored at its own value.

    Otherwise the end runs on to that row, where the density may be infinite.
    """
    if model.discrete or not any(model.moving_ends):
        return terms
    xp, (low, high) = namespace(terms), samples.ends()
    counts = xp.ones_like(low) if samples.counts is None else samples.counts
    for atom in model.atoms:  # Its rows say nothing of where the rest of the support ends.
        counts = or_else((low > atom) | (high < atom), counts + xp.zeros_like(low), 0.0)
    sides = (1, high, model.log_cdf), (-1, low, model.log_sf)
    for end, (sign, inner, log_tail) in enumerate(sides):
        if model.regular_ends[end] or not model.moving_ends[end]:
            continue
        outwards = or_else(counts > 0, sign * inner, xp.inf)
        extreme = xp.min(outwards, axis=-1, keepdims=True)
        flagged = (outwards == extreme) & xp.isfinite(extreme)
        # Of several rows in one interval, one is enough.
        rows = xp.sum(counts * like(flagged, counts), axis=-1, keepdims=True)
        share = or_else(low != high, 1 / rows, 1.0)
        tail = log_tail(params, sign * or_else(xp.isfinite(extreme), extreme, 0.0)[..., None])
        for atom in model.atoms:
            mass = xp.exp(model.log_density(params, xp.full_like(extreme[..., None], atom)))
            tail = xp.log(xp.exp(tail) - or_else(sign * atom < extreme, mass, 0.0))
        # A row outside the support has a tail of one on the far side, and must stay impossible.
        kept = or_else((share < 1) | (terms == -xp.inf), terms, 0.0) * or_else(
            share < 1, 1 - share, 1.0
        )
        terms = xp.where(flagged, share * tail + kept, terms)
    return terms


@dataclass(frozen=True, kw_only=True, eq=False)
class PseudoLikelihood(Likelihood):
    """For discrete data: the odds of each row against its neighbours, which need no constant.

    A neighbour has the next value in one column. With two values this is Besag's pseudo-likelihood.
    """

    def response(self, samples: Any, theta: Array) -> Array:
        xp, support, (_, n, d) = namespace(theta), self.model.support, samples.x.shape
        x, params = for_each(theta, samples.x), self.params(theta)

        def odds(total: Array, step: Array) -> tuple[Array, None]:
            if isinstance(support, FiniteSupport):
                other = support.from_real_line(
                    (support.to_real_line(x) + step) % len(support.values)
                )
            else:
                other = support.clip_counts(x + step)
            logs = self.model.log_density(params, join([x, other], -2))
            return total - softplus(logs[:, n:] - logs[:, :n]), None

        steps = join([identity(d, x), -identity(d, x)], -2)
        if isinstance(support, FiniteSupport) and len(support.values) == 2:
            steps = steps[:d, :]
        return backend_of(x).scan(odds, xp.zeros_like(x[..., 0]), steps)[0]
