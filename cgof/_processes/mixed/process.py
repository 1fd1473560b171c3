"""Fit a mixed model, starting from its plain regression, and draw from the fit."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray, namespace
from cgof._engine.parts import Batch, Cost
from cgof._execution.blocks import padded
from cgof._execution.device import Device, on_host
from cgof._problems.observe import reading_of
from cgof._problems.regression import RegressionProblem
from cgof._processes.column.draws import RowDraws
from cgof._processes.family import FamilyProcess
from cgof._processes.mixed.groups import GroupedLinear, Groups, factor_of
from cgof._processes.mixed.normal import NormalLikelihood
from cgof._processes.mixed.quadrature import Quadrature
from cgof._processes.mixed.refusals import has_closed_form
from cgof._processes.regression.fit import DATA_TOLERANCE, not_converged
from cgof._processes.regression.likelihood import derivatives
from cgof._processes.regression.process import RegressionProcess
from cgof.estimators._objective import Fits
from cgof.models._regression.mixed import Effects
from cgof.models._regression.predictors import RowModel
from cgof.models._sampling import Streams

Likelihood = NormalLikelihood | Quadrature

_REPLICATE_TOLERANCE = 1e-3
"""A squared distance from the maximum, in standard errors."""
_FIRST_SPREADS = (0.3, 2.0)
"""Starts for the effects' spread, beside that of a row, or beside 1 under a log or a logit."""
_NODES = (5, 9, 17, 29, 41)
_SETTLED = 1e-3
"""The data's fit takes no more nodes once they change its log likelihood by less than this."""
_HARMLESS = 0.05
"""The standard errors by which fewer nodes may move the estimate of τ, in a replicate."""
_WIDEST_LOGITS = 12.0
"""At this τ nearly every group is all zeros or all ones, and the likelihood may rise for ever."""

_ROUGH = (
    "The groups differ so much that the variance of their effects cannot be estimated well, and "
    "the verdict is doubtful. Look for a covariate that tells the groups apart."
)


@dataclass(frozen=True, kw_only=True)
class MixedProblem(RegressionProblem):
    """Its first predictor is a `GroupedLinear`."""

    effects: Effects
    groups: Groups
    upper: HostArray
    """The user's columns of the effects are the orthonormal ones of `groups`, times this."""

    @property
    def variances(self) -> slice:
        """Where the factor of the effects' covariance lies in θ."""
        return slice(self.regression.rows.size, self.p)

    @property
    def p(self) -> int:
        return self.regression.rows.size + len(self.upper) * (len(self.upper) + 1) // 2

    def without_effects(self, theta: HostArray) -> HostArray:
        return np.where(np.arange(len(theta)) < self.p, theta, 0.0)

    def factor_at(self, theta: HostArray) -> HostArray:
        return np.asarray(factor_of(theta[self.variances], len(self.upper)))


@dataclass(frozen=True, kw_only=True)
class MixedProcess(FamilyProcess):
    problem: MixedProblem
    likelihood: Likelihood
    unit: float
    """The change in the first predictor that moves a row by its own standard deviation."""

    @property
    def takes_slopes(self) -> bool:
        return has_closed_form(self.problem)

    def whitened(self, columns: HostArray) -> HostArray:
        """Return what trends of these `(n, k)` shapes leave in the residuals within groups."""
        factor = self.problem.factor_at(self.estimate.theta) / self.unit
        return self.problem.groups.whitened(columns.T, factor).T

    def log_likelihood(self, rows: Any) -> float:
        """Return the greatest, also after REML, whose own cannot compare two designs."""
        problem, full, start = self.problem, self.likelihood, self.estimate.theta
        if isinstance(full, NormalLikelihood):
            full, start = replace(full, restricted=False), _restart(problem, start, self.unit)
        return _fit(problem, full, start[None], rows).log_likelihood


class _Maximum(NamedTuple):
    theta: HostArray
    log_likelihood: float
    converged: bool
    likelihood: Likelihood


def fit_mixed(
    plain: RegressionProcess, effects: Effects, groups: Groups, upper: HostArray
) -> MixedProcess:
    device, rows, first = plain.setting.device, plain.data.data, plain.estimate
    shifted = GroupedLinear.put_in(plain.problem.regression.rows, groups)
    given = {name: getattr(plain.problem, name) for name in plain.problem.__dataclass_fields__}
    given["regression"] = replace(plain.problem.regression, rows=shifted)
    problem = MixedProblem(**given, effects=effects, groups=groups, upper=upper)
    model = GroupedLinear.put_in(first.model, device.put(groups))

    line, likelihood = model.predictors[0], _likelihood(plain, problem)
    spread = on_host(model.units)[0] if line.link.name == "identity" else 1.0
    starts = [np.append(first.theta, spread * each * _diagonal(problem)) for each in _FIRST_SPREADS]
    fits = _finer_fits(problem, likelihood, np.array(starts), rows)
    theta, _, converged, likelihood = fits[-1]
    unit = float(device.fetch(_unit, model, theta[None], rows))
    start = _restart(problem, theta, unit)
    # Where the likelihood is flat, a replicate could not leave the data's estimate.
    others = slice(line.span[1], problem.variances.start)
    start[others] = np.clip(start[others], first.start[others] - 3, first.start[others] + 3)
    warnings = (*plain.warnings, *[not_converged(problem)] * (not converged))
    cost, quick = plain.cost, likelihood
    if isinstance(likelihood, Quadrature):
        taus = np.abs([each.theta[problem.p - 1] for each in fits])
        error = np.hypot(taus[-1], _noise(problem, unit)) / np.sqrt(2 * len(groups.factors))
        n_nodes = _NODES[np.argmax(np.abs(taus - taus[-1]) < _HARMLESS * error)]
        quick = replace(likelihood, n_nodes=n_nodes)
        is_at_limit = line.link.saturates and taus[-1] > 0.99 * _WIDEST_LOGITS
        warnings += (_ROUGH,) * bool(n_nodes == _NODES[-1] or is_at_limit)
        cost = Cost(cost.elements * 2, cost.operations * n_nodes)
    method = "reml" if effects.restricted and has_closed_form(problem) else "mle"
    estimate = replace(first, method=method, fits=Fits(theta[None]), theta=theta)
    return MixedProcess(
        problem=problem,
        estimate=replace(estimate, converged=converged),
        likelihood=likelihood,
        unit=unit,
        setting=plain.setting,
        data=plain.data._replace(model=model, fits=estimate.fits),
        draw=partial(_draw, problem, model, _unrounded(problem, theta)),
        refit=partial(_refit, device, quick, _REPLICATE_TOLERANCE / problem.n, start),
        rows=problem.n,
        cost=cost,
        precision=device.precision,
        warnings=warnings,
    )


