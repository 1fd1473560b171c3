"""Pose a regression: first its family on the response alone, and then a predictor a parameter."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof._data.covariates import Covariate
from cgof._data.resolution import Rounding
from cgof._problems.observe import reading_of
from cgof._problems.problem import Problem, pose
from cgof.models._regression.model import Regression
from cgof.models._regression.predictors import Linear
from cgof.models._regression.prepared import (
    PreparedRegression,
    functions_of,
    prepare_regression,
    shared_type,
)
from cgof.models._regression.rows import paired
from cgof.models._regression.without_terms import without_regression

_FEW_ROWS_PER_PARAMETER = 4
_PIVOTAL = {"Normal", "norm", "LogNormal"}
"""The residuals of their exact values have one distribution, whatever the parameters."""

_BINARY = (
    "The response takes only two values, which a continuous family cannot produce, so this alone "
    "may reject it. Use a logistic regression: Logit, or models.Binomial(1)."
)


@dataclass(frozen=True, kw_only=True)
class RegressionProblem(Problem):
    """Its `model` is the family with a member for each row, and its θ is the regression's."""

    family: Regression
    regression: PreparedRegression
    rounding: Rounding

    @property
    def p(self) -> int:
        return self.regression.rows.size

    @property
    def shared(self) -> list[int]:
        """The places in θ of the parameters that have no predictor, such as a spread."""
        regression = self.regression
        others = regression.rows.predictors[1:]
        return [
            each.span[0]
            for each in others
            if isinstance(each, Linear) and each.basis.shape == (1, 1)
        ]

    @property
    def has_few_rows(self) -> bool:
        """Whether the level rests on a spread or a shape that so few rows estimate badly."""
        is_pivotal = reading_of(self).is_exact and self.model.kinds <= _PIVOTAL
        has_shape = len(self.regression.rows.predictors) > 1
        return has_shape and self.n < _FEW_ROWS_PER_PARAMETER * self.p and not is_pivotal

    @property
    def doubts(self) -> tuple[str, ...]:
        few = (
            f"There are only {self.n:,} rows for {self.p} parameters. The spread and the shape are "
            "then badly estimated, and the test rejects a true model too often. Use fewer "
            "covariates or categories, or hold the family's other parameters fixed."
        )
        return super().doubts + (few,) * self.has_few_rows

    def params_at(self, theta: HostArray) -> Params:
        return self.regression.rows.to_params(theta)


@dataclass(frozen=True, kw_only=True)
class SearchedProblem(Problem):
    """One distribution for all rows, which no regression can state, and covariates to search."""

    suspects: tuple[Covariate, ...]


@contextmanager
def pose_regression(
    response: Any, regression: Regression, rounding: Rounding, *, nan_policy: str, rng: Any
) -> Iterator[Any]:
    data, regression = paired(response, regression, nan_policy)
    n, family = len(data.values), regression.family
    functions = functions_of(regression, n, data.like)
    is_binary = not family.discrete and data.ends is None and len(np.unique(data.values)) == 2
    if is_binary := is_binary and rounding.steps is None:
        # Read as rounded, two values would make a probit model of a linear one.
        rounding = replace(rounding, steps=np.zeros(()))
    options = {"rounding": rounding, "function_like": shared_type(functions, regression)}
    with pose(data, family, None, estimator="mle", nan_policy="raise", rng=rng, **options) as alone:
        shared = {field.name: getattr(alone, field.name) for field in fields(alone)}
        if (suspects := without_regression(regression, alone.model)) is not None:
            yield SearchedProblem(**shared, suspects=suspects)
            return
        prepared = prepare_regression(regression, alone.model, functions, n)
        if prepared.rows.errors is not None and not reading_of(alone).is_exact:
            raise ValueError(
                "Ordered categories must be given as their numbers, 0, 1, ..., with no intervals "
                "and no resolution. To merge categories, fit the model to the merged ones."
            )
        shared |= {"model": prepared.rows.family, "family": regression}
        if is_binary:
            shared["reading"] = replace(shared["reading"], warnings=(_BINARY,))
        yield RegressionProblem(**shared, regression=prepared, rounding=rounding)
