"""The normal-score test of a regression. Replicates keep the covariates and redraw the response."""

from dataclasses import dataclass, replace

import numpy as np

from cgof._discrepancies.normal_scores import N_NODES
from cgof._discrepancies.score_views import LEVELS
from cgof._execution.device import on_host
from cgof._execution.progress import progress_bar
from cgof._methods.kernel.views import View
from cgof._methods.normal_scores.departure import describe_shape
from cgof._methods.normal_scores.draws import Draws
from cgof._methods.normal_scores.method import ScoreTest
from cgof._methods.normal_scores.observe import observed_data, reading_of
from cgof._methods.options import Resampling
from cgof._methods.regression.by_row import has_two_values
from cgof._methods.regression.findings import SHAPE_WEIGHT, WEIGHTS, Finding, findings
from cgof._methods.regression.fit import RegressionEstimate, estimate
from cgof._methods.regression.fitted import RegressionFitted
from cgof._methods.regression.misfits import Misfit, misfits_for
from cgof._methods.regression.problem import RegressionProblem
from cgof._methods.regression.separation import Separation
from cgof._methods.regression.statistics import RegressionStatistics
from cgof._methods.regression.steps import RegressionSteps
from cgof._methods.replicates import NullTable, parametric_replicates
from cgof._methods.run import conclude
from cgof._results.record import Result
from cgof.estimators._observed import Observed

_CLEAR = 0.05
_FEW_ROWS_PER_PARAMETER = 20
_PILOT_REPLICATES = 15


@dataclass(frozen=True)
class RegressionTest(ScoreTest):
    problem: RegressionProblem

    def views(self) -> tuple[View, ...]:
        """List the views of shape. A response with two values has no shape apart from its mean."""
        if has_two_values(self.problem.model):
            return ()
        return tuple(
            replace(view, name=f"shape: {view.name}", weight=SHAPE_WEIGHT * view.weight)
            for view in super().views()
        )

    def fit(self, observed: Observed) -> RegressionEstimate:
        return estimate(self.problem, observed)

    def run(self, resampling: Resampling) -> Result:
        problem, device, n = self.problem, self.problem.device, self.problem.n
        with progress_bar(resampling.n_resamples, resampling.progress) as advance:
            observed = device.put(observed_data(problem))
            found = self.fit(observed)
            separation = Separation.of(problem, found.model, observed)
            if separation is not None:
                warnings = separation.check(problem, observed, found.fits.theta)
                found = replace(found, warnings=found.warnings + warnings)
            statistics, misfits = self._statistics(found)
            steps = RegressionSteps(device, self.draws(found), found.refit, statistics, separation)
            if separation and separation.is_fatal and n < _FEW_ROWS_PER_PARAMETER * problem.p:
                steps = replace(steps, sample=self.draws(self._deflated(found, steps)))
            data = steps.discrepancy(None, (Draws(observed, np.ones(1), n), found.fits))
            if not np.isfinite(data).all():
                raise ValueError(
                    f"The normal scores under the fitted {problem.model.name} are not finite. "
                    "Check the family's log_cdf; if the data has extreme values, use float64."
                )
            elements = max(N_NODES, n * max(4 * len(found.model.predictors), problem.p // 2))
            null = parametric_replicates(
                problem, steps, found, replace(resampling, advance=advance), elements, 20 * elements
            )
        null = null._replace(statistics=np.concatenate([data, null.statistics / n]))
        return self._conclude(resampling, found, steps, null, misfits)

    def _deflated(self, found: RegressionEstimate, steps: RegressionSteps) -> RegressionEstimate:
        """Shrink a logistic fit by as much as refitting inflates it.

        With few rows the coefficients come out too large. Replicates drawn from them would be
        nearer to separation than the data, and the test would reject too often.
        """
        streams = [(self.problem.rng, _PILOT_REPLICATES)]
        _, fits = steps.estimate(steps.sample(streams, _PILOT_REPLICATES), streams)
        refitted = np.nanmedian(np.linalg.norm(on_host(fits.theta), axis=1))
        size = np.linalg.norm(found.theta)
        return replace(found, theta=found.theta * size / refitted) if refitted > size else found

    def _statistics(self, found: RegressionEstimate) -> tuple[RegressionStatistics, list[Misfit]]:
        problem = self.problem
        predictors = problem.coordinates.at(found.theta)
        varying = tuple(index for index, values in enumerate(predictors) if np.ptp(values) > 0)
        fitted, covariates = [predictors[index] for index in varying], problem.family._suspects()
        features, misfits = misfits_for(
            covariates,
            fitted,
            problem.n,
            has_spread=bool(self.views()),
            has_intercept=any(design.has_constant for design in problem.designs.values()),
        )
        return RegressionStatistics(found.model, problem.device.put(features), varying), misfits

    def _conclude(
        self,
        resampling: Resampling,
        found: RegressionEstimate,
        steps: RegressionSteps,
        null: NullTable,
        misfits: list[Misfit],
    ) -> Result:
        problem, shape_views = self.problem, self.views()
        widths = np.cumsum([len(shape_views), len(LEVELS) if shape_views else 0])
        shape, excess, correlations = np.split(null.statistics, widths, axis=1)
        seen, suspects = findings(correlations, misfits)
        views = (*(View(each.name, None, WEIGHTS[each.misfit.view]) for each in seen), *shape_views)
        table = np.column_stack([*(each.statistics for each in seen), problem.n * shape])
        warnings = reading_of(problem).warnings
        if not views:
            views, table = (View("link", None),), np.zeros((len(table), 1))
            warnings += (_SATURATED,)

        result = conclude(
            problem,
            resampling,
            null._replace(statistics=table),
            found,
            views,
            aggregated=True,
            bootstrap="parametric",
            precision=problem.device.precision,
            fitted=lambda kernel: RegressionFitted(
                problem, found, None, kernel, excess, steps, tuple(suspects)
            ),
        )
        warnings = (
            result.warnings + warnings + problem.family._fit_warnings(result.coefficients or {})
        )
        departure = _departure(result, seen) if result.reject else None
        return replace(result, warnings=warnings, departure=departure)


_SATURATED = (
    "There is nothing to test: the fit leaves no misfit in the data or in any replicate, as when a "
    "model of zeros and ones has a coefficient for every pattern of the covariates. To look for an "
    "effect of other columns, list them in models.Regression(..., covariates=...)."
)


def _departure(result: Result, seen: list[Finding]) -> str:
    """Word the clearest view, and name the others that see the misfit too."""
    shapes = result.components[len(seen) :]
    pvalues = {view.name: view.pvalue for view in result.components[: len(seen)]}
    sentences = {each.name: each.sentence for each in seen}
    if shapes:
        pvalues["shape"] = min(view.pvalue for view in shapes)
        moments = tuple(replace(view, name=view.name.removeprefix("shape: ")) for view in shapes)
        detail = describe_shape(result._fitted, moments)
        sentences["shape"] = " ".join(filter(None, ["The residuals have the wrong shape.", detail]))
    first, *others = sorted(pvalues, key=pvalues.__getitem__)
    others = [name for name in others if pvalues[name] <= min(_CLEAR, 10 * pvalues[first])]
    return sentences[first] + f" Other views that see a misfit: {', '.join(others)}." * bool(others)
