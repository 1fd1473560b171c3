"""The likelihood of rows that may be rounded, binned, censored or counted."""

from dataclasses import dataclass

from cgof._arrays import Array, namespace, or_else
from cgof._arrays.geometry import Geometry
from cgof.estimators._likelihood import Likelihood, with_censored_extremes
from cgof.estimators._observed import Observed
from cgof.models._likelihood import likelihood_geometry


@dataclass(frozen=True, kw_only=True, eq=False)
class ObservedLikelihood(Likelihood):
    """Its samples are `Values`, `Ranges` or `Cells`."""

    def response(self, samples: Observed, theta: Array) -> Array:
        model, params = self.model, self.params(theta)
        terms = samples.log_likelihoods(model, params)
        terms = with_censored_extremes(terms, samples, model, params)
        return terms if samples.counts is None else or_else(samples.counts > 0, terms, 0.0)

    def geometry(self, samples: Observed, theta: Array) -> Geometry:
        terms, slopes = self.sensitivity(samples, theta)
        return likelihood_geometry(terms, slopes, samples.counts)

    def value(self, samples: Observed, theta: Array) -> Array:
        xp, terms = namespace(theta), self.response(samples, theta)
        if samples.counts is None:
            return -2 * xp.mean(terms, axis=-1)
        return -2 * xp.sum(samples.counts * terms, axis=-1) / xp.sum(samples.counts, axis=-1)
