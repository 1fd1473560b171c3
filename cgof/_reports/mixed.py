"""What a result keeps of a mixed model: a regression's report, and the groups' effects."""

from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Self, cast

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof._arrays.linear import unexplained
from cgof._engine.parts import Outcome
from cgof._execution.device import on_host
from cgof._execution.forwarded import Forwarded
from cgof._problems.observe import as_ranges
from cgof._processes.mixed.process import MixedProblem, MixedProcess
from cgof._reports.regression import RegressionFitted
from cgof._results.plots import plot_effects
from cgof._results.report import Report
from cgof._transforms.residuals import moments_of_rows
from cgof._views.groups import GroupFinding, GroupMoments, GroupViews
from cgof.models._regression.mixed import COVARIANCE


@dataclass(frozen=True, kw_only=True)
class MixedFitted(RegressionFitted):
    """Its residuals are those of the test, which are near independent within groups."""

    problem: MixedProblem = field(kw_only=False)
    of_groups: tuple[GroupFinding, ...] = ()
    features: Array
    """Those of the covariates, before the test whitened them."""

    pictures = plot_effects.PICTURES

    @classmethod
    def of(cls, outcome: Outcome, **known: Any) -> Self:
        found = (s.finding for s in outcome.statistics if isinstance(s.finding, GroupFinding))
        return replace(super().of(outcome, **known), of_groups=tuple(found))

    process = Forwarded[MixedProcess]("recipe.process")

    @property
    def moments(self) -> GroupMoments:
        return cast(GroupViews, self.recipe.views[-1]).moments

    def has_nothing_to_test(self) -> bool:
        return False

    def distribution(self) -> Any:
        return Report.distribution(self)  # That refuses: a row's depends on its group's effect.

    def host_params(self) -> Params:
        factor = np.linalg.solve(self.problem.upper, self.problem.factor_at(self.estimate.theta))
        return super().host_params() | {COVARIANCE: factor @ factor.T}

    def log_likelihood(self) -> float:
        return self.process.log_likelihood(self.process.data.data)

    def log_likelihood_of(self, low: HostArray, high: HostArray) -> float:
        with np.errstate(all="ignore"), self.problem.full_precision():
            return self.process.log_likelihood(as_ranges(self.problem.model, low[None], high[None]))

    def first_predictor(self) -> HostArray:
        first = self.problem.regression.rows.predictors[0]
        return np.asarray(first.at(self.problem.without_effects(self.estimate.theta)))

    def mean_features(self) -> HostArray:
        return on_host(self.features)

    def in_residuals(self, trends: HostArray) -> HostArray:
        return unexplained(self.process.whitened(trends), self.process.whitened(self.first_basis()))

    def effect_curves(self, count: int) -> dict[str, HostArray]:
        """Return each effect's sorted values, for the data and then about `count` replicates."""
        tables, groups = [], self.problem.groups
        with np.errstate(all="ignore"), self.problem.full_precision():
            for batch in chain([self.process.data], self._replicates(count)):
                given = moments_of_rows, batch.model, batch.data, batch.fits.theta
                tables.append(self.moments.effects(self.problem.device.fetch(*given)[0]))
        effects = np.concatenate(tables).swapaxes(0, 1)
        present = groups.totals(groups.basis**2) > 0.5
        triples = zip(self.effect_names(), effects, present, strict=True)
        return {name: np.sort(values[:, has], axis=1) for name, values, has in triples}

    def effect_names(self) -> list[str]:
        has_intercept, names = self.problem.effects.has_intercept, self.problem.effects.columns()
        return ["intercepts"] * has_intercept + [f"slopes of {x}" for x in names][has_intercept:]
