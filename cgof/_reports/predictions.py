"""What a result keeps of predictions: of a family's parameters, of draws, or of classes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from cgof._arrays import Array, HostArray, Params
from cgof._data.covariates import Covariate
from cgof._engine.parts import Batch
from cgof._execution.device import on_host
from cgof._execution.forwarded import Forwarded
from cgof._processes.classes import Chances
from cgof._processes.pooled import Pools
from cgof._reports.member import Fitted
from cgof._reports.regression import RegressionFitted, bins_of, means_in
from cgof._results.coefficients import Coefficients
from cgof._results.empirical import pooled_cdf
from cgof._results.fit import Calibration, ScoreSample
from cgof._results.misfit import Gap
from cgof._results.plots import figure
from cgof._views.covariates import Finding

_BAND_REPLICATES, _FEWEST_REPLICATES, _BAND_ROWS = 400, 60, 2**23
_COVERAGES = np.array([*np.arange(0.1, 0.85, 0.1), 0.9, 0.95, 0.99])
_CLEAR = 3.0
"""The evidence at which one class is shown in place of the likeliest."""


@dataclass(frozen=True, kw_only=True)
class PredictionsFitted(RegressionFitted):
    predicted: Sequence[Covariate] = ()
    impossible: HostArray | bool = False
    """Flags the rows in which what happened was given no chance."""

    pictures = figure.OF_PREDICTIONS
    column = 0
    """The one of which the words and the pictures tell."""

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"_is_predicted": True}

    def fitted_values(self) -> Covariate:
        return next(iter(self.predicted), Covariate("the row", np.arange(1.0 * self.n)))

    def responses(self) -> HostArray:
        """Stack the response as it was recorded, and then a few replicates of it."""
        size = int(np.clip(2**18 // self.n, 1, 200))
        draws = self.recipe.process.draw([(np.random.default_rng(0), size)], size)
        return np.vstack([self.points.T, on_host(draws.data.x)[..., 0]])

    def calibration(self) -> Calibration:
        """A row that is an interval counts by the share of it that is covered."""
        ends, table = 0.5 + np.outer([-0.5, 0.5], _COVERAGES), []
        for low, high, counts in self.score_samples(_BAND_REPLICATES):
            below, up_to = np.interp(ends, *pooled_cdf(ndtr(low), ndtr(high), counts))
            table.append(up_to - below)
        labels = "chance of a central interval", "share of the responses inside"
        return Calibration("Coverage of the predicted intervals", *labels, _COVERAGES, table)

    def _replicates(self, count: int) -> Iterator[Batch]:
        return super()._replicates(min(count, max(_FEWEST_REPLICATES, _BAND_ROWS // self.n)))


class HostFitted(PredictionsFitted):
    """No prepared family stands behind it: the process's own batches hold all that is known."""

    row_logs: Any
    """The log of the chance, or of the density, that each row was given."""

    def fields(self) -> dict[str, Any]:
        return Fitted.fields(self) | {"_is_predicted": not self.problem.p}

    def discrepancy_fields(self) -> dict[str, Any]:
        return {"discrepancy": None}

    def host_params(self) -> Params:
        return {}

    def first_basis(self) -> HostArray:
        return np.ones((self.n, 1))

    def log_likelihood(self) -> float:
        return float(self.row_logs.sum())

    def worst_rows(self, k: int) -> list[Any]:
        return self.row_labels(np.argsort(self.row_logs, kind="stable")[:k])

    def row_scores(self) -> tuple[HostArray, HostArray]:
        return next(self.score_samples(0))[:2]

    def _batches(self, count: int = _BAND_REPLICATES) -> Iterator[Batch]:
        return chain([self.recipe.process.data], self._replicates(count))


