"""The fit of a series, as a result sees it."""

from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from cgof._arrays import Array, HostArray, like
from cgof._discrepancies.autocorrelations import standardised
from cgof._engine import pvalues
from cgof._engine.parts import Outcome
from cgof._execution.forwarded import Forwarded
from cgof._processes.series.fitted import SeriesProcess
from cgof._results.plots.plot_series import OF_SERIES
from cgof._results.report import Report
from cgof._views.serial import SerialFinding

_CLEAR_PVALUE, _CLEAR_EVIDENCE = 0.02, 0.0
"""A pattern in time distorts the shape of the residuals, so one that is this clear comes first."""
_INDIRECT = 0.03
"""An indirect finding is ranked as if its p-value were no smaller, so any clear one comes first."""


@dataclass(frozen=True)
class SeriesReport(Report):
    process: SeriesProcess
    findings: list[tuple[SerialFinding, float]]
    """Each view's, with its p-value. The likeliest cause of a rejection comes first."""
    lags: SerialFinding
    shape: SerialFinding
    pictures = OF_SERIES

    @classmethod
    def of(cls, outcome: Outcome) -> Self:
        def precedence(each: tuple[SerialFinding, float, float]) -> tuple[bool, float]:
            finding, pvalue, weight = each
            is_clear = pvalue <= max(_CLEAR_PVALUE, least) and finding.evidence > _CLEAR_EVIDENCE
            return not is_clear, -finding.evidence if is_clear else pvalue / weight

        least = 1 / len(outcome.statistics[0].values)
        views = [
            (s.finding, max(pvalues.pvalue(s.values), _INDIRECT * s.finding.is_indirect), s.weight)
            for s in outcome.statistics
        ]
        findings = [each[:2] for each in sorted(views, key=precedence)]
        return cls(cast(SeriesProcess, outcome.recipe.process), findings, views[0][0], views[-1][0])

    family = Forwarded[Any]("process.family")

    @property
    def own(self) -> HostArray:
        """The data's residuals, `(columns, m)`."""
        return np.asarray(self.process.data.fits.residuals[0])

    def fields(self) -> dict[str, Any]:
        process, table = self.process, self.process.table
        names = "params", "estimator", "converged", "log_likelihood", "aic"
        return (
            {name: getattr(process, name) for name in names}
            | process.recording.fields()
            | {
                "model": process.setting.name,
                "discrepancy": "ksd",
                "n_observations": table.n,
                "n_omitted": table.n_omitted,
                "columns": table.columns,
            }
        )

    def residuals(self) -> Array:
        return like(
            (self.own[0] if len(self.own) == 1 else self.own.T).copy(), self.process.table.like
        )

    def worst_rows(self, k: int) -> list[Any]:
        distances = np.abs(standardised(self.own)).max(axis=0)
        return list(self.times()[np.argsort(-distances, kind="stable")[:k]].tolist())

    def span(self) -> range:
        """Return the positions of the rows that have a residual, in the data as it was given."""
        end = self.process.table.input_row(0) + self.process.table.n
        return range(end - self.own.shape[1], end)

    def times(self) -> Any:
        """Return each residual's label, or else its position in the data as that was given."""
        rows, labels = np.asarray(self.span()), self.process.table.labels
        return rows if labels is None else labels[rows]

    def subject(self, column: int) -> str:
        table, what = (
            self.process.table,
            "the residuals" if self.process.has_residuals else "the values",
        )
        if len(self.own) == 1:
            return what
        is_named = len(self.own) == table.values.shape[1]
        return f"{what} of {table.label(column) if is_named else f'column {column}'}"

    def in_time(self) -> tuple[int, Any, HostArray]:
        column, times = self.findings[0][0].column, self.times()
        times = times.to_timestamp() if hasattr(times, "asfreq") else times
        if times.dtype.kind not in "iufM" or not (times[1:] > times[:-1]).all():
            times = np.arange(self.process.table.n)[-len(times) :]
        return column, times, self.own[column]

    def autocorrelations(self) -> tuple[int, HostArray]:
        return self.lags.column, self.lags.curves / self.own.shape[1] ** 0.5

    def quantiles(self) -> tuple[int, HostArray]:
        return self.shape.column, self.shape.curves
