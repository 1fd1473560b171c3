"""A regression as a process: its replicates keep the covariates, and draw the response anew."""

from dataclasses import dataclass, replace

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.normal_scores import N_NODES
from cgof._engine.parts import Batch, Cost
from cgof._execution.device import on_host
from cgof._problems.observe import observed_data
from cgof._problems.regression import RegressionProblem, pose_regression
from cgof._processes.column.draws import RowDraws
from cgof._processes.family import FamilyProcess
from cgof._processes.one_step import OneStep
from cgof._processes.regression import likelihood
from cgof._processes.regression.fit import RegressionEstimate, estimate
from cgof._processes.regression.redraws import RegressionRefit
from cgof._processes.regression.separation import Separation
from cgof.models._rows import only_rows

_FEW_ROWS_PER_PARAMETER = 20
_PILOT_REPLICATES = 15
_BIAS_REPLICATES, _BIAS_ROUNDS, _LONGEST_STEP = 25, 2, 1.0
_MANY_ROWS = 10_000
"""With fewer, one step is seldom close enough to be worth the trial."""


@dataclass(frozen=True, kw_only=True)
class RegressionProcess(FamilyProcess):
    problem: RegressionProblem
    estimate: RegressionEstimate
    refit: RegressionRefit

    @property
    def varying(self) -> dict[int, HostArray]:
        """The fitted predictors that differ from row to row, by their places."""
        predictors = enumerate(self.problem.regression.rows.at(self.estimate.theta))
        return {index: values for index, values in predictors if np.ptp(values) > 0}

    def on_rows(self, rows: HostArray) -> "RegressionProcess | None":
        whole = self.problem
        data, family = only_rows(whole.data, whole.family, rows)
        try:
            with pose_regression(data, family, whole.rounding, nan_policy="raise", rng=0) as posed:
                part = fit_regression(posed)
        except ValueError:
            return None
        is_alike = (posed.p, part.varying.keys()) == (whole.p, self.varying.keys())
        return part if is_alike and not part.warnings else None

    def one_step(self) -> OneStep | None:
        problem, model, theta = self.problem, self.estimate.model, self.estimate.fits.theta
        if problem.n < _MANY_ROWS or not problem.p or model.errors is not None:
            return None
        gram = problem.device.call(likelihood.geometry, model, theta, self.data.data).gram
        return OneStep(problem.device, likelihood.gradient, theta, gram[0, ...])

    def not_finite(self) -> ValueError:
        return ValueError(
            f"The normal scores under the fitted {self.setting.name} are not finite. "
            "Check the family's log_cdf; if the data has extreme values, use float64."
        )

    def drawing_at(self, theta: HostArray) -> "RegressionProcess":
        """Return the process whose replicates come from another member than the fit."""
        draw = RowDraws.at(self.problem, theta, self.estimate.model)
        return replace(self, draw=draw, refit=replace(self.refit, draw=draw), source=theta)


def fit_regression(problem: RegressionProblem) -> RegressionProcess:
    device, n, p = problem.device, problem.n, problem.p
    observed = device.put(observed_data(problem))
    found = estimate(problem, observed)
    separation, warnings = Separation.of(problem, found.model, observed), found.warnings
    if separation is not None:
        warnings += separation.check(problem, observed, found.fits.theta)
    refusing = separation if separation and separation.is_fatal else None
    draw = RowDraws.at(problem, found.theta, found.model)
    elements = max(N_NODES, n * max(4 * len(found.model.predictors), p // 2))
    process = RegressionProcess(
        problem=problem,
        estimate=found,
        setting=problem.setting,
        data=Batch(found.model, observed, np.ones(1), found.fits, is_observed=True),
        draw=draw,
        refit=RegressionRefit(found.refit, draw, refusing),
        rows=n,
        cost=Cost(elements, 20 * elements),
        precision=device.precision,
        warnings=warnings,
    )
    if refusing and n < _FEW_ROWS_PER_PARAMETER * p:
        return process.drawing_at(_deflated(process))
    return _unbiased(process) if problem.has_few_rows else process


def _unbiased(process: RegressionProcess) -> RegressionProcess:
    """Draw from the member whose refits have the data's shared parameters as their median.

    Many coefficients absorb much of the scatter, so a spread or a shape is estimated with a bias
    (Neyman and Scott 1948). Replicates drawn from that estimate would have the bias twice. The
    correction is Kuk's (1995) iterated bootstrap.
    """
    fitted, shared = process.estimate.theta, process.problem.shared
    theta = fitted.copy()
    for _ in range(_BIAS_ROUNDS):
        pilot = process.pilots(process.setting.rng, _BIAS_REPLICATES)
        bias = np.nanmedian(on_host(pilot.fits.theta), axis=0) - fitted
        theta[shared] -= np.clip(np.nan_to_num(bias[shared]), -_LONGEST_STEP, _LONGEST_STEP)
        process = process.drawing_at(theta.copy())
    return process


def _deflated(process: RegressionProcess) -> HostArray:
    """Shrink a logistic fit by as much as refitting inflates it.

    With few rows the coefficients come out too large. Replicates drawn from them would be
    nearer to separation than the data, and the test would reject too often.
    """
    theta, pilot = process.estimate.theta, process.pilots(process.setting.rng, _PILOT_REPLICATES)
    refitted = np.nanmedian(np.linalg.norm(on_host(pilot.fits.theta), axis=1))
    size = np.linalg.norm(theta)
    return theta * size / refitted if refitted > size else theta
