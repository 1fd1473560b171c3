"""What a result keeps of a test on normal scores."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof._data.coarsening import Coarsening
from cgof._discrepancies.normal_scores import Scores, nodes, row_moments, stein_residual
from cgof._discrepancies.score_views import LEVELS, gaussian_matrix
from cgof._execution.device import on_host
from cgof._methods.fitted import Fitted
from cgof._methods.normal_scores.draws import Draws, draws_for
from cgof._methods.normal_scores.heaps import heaped_log_likelihood
from cgof._methods.normal_scores.observe import as_observed, as_ranges, observed_data, reading_of
from cgof._methods.normal_scores.score_samples import batches, in_cells, samples_of
from cgof._methods.problem import Problem
from cgof._results.fit import ScoreSample
from cgof.estimators._observed import Cells, Observed
from cgof.models._prepare.prepared import PreparedModel


@dataclass(frozen=True)
class ScoreFitted(Fitted):
    excess: HostArray
    """`(1, levels)`: the share of the normal scores below each of `LEVELS`, less the model's."""

    @property
    def is_stein(self) -> bool:
        return self.problem.model.score is not None

    @property
    def has_shape(self) -> bool:
        """Whether the test looked at the normal scores' own distribution."""
        return bool(self.excess.size)

    def fields(self) -> dict[str, Any]:
        reading = reading_of(self.problem)
        return super().fields() | {
            "normal_scores": True,
            "resolution": reading.resolution,
            "rounding": reading.rounding,
            "recording": reading.description,
            "n_censored": int(reading.counts @ reading.censored),
        }

    def discrepancy_fields(self) -> dict[str, Any]:
        return {"discrepancy": "ksd" if self.is_stein else "mmd"}

    def log_likelihood(self) -> float | None:
        if self.estimate.distance is not None:  # The fit did without the density's constant.
            return None
        return log_likelihood(self.problem, self.estimate.theta)

    def log_likelihood_of(self, low: HostArray, high: HostArray) -> float:
        """Return the log likelihood of the same fit, were the rows read as `(low, high]`."""
        model, counts = self.problem.model, reading_of(self.problem).counts
        rows = as_ranges(model, low[None], high[None], 1.0 * counts[None])
        return float(self._fetch(_total, model, self._batch_params(), rows))

    def row_scores(self) -> tuple[HostArray, HostArray]:
        reading = reading_of(self.problem).off_the_ends()
        if reading.partition is None or self.problem.model.by_row:
            return self._scores_of(reading.coarsening, reading.low, reading.high)
        low, high, _ = reading.distinct_rows
        ends = self._scores_of(reading.coarsening, low, high)
        rows = np.searchsorted(low, reading.low)
        return ends[0][rows], ends[1][rows]

    def scores_between(self, low: float, high: float) -> tuple[HostArray, HostArray]:
        """Return the normal scores at the ends of one interval, under each row's distribution."""
        ends = np.full((2, len(self.values) if self.by_row else 1), [[low], [high]], dtype=float)
        return self._scores(as_ranges(self.problem.model, ends[:1], ends[1:]))

    def score_samples(self, count: int) -> Iterator[ScoreSample]:
        """Yield the normal scores of the data, and then those of about `count` replicates."""
        problem, refits = self.problem, self._refits(count)
        observed: Any = observed_data(problem, for_scores=True)
        draws, theta = next(refits)
        if isinstance(draws.observed, Cells):
            observed = in_cells(problem, on_host(draws.observed))
        data = Draws(observed, np.ones(1), problem.n), self.estimate.theta[None]
        for batch in chain([data, (draws, theta)], refits):
            yield from samples_of(problem, *batch)

    def _refits(self, count: int) -> Iterator[tuple[Draws, Array]]:
        """The test kept only statistics, so draw and fit batches of replicates anew."""
        with self.problem.full_precision():
            sample = draws_for(self.problem, self.estimate.theta)
        for streams, size in batches(count, sample.size):
            with self.problem.full_precision():
                draws: Any = sample(streams, size)
                theta = self.estimate.refit(draws.observed).theta
            yield draws, theta

    def stein_residual(self) -> HostArray:
        observed = observed_data(self.problem, for_scores=True)
        return self._fetch(_residual, self.problem.model, self._batch_params(), observed)[0]

    def _scores_of(
        self, coarsening: Coarsening, low: HostArray, high: HostArray
    ) -> tuple[HostArray, HostArray]:
        return self._scores(as_observed(self.problem.model, coarsening, low[None], high[None]))

    @np.errstate(all="ignore")
    def host_witness(self, points: HostArray) -> HostArray:
        """Smooth the misfit with the kernel, at the normal scores of `(k, 1)` points."""
        x, lengthscale = points[:, 0], self.kernel.lengthscale
        z = row_moments(Scores(*self._scores_of(Coarsening(), x, x)))[0]
        if not self.is_stein:
            # By parts, the kernel mean of model less data is ∫ ∂k/∂t · (F_data − F_model) dt.
            slopes = gaussian_matrix(z, LEVELS, lengthscale) * (z[:, None] - LEVELS)
            return (slopes @ (self.excess[0] * np.gradient(LEVELS)) / lengthscale**2)[:, None]
        field = gaussian_matrix(z, nodes(), lengthscale) @ self.stein_residual()
        # As in several dimensions, the field is per unit of the data on the real line.
        spread = self.to_real_line(self.problem.x).std()
        inside = np.isfinite(self.to_real_line(points))[:, 0]
        return np.where(inside, field / (spread or 1.0), np.nan)[:, None]


def log_likelihood(problem: Problem, theta: HostArray) -> float:
    """Return the log likelihood of the rows as they were read, with no row set apart."""
    if reading_of(problem).candidates is not None:
        return heaped_log_likelihood(problem, theta)
    params = problem.params_at(theta[None])
    return float(problem.device.fetch(_total, problem.model, params, observed_data(problem)))


def _total(model: PreparedModel, params: Params, observed: Observed) -> Array:
    terms = observed.log_likelihoods(model, params)
    xp = namespace(terms)
    if observed.counts is not None:
        terms = xp.where(observed.counts > 0, observed.counts * terms, observed.counts)
    return xp.sum(terms)


def _residual(model: PreparedModel, params: Params, observed: Observed) -> Array:
    return stein_residual(observed.scores(model, params), observed.counts)
