"""What a result keeps of a test on normal scores."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, Self, cast

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof._data.coarsening import Coarsening
from cgof._discrepancies.normal_scores import Scores, nodes, row_moments, stein_residual
from cgof._discrepancies.score_views import LEVELS, excess_below, gaussian_matrix
from cgof._engine.parts import Batch, Outcome, Recipe
from cgof._execution.device import on_host
from cgof._nulls.refits import Refits
from cgof._problems.heaps import heaped_log_likelihood
from cgof._problems.observe import as_observed, as_ranges, observed_data, reading_of
from cgof._problems.problem import Problem
from cgof._processes.family import FamilyProcess
from cgof._reports.member import Fitted
from cgof._reports.score_samples import in_cells, samples_of
from cgof._results.fit import ScoreSample
from cgof._results.misfit import Gap, gap_of_residuals
from cgof._results.plots import figure
from cgof._views.shape import FewCellViews
from cgof.estimators._observed import Cells, Observed, Ranges
from cgof.models._prepare.prepared import PreparedModel


@dataclass(frozen=True)
class ScoreFitted(Fitted):
    recipe: Recipe = field(kw_only=True)
    """The test's own, which can draw replicates again for a picture's bands."""

    @classmethod
    def of(cls, outcome: Outcome, **known: Any) -> Self:
        process = cast(FamilyProcess, outcome.recipe.process)
        return cls(
            process.problem, process.estimate, outcome.kernel, recipe=outcome.recipe, **known
        )

    @cached_property
    def excess(self) -> HostArray:
        """The share of the normal scores below each of `LEVELS`, less the model's."""
        return np.asarray(excess_below(self.stein_residual()))

    def has_nothing_to_test(self) -> bool:
        return any(isinstance(view, FewCellViews) for view in self.recipe.views)

    @property
    def is_stein(self) -> bool:
        return self.problem.model.score is not None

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
        return float(reading_of(self.problem).counts @ self.cell_logs(low, high))

    def cell_logs(self, low: HostArray, high: HostArray) -> HostArray:
        rows = as_ranges(self.problem.model, low[None], high[None])
        return self._fetch(Ranges.log_likelihoods, rows, self.problem.model, self._batch_params())[
            0
        ]

    def row_scores(self) -> tuple[HostArray, HostArray]:
        reading = reading_of(self.problem).off_the_ends()
        if reading.partition is None:
            return self._scores_of(reading.coarsening, reading.low, reading.high)
        low, high, _ = reading.distinct_rows
        ends = self._scores_of(reading.coarsening, low, high)
        rows = np.searchsorted(low, reading.low)
        return ends[0][rows], ends[1][rows]

    def scores_between(self, low: float, high: float, rows: int = 1) -> tuple[HostArray, HostArray]:
        """Return the normal scores at the ends of one interval, under each row's distribution."""
        ends = np.full((2, rows), [[low], [high]], dtype=float)
        return self._scores(as_ranges(self.problem.model, ends[:1], ends[1:]))

    def score_samples(self, count: int) -> Iterator[ScoreSample]:
        """Yield the normal scores of the data, and then those of about `count` replicates."""
        problem, replicates = self.problem, self._replicates(count)
        data, first = self.recipe.process.data, next(replicates)
        if isinstance(first.data, Cells):
            data = data._replace(data=in_cells(problem, on_host(first.data)))
        for batch in chain([data, first], replicates):
            yield from samples_of(problem, batch)

    def _replicates(self, count: int) -> Iterator[Batch]:
        with self.problem.full_precision():
            batches = cast(Refits, self.recipe.null).for_bands(self.recipe, count)
        while True:
            with self.problem.full_precision():
                if (batch := next(batches, None)) is None:
                    return
            yield batch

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
            return (slopes @ (self.excess * np.gradient(LEVELS)) / lengthscale**2)[:, None]
        field = gaussian_matrix(z, nodes(), lengthscale) @ self.stein_residual()
        # As in several dimensions, the field is per unit of the data on the real line.
        spread = self.to_real_line(self.problem.x).std()
        inside = np.isfinite(self.to_real_line(points))[:, 0]
        return np.where(inside, field / (spread or 1.0), np.nan)[:, None]


class RowsFitted(ScoreFitted):
    """Each row has its own distribution, so only their normal scores can be pooled."""

    pictures = figure.OF_RESIDUALS

    def gap(self, alpha: float) -> Gap | None:
        return gap_of_residuals(self, alpha)

    def alike_values(self) -> HostArray:
        return self.host_residuals()[:, None]

    def row_scores(self) -> tuple[HostArray, HostArray]:
        reading = reading_of(self.problem).off_the_ends()
        return self._scores_of(reading.coarsening, reading.low, reading.high)

    def scores_between(self, low: float, high: float, rows: int = 1) -> tuple[HostArray, HostArray]:
        return super().scores_between(low, high, len(self.values))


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
