"""What a result keeps of a regression: its coefficients, and the means to draw its residuals."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, NoReturn, Self

import numpy as np

from cgof._arrays import HostArray, Params
from cgof._data.covariates import Covariate
from cgof._engine.parts import Outcome
from cgof._execution.device import on_host
from cgof._nulls.refits import Refits
from cgof._problems.regression import RegressionProblem
from cgof._reports.scores import RowsFitted
from cgof._results.coefficients import Coefficients
from cgof._results.fit import Binned
from cgof._transforms.residuals import moments_of_rows
from cgof._views.covariates import CovariateViews, Finding, suspects
from cgof._views.shape import ShapeViews

_BAND_REPLICATES = 400
_MOST_BINS, _MOST_LEVELS = 12, 25


@dataclass(frozen=True, kw_only=True)
class RegressionFitted(RowsFitted):
    problem: RegressionProblem = field(kw_only=False)
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, outcome: Outcome, **known: Any) -> Self:
        findings = (s.finding for s in outcome.statistics if isinstance(s.finding, Finding))
        # A picture shows every row, so its replicates need them all.
        whole = outcome._replace(recipe=replace(outcome.recipe, null=Refits()))
        return super().of(whole, findings=tuple(findings), **known)

    @property
    def has_shape(self) -> bool:
        """Whether the test looked at the normal scores' own distribution."""
        return any(isinstance(view, ShapeViews) for view in self.recipe.views)

    def has_nothing_to_test(self) -> bool:
        return not (self.findings or self.has_shape)

    def host_params(self) -> Params:
        params = self.problem.regression.reported(self.estimate.theta)
        return {name: np.array(value) for name, value in params.items()}

    def fields(self) -> dict[str, Any]:
        coefficients = self.problem.regression.coefficients(self.host_params())
        return super().fields() | {"coefficients": Coefficients(*coefficients)}

    def witness(self, x: Any) -> NoReturn:
        raise ValueError(
            "A regression has no witness in the units of the response, since each row has its own "
            'distribution. Use residuals(), or plot(kind="residuals").'
        )

    def first_predictor(self) -> HostArray:
        first = self.problem.regression.rows.predictors[0]
        return np.asarray(first.at(self.estimate.theta) + np.zeros(self.problem.n))

    def fitted_values(self) -> Covariate:
        first = self.problem.regression.rows.predictors[0]
        return Covariate(f"fitted {first.name}", first.link.parameter(self.first_predictor()))

    def first_basis(self) -> HostArray:
        """Return the columns of the first linear predictor, made orthogonal; or else a constant."""
        designs = self.problem.regression.designs.values()
        return next((design.basis for design in designs), np.ones((self.problem.n, 1)))

    def mean_features(self) -> HostArray:
        views = next(view for view in self.recipe.views if isinstance(view, CovariateViews))
        return on_host(views.correlations.features.mean)

    def in_residuals(self, trends: HostArray) -> HostArray:
        """Return what `(n, k)` trends in the mean, which the design cannot fit, leave behind."""
        return trends

    @cached_property
    def row_moments(self) -> list[HostArray]:
        """Each row's residual and, if the response has a spread, its excess square."""
        with self.problem.full_precision():
            return [moment[0] for moment in next(self._moments())]

    def binned(self, count: int) -> list[Binned]:
        """Bin the residuals along the fitted value and the `count` most suspect covariates."""
        problem = self.problem
        # An interaction shows along neither of its covariates alone.
        clearest = sorted(self.findings, key=lambda each: -each.evidence)[:1]
        pairs = [crossed(*f.pattern.along) for f in clearest if len(f.pattern.along) == 2]
        along = [self.fitted_values(), *[*pairs, *suspects(self.findings)][:count]]
        bins = [bins_of(covariate) for covariate in along]
        with np.errstate(all="ignore"), problem.full_precision():
            tables = [[[means_in(h, each) for h in hs] for each in bins] for hs in self._moments()]
        binned = []
        for index, (covariate, codes) in enumerate(zip(along, bins, strict=True)):
            mean, *spread = map(np.concatenate, zip(*(each[index] for each in tables), strict=True))
            centres = np.array(
                [np.median(covariate.values[codes == k]) for k in range(codes.max() + 1)]
            )
            spreads = np.sqrt(np.maximum(1 + spread[0], 0)) if spread else None
            binned.append(
                Binned(covariate.name, covariate.values, covariate.levels, centres, mean, spreads)
            )
        return binned

    def _moments(self) -> Any:
        """Yield the rows' moments for the data, and then for batches of refitted replicates."""
        for batch in chain([self.recipe.process.data], self._replicates(_BAND_REPLICATES)):
            given = moments_of_rows, batch.model, batch.data, batch.fits.theta
            yield tuple(h * batch.factor[:, None] for h in self.problem.device.fetch(*given))


def crossed(*pair: Covariate) -> Covariate:
    """Return a category for each combination of two covariates. A number is low or high."""
    codes, names = [], []
    for each in pair:
        middle = np.median(each.values)
        is_high = each.values > middle if middle < each.values.max() else each.values >= middle
        codes.append(each.values if each.levels else is_high)
        names.append(each.levels or ("low", "high"))
    levels = tuple(f"{a}, {b}" for a in names[0] for b in names[1])
    values = 1.0 * codes[0] * len(names[1]) + codes[1]
    return Covariate(", ".join(each.name for each in pair), values, levels).take(
        np.arange(len(values))
    )


def bins_of(covariate: Covariate) -> HostArray:
    """Number each row's bin. Equal values share one, and rare categories get -1."""
    # Fitted values that are equal may differ in their last digits.
    values = np.round(covariate.values / (np.ptp(covariate.values) or 1.0), 9)
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    n = len(places)
    if covariate.levels is not None:
        shown = np.isin(np.arange(len(counts)), np.argsort(-counts, kind="stable")[:_MOST_LEVELS])
        return np.where(shown, np.cumsum(shown) - 1, -1)[places]
    wanted = int(np.clip(np.sqrt(n) / 2, 5, _MOST_BINS))
    if len(counts) > wanted:
        middles = (np.cumsum(counts) - counts / 2) / n
        places = np.unique((wanted * middles).astype(int), return_inverse=True)[1][places]
    return places


def means_in(values: HostArray, bins: HostArray) -> HostArray:
    return np.stack([values[:, bins == k].mean(axis=1) for k in range(bins.max() + 1)], axis=1)
