"""Each row's class is drawn by its chances, which are given or come from a multinomial logit."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.special import log_softmax

from cgof._arrays import HostArray
from cgof._arrays.gauss_newton import StepRules, gauss_newton
from cgof._arrays.geometry import Geometry
from cgof._engine.parts import Batch, Cost
from cgof._fitting.task import Estimate
from cgof._problems.predictions import HostProblem
from cgof._processes.family import FamilyProcess, as_given
from cgof.models._predictions.categorical import classes_at, running_sums
from cgof.models._sampling import Streams

_MOST_WATCHED = 10
_DATA_TOLERANCE, _REPLICATE_TOLERANCE = 1e-11, 1e-5
_LEAST_INFORMATION = 1e-6
"""Along a direction that separates the data, the rows' information falls to the tolerance."""


@dataclass(frozen=True, eq=False)
class Chances:
    table: HostArray
    """`(n, classes)`, as given or at the fit to the data."""
    watched: HostArray
    """`(m, n)`: the classes whose residuals are set against the covariates."""
    basis: HostArray | None = None
    """`(n, p)`, the design of a multinomial logit."""

    @cached_property
    def sums(self) -> HostArray:
        return running_sums(self.table)

    @cached_property
    def differ(self) -> bool:
        """Whether they do from row to row."""
        return bool(np.ptp(self.table, axis=0).max() > 1e-9)

    @property
    def cost(self) -> Cost:
        width = 1 if self.basis is None else self.table.shape[1] * self.basis.shape[1]
        return Cost(width * len(self.table), 10 * width * len(self.table))

    def draw(self, streams: Streams, size: int) -> Batch:
        levels = np.concat([rng.random((count, len(self.table))) for rng, count in streams])
        return Batch(self, classes_at(self.sums, levels), np.ones(size))

    def of(self, classes: HostArray, theta: HostArray | None) -> HostArray:
        """Return the `(batch, m, n)` chances of `(m, n)` classes, at each data set's fit."""
        if self.basis is None or theta is None:
            return self.table[np.arange(len(self.table)), classes][None]
        return np.exp(np.take_along_axis(_log_chances(self.basis, theta), classes[None], axis=1))


@dataclass(frozen=True, kw_only=True)
class ClassProcess(FamilyProcess):
    def on_rows(self, rows: HostArray) -> Self:
        whole = self.data.model
        part = Chances(whole.table[rows], whole.watched[:, rows])
        return replace(self, draw=part.draw, rows=len(rows), cost=part.cost)


def given_chances(problem: HostProblem, chances: HostArray) -> ClassProcess:
    """Nothing is refitted, so the test is exact."""
    table = np.broadcast_to(chances, (problem.n, chances.shape[-1]))
    top = [table.argmax(axis=1)] * (table.shape[1] > 2)
    return _process(problem, Chances(table, np.vstack([_commonest(table), *top])), None)


def multinomial_logit(problem: HostProblem, basis: HostArray) -> ClassProcess:
    """P(class k) ∝ exp(basis·θ_k), with θ_0 = 0, fitted by Newton's method."""
    labels, n, p = problem.x.T.astype(int), problem.n, problem.p
    if not 0 < p < n:
        raise ValueError(
            f"{problem.model.name} needs two classes or more, and more rows than free parameters, "
            f"but it has {n} rows and {p} parameters. Merge rare classes, or use more rows."
        )
    theta, deviance, converged = _fit(basis, _DATA_TOLERANCE, np.zeros((1, p)), labels)
    remedy = "Merge rare classes or categories, drop a covariate, or use more data."
    if deviance[0] < _LEAST_INFORMATION:
        raise ValueError(f"The data is separated: the covariates predict every class. {remedy}")
    least = np.linalg.eigvalsh(_geometry(basis, theta, labels).gram).min()
    warnings = (
        "Some rows are separated: the covariates rule out a class for them, so a coefficient is "
        f"really infinite, and a misfit in those rows goes unseen. {remedy}",
    ) * bool(n * least < _LEAST_INFORMATION or not converged[0])
    table = np.exp(_log_chances(basis, theta)[0].T)
    process = _process(problem, Chances(table, _commonest(table), basis), theta)
    estimate = replace(process.estimate, theta=theta[0])
    return replace(process, estimate=estimate, refit=partial(_refit, theta), warnings=warnings)


def _commonest(table: HostArray) -> HostArray:
    """Of two classes, the second tells all."""
    classes = (
        np.argsort(-table.sum(axis=0))[:_MOST_WATCHED] if table.shape[1] > 2 else np.array([1])
    )
    return np.broadcast_to(classes[:, None], (len(classes), len(table)))


def _process(problem: HostProblem, chances: Chances, theta: Any) -> ClassProcess:
    return ClassProcess(
        problem=problem,
        estimate=Estimate(**as_given()),
        setting=problem.setting,
        data=Batch(chances, problem.x.T.astype(int), np.ones(1), theta, is_observed=True),
        draw=chances.draw,
        rows=problem.n,
        cost=chances.cost,
        precision=problem.device.precision,
    )


def _refit(theta: HostArray, batch: Batch, streams: Streams) -> Batch:
    starts = np.repeat(theta, len(batch.data), axis=0)
    return batch._replace(fits=_fit(batch.model.basis, _REPLICATE_TOLERANCE, starts, batch.data)[0])


def _fit(basis: HostArray, tolerance: float, start: HostArray, labels: HostArray) -> Any:
    return gauss_newton(
        partial(_geometry, basis),
        start,
        steps=200,
        tolerance=tolerance / len(basis),
        args=(labels,),
        full_output=True,
        _rules=StepRules(scale=1.0, exact_curvature=True),
    )


def _log_chances(basis: HostArray, theta: HostArray) -> HostArray:
    """Return `(batch, classes, n)`."""
    logits = theta.reshape(len(theta), -1, basis.shape[1]) @ basis.T
    return np.asarray(log_softmax(np.pad(logits, ((0, 0), (1, 0), (0, 0))), axis=1))


def _geometry(basis: HostArray, theta: HostArray, labels: HostArray) -> Geometry:
    """That of −2·mean(log likelihood). A row's curvature is (diag P − P Pᵀ) ⊗ x xᵀ."""
    logs, (n, p) = _log_chances(basis, theta), basis.shape
    deviance = -2 * np.take_along_axis(logs, labels[:, None], axis=1).mean(axis=(1, 2))
    chances, others = np.exp(logs[:, 1:]), np.arange(1, logs.shape[1])
    gradient = (chances - (labels[:, None] == others[:, None])) @ basis
    weighted = (chances[:, :, None] * basis.T).reshape(len(theta), -1, n)
    own = np.tile(weighted @ basis, len(others)) * np.kron(np.eye(len(others)), np.ones((p, p)))
    return Geometry(deviance, gradient.reshape(theta.shape) / n, (own - weighted @ weighted.mT) / n)
