"""Find the fit to the data, and set up its repetition on replicates."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, namespace, or_else
from cgof._arrays.gauss_newton import StepRules
from cgof._execution.device import Device
from cgof._fitting.task import Estimate
from cgof._problems.regression import RegressionProblem
from cgof._processes.family import as_given
from cgof._processes.regression import likelihood
from cgof.estimators._objective import Fits
from cgof.estimators._observed import Observed
from cgof.models._regression.extremes import irregular_shape
from cgof.models._regression.predictors import Linear, RowModel

# A fit stops within this squared distance of the maximum, in standard errors.
DATA_TOLERANCE, _REPLICATE_TOLERANCE = 1e-11, 1e-5
_MOST_ROUNDS, _SHARPEST = 4, 10.0
_CERTAIN = 1e-4
"""The mean deviance of a fit that leaves no doubt of any row's category."""


@dataclass(frozen=True, kw_only=True)
class RegressionEstimate(Estimate):
    model: RowModel
    """On the device, with the units that suit this fit."""
    rules: StepRules
    start: HostArray
    """Where the refit of a replicate begins."""


def estimate(problem: RegressionProblem, observed: Observed) -> RegressionEstimate:
    """Climb from a few starts. The steps of differences are sized anew until they suit the fit."""
    device, model = problem.device, problem.regression.on_device()
    if not problem.p:
        model = replace(model, units=device.put(model.units))
        given = RegressionEstimate(model=model, rules=StepRules(), start=np.zeros(0), **as_given())
        return replace(given, fits=_no_fits(device, observed), refit=partial(_no_fits, device))
    first = thetas = _starts(problem)
    rules = _rules(problem)
    units, bends = _units(device, model, observed, first[0], model.units)
    for _ in range(_MOST_ROUNDS):
        model = replace(model, units=device.put(units))
        tolerance = DATA_TOLERANCE / problem.n
        thetas, values, done = device.fetch(
            likelihood.fit, model, rules, tolerance, thetas, observed
        )
        if not np.isfinite(values).any():
            raise ValueError(
                f"The likelihood of {problem.model.name} is not finite at the start of the fit. "
                "Check that every response is possible, and that the link or the function keeps "
                "each parameter within its bounds."
            )
        best = int(np.nanargmin(np.where(np.isfinite(values), values, np.nan)))
        before, (units, bends) = units, _units(device, model, observed, thetas[best], units)
        if done[best] and np.all(np.abs(np.log(units / before)) < 2):
            break

    _check_not_exact(problem, values[best])
    theta, model = thetas[best], replace(model, units=device.put(units))
    # Where the likelihood is flat, as in the size of a Poisson-like negative binomial, a replicate
    # could not leave the data's estimate.
    start = theta.copy()
    for predictor, bend in zip(model.predictors, bends, strict=True):
        if problem.n * bend < 0.1 and isinstance(predictor, Linear):
            start[slice(*predictor.span)] = first[0, slice(*predictor.span)]
    warnings = irregular_shape(problem.model, problem.params_at(theta))
    warnings += () if done[best] else (not_converged(problem),)
    rules = rules._replace(leaps=model.is_linear and model.family.smooth_density)
    return RegressionEstimate(
        model=model,
        rules=rules,
        start=start,
        method="mle",
        distance=None,
        fits=Fits(theta[None]),
        theta=theta,
        refit=partial(_refit, device, model, rules, _REPLICATE_TOLERANCE / problem.n, start),
        minimises=False,
        converged=bool(done[best]),
        warnings=warnings,
    )


def _refit(
    device: Device, model: RowModel, rules: StepRules, tolerance: float, start: Any, rows: Observed
) -> Fits:
    starts = np.tile(start, (rows.ends()[0].shape[0], 1))
    return Fits(*device.call(likelihood.fit, model, rules, tolerance, starts, rows))


def _no_fits(device: Device, rows: Observed) -> Fits:
    return Fits(device.put(np.zeros((rows.ends()[0].shape[0], 0))))


