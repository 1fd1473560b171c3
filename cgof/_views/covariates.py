"""Views along a regression's covariates: a wrong link, a curve, an interaction, a wrong spread.

Each data set gives the correlations t_j of its residuals with some features of the covariates. A
kind of misfit would add a variance v_j to each, and its log Bayes factor is

    ½ Σ_j [t_j² v_j / (1 + v_j) − log(1 + v_j)],

a weighted smooth test in the manner of Neyman (1937). A view is the mean of these factors over the
kinds of its `Pattern`s. The t_j are standardised by the replicates, which allows for the fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from cgof._arrays import Array, HostArray, indices_like, join, namespace
from cgof._arrays.trees import take_rows
from cgof._data.covariates import Covariate
from cgof._discrepancies.covariates import correlations, evidence, fitted_correlations
from cgof._engine.parts import Statistic, View
from cgof._transforms.normal_scores import Residuals
from cgof._views.patterns import Features, Kind, Pattern

# Chosen on 23 misfits. Every variant that was tried had a mean power within 2 points of the best.
_WEIGHTS = {Kind.LINK: 0.15, Kind.CURVE: 0.25, Kind.INTERACTION: 0.12, Kind.SPREAD: 0.2}
_WEIGHTS |= {Kind.ODDS: 0.25}

_TRACE = 0.03
"""A correlation's variance is 1, or below this where the model has that effect already."""


@dataclass(frozen=True, eq=False)
class Correlations:
    """Gives the t_j, in the order that `Features` describes."""

    features: Features
    varying: tuple[int, ...]
    """The predictors that differ from row to row."""

    def __call__(self, rows: Residuals) -> Array:
        xp, columns = namespace(rows.factor), []
        for h, features in zip(rows.moments, self.features, strict=False):
            columns.append(correlations(h, features))
            columns += [fitted_correlations(h, rows.predictors[index]) for index in self.varying]
        for spread in rows.moments[1:]:
            columns.append(xp.sum(spread, axis=-1, keepdims=True) / (2 * spread.shape[-1]) ** 0.5)
        # A correlation has one size whatever the rows.
        return join(columns, -1) * (rows.factor / xp.abs(rows.factor))[:, None]


@dataclass(frozen=True)
class CovariateViews(View):
    correlations: Any
    """`Correlations`, or another function of the residuals that has `features`."""
    patterns: Sequence[Pattern]

    @property
    def measure(self) -> Any:
        return self.correlations

    def read(self, table: HostArray) -> list[Statistic]:
        found = findings_in(table, self.patterns)
        # With no spread, no view of shape is left either.
        if not found and self.correlations.features.spread is None:
            return [Statistic(Kind.LINK.value, 1.0, np.zeros(len(table)))]
        return [Statistic(f.name, _WEIGHTS[f.pattern.kind], f.statistics, None, f) for f in found]

    def on_rows(self, rows: HostArray) -> Self:
        whole = self.correlations.features
        features = take_rows(whole, indices_like(rows, whole.mean))
        return replace(self, correlations=replace(self.correlations, features=features))


class Finding(NamedTuple):
    """A view, with the kind of misfit in it for which the data has the most evidence."""

    pattern: Pattern
    statistics: HostArray
    """The log of the view's Bayes factor, for the data and then for each replicate."""
    blame: list[tuple[Covariate, float]]
    """The data's evidence for each of the view's patterns, by the covariates that it is along."""
    column: int = 0
    """The class or the quantity in which it shows, where a row has several."""

    @property
    def name(self) -> str:
        kind, names = self.pattern.kind, " and ".join(each.name for each in self.pattern.along)
        if kind is Kind.CURVE:
            return f"curve in {names}" if self.pattern.can_bend else f"effect of {names}"
        if kind is Kind.INTERACTION:
            return f"interaction of {names}"
        return f"{kind.value} along {names}" if names else kind.value

    @property
    def evidence(self) -> float:
        return float(self.statistics[0])


def suspects(findings: Sequence[Finding]) -> list[Covariate]:
    """Return the covariates, those with the most evidence of misfit first."""
    totals = dict[Covariate, float]()
    for finding in sorted(findings, key=lambda each: list(Kind).index(each.pattern.kind)):
        for covariate, value in finding.blame:
            totals[covariate] = np.logaddexp(totals.get(covariate, -np.inf), value)
    return sorted(totals, key=lambda each: -totals[each])


def findings_in(table: HostArray, patterns: Sequence[Pattern]) -> list[Finding]:
    """Return the views that the fit has left anything to see in, the clearest first."""
    usable = np.asarray(np.isfinite(table).all(axis=1))
    priors = np.zeros((len(patterns), table.shape[1]))
    for prior, pattern in zip(priors, patterns, strict=True):
        prior[pattern.columns] = pattern.variances
    logs = np.full((len(table), len(patterns)), np.nan)
    logs[usable] = evidence(table[usable], priors)
    # Of an effect that the model has already, the fit leaves only a trace of the scores' shape.
    left = np.var(table[usable], axis=0)
    fitted_away = [bool(each.along) and left[each.columns].max() < _TRACE for each in patterns]
    visible = (np.count_nonzero(logs[usable], axis=0) > 0) & ~np.array(fitted_away, dtype=bool)

    found = []
    for kind in Kind:
        members = [i for i, pattern in enumerate(patterns) if pattern.kind is kind and visible[i]]
        if not members:
            continue
        weights = np.array([patterns[i].weight for i in members])
        weighted = logs[:, members] + np.log(weights / weights.sum())
        pairs = zip(members, weighted[0], strict=True)
        blame = [(covariate, value) for i, value in pairs for covariate in patterns[i].along]
        likeliest = patterns[members[weighted[0].argmax()]]
        found.append(Finding(likeliest, logsumexp(weighted, axis=1), blame))
    return sorted(found, key=_clarity)


def _clarity(finding: Finding) -> tuple[int, float]:
    """Order by p-value, and then by evidence."""
    as_large = np.count_nonzero(finding.statistics >= finding.statistics[0])
    return int(as_large), -finding.evidence
