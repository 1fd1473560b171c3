"""The normal-score test of a regression. Replicates keep the covariates and redraw the response."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cgof._arrays import HostArray, indices_like
from cgof._arrays.trees import take_rows
from cgof._discrepancies.normal_scores import N_NODES
from cgof._discrepancies.score_views import LEVELS
from cgof._execution.device import on_host
from cgof._methods.normal_scores.draws import Draws, RowDraws, draws_for
from cgof._methods.normal_scores.observe import observed_data, reading_of
from cgof._methods.regression.fewer_rows import enough_rows
from cgof._methods.regression.findings import findings
from cgof._methods.regression.fit import RegressionEstimate, by_one_step, estimate
from cgof._methods.regression.fitted import RegressionFitted
from cgof._methods.regression.misfits import Pattern, misfits_for
from cgof._methods.regression.ordinal import ordinal_statistics
from cgof._methods.regression.problem import RegressionProblem, pose_regression
from cgof._methods.regression.separation import Separation
from cgof._methods.regression.statistics import RegressionStatistics
from cgof._methods.regression.steps import RegressionSteps
from cgof._methods.replicates import Replicates, parametric_replicates
from cgof._methods.run import Description, View
from cgof.estimators._objective import Fits
from cgof.estimators._observed import Observed
from cgof.models._rows import only_rows

_FEW_ROWS_PER_PARAMETER = 20
_PILOT_REPLICATES = 15
_LEAST_CHUNK = 4
_MANY_ROWS, _TRIALS = 10_000, 8
_HARMLESS = 0.05
"""A change in a statistic whose own spread is about 1."""


class RegressionFit(NamedTuple):
    estimate: RegressionEstimate
    observed: Observed
    steps: RegressionSteps
    misfits: list[Pattern]


@dataclass(frozen=True)
class RegressionMethod:
    problem: RegressionProblem
    shape_views: tuple[View, ...]
    """Those of the pooled normal scores."""
    weights: dict[str, float]
    """Those of the views on the covariates, by kind."""

    def fit(self) -> RegressionFit:
        problem = self.problem
        observed, found, separation = _estimated(problem)
        statistics, misfits = self._statistics(found)
        draws = draws_for(problem, found.theta)
        steps = RegressionSteps(problem.device, draws, found.refit, statistics, separation)
        if separation and separation.is_fatal and problem.n < _FEW_ROWS_PER_PARAMETER * problem.p:
            steps = replace(steps, sample=draws_for(problem, self._deflated(found.theta, steps)))
        return RegressionFit(found, observed, steps, misfits)

    def replicates(self, fit: RegressionFit) -> Replicates:
        problem, n, found = self.problem, self.problem.n, fit.estimate
        data = fit.steps.discrepancy(None, (Draws(fit.observed, np.ones(1), n), found.fits))
        if not np.isfinite(data).all():
            raise ValueError(
                f"The normal scores under the fitted {problem.model.name} are not finite. "
                "Check the family's log_cdf; if the data has extreme values, use float64."
            )
        steps, size = self._shortened(fit) or (self._quickened(found, fit.steps), n)
        elements = max(N_NODES, size * max(4 * len(found.model.predictors), problem.p // 2))
        replicates = parametric_replicates(problem, steps, n * data, elements, 20 * elements)
        # Each chunk reads all the features, which costs more than a replicate or two.
        least = min(_LEAST_CHUNK, fit.steps.statistics.features.mean.shape[1] // 8)
        return replace(replicates, chunk_size=max(replicates.chunk_size, least))

    def describe(self, fit: RegressionFit, table: HostArray) -> Description:
        problem, shape_views = self.problem, self.shape_views
        shape, excess, correlations = self._split(table / problem.n)
        seen, suspects = findings(correlations, fit.misfits)
        views = (*(View(f.name, None, self.weights[f.pattern.view]) for f in seen), *shape_views)
        table = np.column_stack([*(each.statistics for each in seen), problem.n * shape])
        warnings = reading_of(problem).warnings
        if not views:
            views, table = (View("link", None),), np.zeros((len(table), 1))
            warnings += (SATURATED,)
        return Description(
            views=views,
            statistics=table,
            estimate=fit.estimate,
            fitted=lambda kernel: RegressionFitted(
                problem,
                fit.estimate,
                None,
                kernel,
                excess[:1],
                steps=fit.steps,
                quickened=partial(self._quickened, fit.estimate, fit.steps),
                suspects=tuple(suspects),
                findings=tuple(seen),
            ),
            precision=problem.device.precision,
            warnings=lambda result: (
                warnings + problem.regression.fit_warnings(result.coefficients or {})
            ),
        )

    def _shortened(self, fit: RegressionFit) -> tuple[RegressionSteps, int] | None:
        """Return the steps of a part of the rows, and their number, if they can stand for all."""
        problem, whole = self.problem, fit.steps.statistics
        if (rows := enough_rows(problem, fit.steps, fit.estimate.theta)) is None:
            return None
        data, family = only_rows(problem.data, problem.family, rows)
        try:
            with pose_regression(data, family, problem.rounding, nan_policy="raise", rng=0) as part:
                _, found, separation = _estimated(part)
                varying = tuple(_varying(part, found.theta))
                if found.warnings or (part.p, varying) != (problem.p, whole.varying):
                    return None
                features = take_rows(whole.features, indices_like(rows, whole.features.mean))
                statistics = RegressionStatistics(found.model, features, varying)
                draws = draws_for(part, found.theta)
                steps = RegressionSteps(part.device, draws, found.refit, statistics, separation)
                steps = replace(self, problem=part)._quickened(found, steps)
        except ValueError:
            return None
        assert isinstance(draws, RowDraws)
        return replace(steps, sample=replace(draws, n=problem.n)), len(rows)

    def _quickened(self, found: RegressionEstimate, steps: RegressionSteps) -> RegressionSteps:
        """Return steps that refit by one step, if that is enough."""
        problem, device = self.problem, self.problem.device
        if problem.n < _MANY_ROWS or not problem.p or found.model.errors is not None:
            return steps
        one_step = by_one_step(device, found, device.put(observed_data(problem)))
        is_enough = self._is_enough(one_step, steps)
        return replace(steps, refit=one_step, separation=None) if is_enough else steps

    def _split(self, table: HostArray) -> list[HostArray]:
        """Return the views of shape, the excess below each level, and the correlations."""
        widths = np.cumsum([len(self.shape_views), len(LEVELS) if self.shape_views else 0])
        return np.split(table, widths, axis=1)

    def _deflated(self, theta: HostArray, steps: RegressionSteps) -> HostArray:
        """Shrink a logistic fit by as much as refitting inflates it.

        With few rows the coefficients come out too large. Replicates drawn from them would be
        nearer to separation than the data, and the test would reject too often.
        """
        streams = [(self.problem.rng, _PILOT_REPLICATES)]
        _, fits = steps.estimate(steps.sample(streams, _PILOT_REPLICATES), streams)
        refitted = np.nanmedian(np.linalg.norm(on_host(fits.theta), axis=1))
        size = np.linalg.norm(theta)
        return theta * size / refitted if refitted > size else theta

    def _is_enough(self, one_step: Callable[[Observed], Fits], steps: RegressionSteps) -> bool:
        """Try a cheaper refit on a few replicates. A rare category, for one, needs the full one."""
        rng = np.random.default_rng(2**61 - 3)  # so that the choice is the same for every seed
        for _ in range(_TRIALS):
            draws = steps.sample([(rng, 1)], 1)
            full, quick = (
                steps.discrepancy(None, (draws, refit(draws.observed)))
                for refit in (steps.refit, one_step)
            )
            _, excess, correlations = self._split(np.abs(full - quick))
            changes = np.hstack([2 * np.sqrt(self.problem.n) * excess, correlations])
            if not changes.max(initial=0) < _HARMLESS:
                return False
        return True

    def _statistics(self, found: RegressionEstimate) -> tuple[RegressionStatistics, list[Pattern]]:
        problem, regression = self.problem, self.problem.regression
        if (errors := found.model.errors) is not None:
            return ordinal_statistics(found.model, errors, found.theta, regression.suspects)
        varying = _varying(problem, found.theta)
        features, misfits = misfits_for(
            regression.suspects,
            list(varying.values()),
            problem.n,
            has_spread=bool(self.shape_views),
            has_intercept=any(design.has_constant for design in regression.designs.values()),
        )
        features = problem.device.put(features)
        return RegressionStatistics(found.model, features, tuple(varying)), misfits


def _estimated(
    problem: RegressionProblem,
) -> tuple[Observed, RegressionEstimate, Separation | None]:
    observed = problem.device.put(observed_data(problem))
    found = estimate(problem, observed)
    separation = Separation.of(problem, found.model, observed)
    if separation is not None:
        warnings = separation.check(problem, observed, found.fits.theta)
        found = replace(found, warnings=found.warnings + warnings)
    return observed, found, separation


def _varying(problem: RegressionProblem, theta: HostArray) -> dict[int, HostArray]:
    """Return the predictors that differ from row to row, by their places."""
    predictors = enumerate(problem.regression.rows.at(theta))
    return {index: values for index, values in predictors if np.ptp(values) > 0}


SATURATED = (
    "There is nothing to test: the fit leaves no misfit in the data or in any replicate, as when a "
    "model of zeros and ones has a coefficient for every pattern of the covariates. To look for an "
    "effect of other columns, list them in models.Regression(..., covariates=...)."
)