def _starts(problem: RegressionProblem) -> HostArray:
    """Return θ with no effects; by least squares on the response; and as statsmodels found it."""
    starts, y = np.zeros((3, problem.p)), problem.x[:, 0]
    # The shrinkage keeps a zero off the end of the link.
    guess = y if problem.model.is_continuous else (3 * y + y.mean()) / 4
    known, linear = problem.regression.known_starts, problem.regression.rows.predictors
    for index, each in enumerate(p for p in linear if isinstance(p, Linear)):
        span, projection = slice(*each.span), each.basis / len(each.basis)
        level = each.link.predictor(np.asarray(problem.regression.marginal[each.name]))
        level = np.nan_to_num(level) - each.offset + np.zeros(len(each.basis))
        starts[:, span] = level @ projection
        line = each.link.predictor(guess) - each.offset
        if index == 0 and each.name in problem.regression.designs and np.isfinite(line).all():
            starts[1, span] = line @ projection
        if (design := problem.regression.designs.get(each.name)) and each.name in known:
            starts[2, span] = design.from_coefficients @ known[each.name]
        elif each.name in known and np.isfinite(level := each.link.predictor(known[each.name])):
            starts[2, span] = level
    return starts


def _rules(problem: RegressionProblem) -> StepRules:
    """Flag the steps to keep short, and keep a shared parameter within its family's limits."""
    logarithmic, limits = np.zeros(problem.p), np.tile([[-np.inf], [np.inf]], problem.p)
    # A spike may sit on as many rows as the first predictor has coefficients.
    first, last = next((each.span for each in problem.regression.rows.predictors), (0, 0))
    ranges = problem.regression.shared_limits(max(2, problem.n // max(1, last - first)))
    for each in problem.regression.rows.predictors:
        if not isinstance(each, Linear):
            continue
        # Only a constant: along a covariate with one far row, a good step can be very long.
        is_log = each.link.name != "identity" and not each.link.ends_at_zero
        logarithmic[slice(*each.span)] = is_log & (np.ptp(each.basis, axis=0) == 0)
        for side, end in enumerate(ranges.get(each.name, ())):
            if end is not None:
                limits[side, each.span[0]] = each.link.predictor(np.asarray(end, dtype=float))
    return StepRules(logarithmic, (limits[0], limits[1]) if np.isfinite(limits).any() else None)


def _units(
    device: Device, model: RowModel, observed: Observed, theta: HostArray, units: Any
) -> tuple[HostArray, HostArray]:
    """Find the step in each predictor over which a row's log likelihood bends by about 1.

    Also return those bends, which stay smaller where the step has reached its largest.
    """
    largest = np.array([_largest_unit(each.link) for each in model.predictors])
    units = np.minimum(units, largest)
    for _ in range(30):
        bends = device.fetch(_bends, replace(model, units=device.put(units)), theta[None], observed)
        factors = np.clip(np.nan_to_num(bends, nan=np.inf) ** -0.5, 1e-2, 1e3)
        before, units = units, np.minimum(units * factors, largest)
        if np.all(np.abs(np.log(units / before)) < 1):
            break
    return units, bends


def _largest_unit(link: Any) -> float:
    if link.ends_at_zero:
        return 0.5
    return np.inf if link.name == "identity" else 1.0


def _bends(model: RowModel, theta: Array, observed: Observed) -> Array:
    xp, predictors = namespace(theta), model.at(theta)
    directions = [(index,) for index in range(len(predictors))]
    values = likelihood.shifted(
        model, predictors, observed, model.steps(predictors, 1.0), directions
    )
    bends = xp.abs(values[1::2, ...] + values[2::2, ...] - 2 * values[:1, ...])
    # A step may carry an end of the support past a few rows.
    return xp.mean(or_else(bends < _SHARPEST, bends, _SHARPEST), axis=(1, 2))


def _check_not_exact(problem: RegressionProblem, value: float) -> None:
    """A mean density as high as floats can resolve means that the residuals are rounding."""
    # The data's own type rounds once. The arithmetic of the fit rounds many times.
    precision = max(problem.data.resolution, 30 * problem.device.precision)
    is_exact = not problem.model.discrete and np.exp(value / 2) < precision * abs(problem.x).mean()
    if is_exact or (problem.regression.rows.errors is not None and value < _CERTAIN):
        raise ValueError(
            f"{problem.model.name} fits every row exactly, so there is no spread to test. Is the "
            "response, or something computed from it, among the covariates?"
        )


def not_converged(problem: RegressionProblem) -> str:
    return (
        f"The fit of {problem.model.name} did not converge, so the verdict is doubtful. Use fewer "
        "covariates, a link that keeps the parameter within its bounds, or a better init."
    )
