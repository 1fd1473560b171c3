"""Views of predictions: a bias, too much or too little confidence, and faults in some of the rows.

They are the smooth tests of `covariates.py`, under the names that forecasters give the faults. With
m classes or columns each has its own Bayes factor B_j, and a view is Π_j (1 − π + π·B_j), as if
each were at fault with the chance π = 1/√m.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, namespace
from cgof._data.covariates import Covariate
from cgof._engine.parts import Statistic
from cgof._transforms.normal_scores import Residuals
from cgof._transforms.predictions import class_residuals
from cgof._views.covariates import Correlations, CovariateViews, findings_in
from cgof._views.patterns import Kind, Pattern

# Chosen on eight faults of chances, which are not those in docs/calibration/predictions.md.
_WEIGHTS = {Kind.BIAS: 0.25, Kind.CONFIDENCE: 0.3, Kind.RELIABILITY: 0.35, Kind.JOINT: 0.35}
_WEIGHTS |= {Kind.LINK: 0.15, Kind.CURVE: 0.3, Kind.INTERACTION: 0.1, Kind.SPREAD: 0.2}


class EachColumn(Correlations):
    """Gives the correlations of each of m columns of residuals, side by side."""

    def __call__(self, rows: Residuals) -> Array:
        table = super().__call__(rows._replace(factor=rows.factor[:, None]))
        return namespace(table).reshape(table, (table.shape[0], -1))


class EachClass(EachColumn):
    def __call__(self, batch: Any) -> Array:
        return super().__call__(class_residuals(batch))


@dataclass(frozen=True)
class CalibrationViews(CovariateViews):
    patterns: Sequence[Sequence[Pattern]]  # type: ignore[assignment]
    """For each block of the table."""

    def read(self, table: HostArray) -> list[Statistic]:
        blocks = zip(np.split(table, len(self.patterns), axis=1), self.patterns, strict=True)
        found = [
            each._replace(column=column)
            for column, (block, patterns) in enumerate(blocks)
            for each in findings_in(block, patterns)
        ]
        statistics = []
        for kind, weight in _WEIGHTS.items():
            if members := [each for each in found if each.pattern.kind is kind]:
                share, logs = len(members) ** -0.5, np.array([each.statistics for each in members])
                values = np.logaddexp(np.log1p(-share), np.log(share) + logs).sum(axis=0)
                best = members[logs[:, 0].argmax()]._replace(statistics=values)
                statistics.append(Statistic(best.name, weight, values, None, best))
        return statistics or [Statistic(Kind.BIAS.value, 1.0, np.zeros(len(table)))]


def of_one_column(patterns: Sequence[Pattern], predicted: Container[Covariate]) -> list[Pattern]:
    """Rename a regression's patterns, for rows that were predicted."""

    def kind_of(pattern: Pattern) -> Kind:
        if pattern.overall:
            return Kind.BIAS if pattern.kind is Kind.LINK else Kind.CONFIDENCE
        is_along = pattern.kind is Kind.CURVE and pattern.along[0] in predicted
        return Kind.RELIABILITY if is_along else pattern.kind

    return [pattern._replace(kind=kind_of(pattern)) for pattern in patterns]


def of_joint_quantity(patterns: Sequence[Pattern]) -> list[Pattern]:
    """Half the weight goes to the faults that are alike in all rows."""
    return [
        each._replace(kind=Kind.JOINT, weight=len(patterns) if each.overall else 2)
        for each in patterns
        if each.kind is not Kind.INTERACTION
    ]