class PoolsFitted(HostFitted):
    pools = Forwarded[Pools]("recipe.process.data.model")
    row_logs = Forwarded[HostArray]("pools.logs")

    @cached_property
    def column(self) -> int:  # type: ignore[override]
        own = [each for each in self.findings if each.column < self.pools.values.shape[2]]
        return max(own, key=lambda each: each.evidence).column

    def fitted_values(self) -> Covariate:
        return Covariate("the predicted mean", self.responses()[1:].mean(axis=0))

    def responses(self) -> HostArray:
        return self.pools.values[..., self.column]

    def residuals(self) -> Array:
        return super().residuals() if self.d == 1 else Fitted.row_scores(self)  # That refuses.

    def score_samples(self, count: int) -> Iterator[ScoreSample]:
        picked = chain.from_iterable(map(self._ranks, self._batches(count)))
        return (ScoreSample(each[:, 0], each[:, 1], self.frequencies) for each in picked)

    def _moments(self) -> Any:
        return ((each[..., 2], each[..., 3]) for each in map(self._ranks, self._batches()))

    def _ranks(self, batch: Batch) -> HostArray:
        return np.asarray(self.pools.ranks[batch.data, np.arange(self.n), :, self.column])


class ClassesFitted(HostFitted):
    chances = Forwarded[Chances]("recipe.process.data.model")
    classes = Forwarded[list[Any]]("family.family.classes")

    @cached_property
    def labels(self) -> HostArray:
        return self.points[:, 0].astype(int)

    @property
    def row_logs(self) -> HostArray:
        return np.asarray(np.log(self.chances.table[np.arange(self.n), self.labels]))

    def host_params(self) -> Params:
        if (design := self.problem.design) is not None and self.chances.differ:  # type: ignore[attr-defined]
            theta = self.estimate.theta.reshape(len(self.classes) - 1, -1)
            return {"p": design.to_coefficients @ theta.T}
        return {} if self.chances.differ else {"p": self.chances.table[0].copy()}

    def fields(self) -> dict[str, Any]:
        if not (self.problem.p and self.chances.differ):
            return super().fields() | {"_is_predicted": self.chances.differ}
        named = {
            f"{label}: {name}": value
            for label, values in zip(self.classes[1:], self.host_params()["p"].T, strict=True)
            for name, value in zip(self.problem.design.names, values.tolist(), strict=True)  # type: ignore[attr-defined]
        }
        return super().fields() | {"coefficients": Coefficients(named, {"p": named})}

    def gap(self, alpha: float) -> Gap | None:
        """Classes have no order, and so no CDF."""
        return None

    def event(self, finding: Finding | None = None) -> tuple[str, HostArray]:
        """Name what a finding is about, or the clearest one, and give that class in each row."""
        clear = [each for each in self.findings if each.evidence > _CLEAR]
        finding = finding or max(clear, key=lambda each: each.evidence, default=None)
        watched, size = self.chances.watched, len(self.classes)
        if finding is None or finding.pattern.along or self.problem.p or size == 2:
            classes = watched[finding.column if finding else -1]
        else:
            classes = np.full(self.n, finding.column) if finding.column < size else watched[-1]
        name = "the likeliest class" if np.ptp(classes) else f"class {self.classes[classes[0]]}"
        return name, classes

    def fitted_values(self) -> Covariate:
        name, classes = self.event()
        return Covariate(f"the chance of {name}", self.chances.table[np.arange(self.n), classes])

    def calibration(self) -> Calibration:
        """Bin the rows by the chance of one event. If all rows are alike, show every class."""
        if self.chances.differ:
            bins = bins_of(chance := self.fitted_values())
            name, expected = chance.name, means_in(chance.values[None], bins)[0]
            table = expected + np.concat([means_in(excess, bins) for (excess,) in self._moments()])
        else:
            name, expected = "the chance of each class", self.chances.table[0]
            drawn = chain.from_iterable(batch.data for batch in self._batches())
            table = [np.bincount(each, minlength=len(expected)) / self.n for each in drawn]
        return Calibration("Reliability diagram", name, "share that occurred", expected, table)

    def score_samples(self, count: int) -> Iterator[ScoreSample]:
        """The classes are taken in the order of their columns."""
        sums, rows = self.chances.sums, np.arange(self.n)
        for labels in chain.from_iterable(batch.data for batch in self._batches(count)):
            low, high = sums[rows, labels - 1] * (labels > 0), sums[rows, labels]
            yield ScoreSample(ndtri(low), ndtri(high), self.frequencies)

    def _moments(self) -> Any:
        classes = self.event()[1]
        for batch in self._batches():
            yield ((batch.data == classes) - self.chances.of(classes[None], batch.fits)[:, 0],)