def _likelihood(plain: RegressionProcess, problem: MixedProblem) -> Likelihood:
    put, groups, first = problem.device.put, problem.groups, plain.estimate
    line = plain.problem.regression.rows.predictors[0]
    if has_closed_form(problem):
        design = line.with_slopes(first.theta)[1]
        parts = line.at(first.theta), first.theta[:-1], groups.project(design).T.copy()
        arrays = put((groups, *parts, groups.within(design)))
        return NormalLikelihood(*arrays, restricted=bool(problem.effects.restricted))  # type: ignore[misc]
    widest = _WIDEST_LOGITS if line.link.saturates else np.inf
    low, high = first.rules.limits or np.outer([-np.inf, np.inf], np.ones(len(first.theta)))
    rules = first.rules._replace(
        logarithmic=np.append(first.rules.logarithmic, line.link.name != "identity"),
        limits=(np.append(low, -widest), np.append(high, widest)),
        scale=1.0,
    )
    return Quadrature(put(groups), first.model, rules, _NODES[0])


def _fit(problem: MixedProblem, likelihood: Likelihood, starts: HostArray, rows: Any) -> _Maximum:
    given = likelihood.fit, DATA_TOLERANCE / problem.n, starts[:, : problem.p], rows
    thetas, values, converged = problem.device.fetch(*given)
    if not np.isfinite(values).any():
        raise ValueError(
            f"The likelihood of the {problem.model.name} is not finite. Check that the groups and "
            "the covariates do not fit every row exactly."
        )
    best = np.nanargmin(values)
    value = float(-problem.n / 2 * values[best])
    return _Maximum(thetas[best], value, bool(converged[best]), likelihood)


def _finer_fits(
    problem: MixedProblem, likelihood: Likelihood, starts: HostArray, rows: Any
) -> list[_Maximum]:
    """Fit with more and more nodes, until they make no difference. A closed form needs one fit."""
    fits = [_fit(problem, likelihood, starts, rows)]
    if isinstance(likelihood, Quadrature):
        for finer in (replace(likelihood, n_nodes=count) for count in _NODES[1:]):
            fits.append(_fit(problem, finer, fits[-1].theta[None], rows))
            if abs(fits[-1].log_likelihood - fits[-2].log_likelihood) < _SETTLED:
                break
    return fits


def _diagonal(problem: MixedProblem) -> HostArray:
    return np.asarray(np.equal(*np.tril_indices(len(problem.upper))))


def _noise(problem: MixedProblem, unit: float) -> float:
    """Return the standard error of a typical group's own effect."""
    return float(unit * np.sqrt(len(problem.groups.factors) / problem.n))


def _restart(problem: MixedProblem, theta: HostArray, unit: float) -> HostArray:
    """The likelihood has no slope at a variance of zero, so a fit must start away from it."""
    start, least = theta[: problem.p].copy(), _noise(problem, unit) / 2
    entries = start[problem.variances]
    entries[_diagonal(problem) & (np.abs(entries) < least)] = least
    return start


def _unit(model: RowModel, theta: Any, rows: Any) -> Any:
    bends = derivatives(model, model.at(theta), rows, [0])[2][0, 0]
    return abs(namespace(bends).mean(bends)) ** -0.5


def _unrounded(problem: MixedProblem, theta: HostArray) -> HostArray:
    """Take from σ² what rounding added to it (Sheppard's correction), as it will add it again."""
    reading, theta = reading_of(problem), theta.copy()
    if has_closed_form(problem):
        place = problem.variances.start - 1
        share = np.mean((reading.high - reading.low) ** 2) / 12 / np.exp(2 * theta[place])
        theta[place] += np.log(max(1 - share, 0.1)) / 2
    return theta


def _draw(
    problem: MixedProblem, model: RowModel, theta: HostArray, streams: Streams, size: int
) -> Batch:
    loadings, draws = problem.groups.factors @ problem.factor_at(theta), []
    for rng in (rng for rng, count in streams for _ in range(count)):
        shifts = np.sum(loadings * rng.standard_normal(loadings[:, :1].shape), axis=-1)
        sampler = problem.sampler_at(np.append(theta[: problem.p], shifts.T))
        draws.append(on_host(sampler([(rng, 1)], problem.n)))
    recording = RowDraws(
        problem.model, sampler, reading_of(problem).coarsening, problem.x[None], model
    )
    return recording.recorded(padded(np.concatenate(draws), size), streams)


def _refit(
    device: Device,
    likelihood: Likelihood,
    tolerance: float,
    start: HostArray,
    batch: Batch,
    streams: Streams,
) -> Batch:
    starts = np.tile(start, (len(batch.factor), 1))
    return batch._replace(fits=Fits(device.call(likelihood.fit, tolerance, starts, batch.data)[0]))
