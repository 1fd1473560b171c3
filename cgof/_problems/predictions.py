"""Pose the problems that need no prepared family: classes, and predictions known by their draws."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._data.checks import check_shape
from cgof._data.covariates import Covariate
from cgof._data.resolution import Rounding
from cgof._execution.streams import read_rng
from cgof._problems.problem import Problem
from cgof.models._parameters import Coordinates
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._regression.design import Design
from cgof.models._regression.model import Regression
from cgof.models._regression.prepared import searched_and_fitted
from cgof.models._regression.rows import paired


@dataclass(frozen=True, kw_only=True)
class HostProblem(Problem):
    """Its `model` has a name and no parts. All the work is done by NumPy."""

    family: Regression
    rounding: Rounding
    suspects: tuple[Covariate, ...]
    design: Design | None
    """That of a multinomial logit."""

    @property
    def has_two_classes(self) -> bool:
        return len(getattr(self.family.family, "classes", ())) == 2


def pose_on_host(
    response: Any, regression: Regression, rounding: Rounding, *, nan_policy: str, rng: Any
) -> AbstractContextManager[HostProblem]:
    data, regression = paired(response, regression, nan_policy)
    check_shape(data, model_name=regression.name, dimension=None, min_rows=2)
    if data.ends is not None:
        raise ValueError(
            f"Intervals need a CDF, which cgof does not have for {regression!r}. Give the "
            "predictions to a built-in or SciPy family."
        )
    (suspects, design, size), host = searched_and_fitted(regression, data.n), np.zeros(0)
    problem = HostProblem(
        x=data.values,
        model=PreparedModel(regression, Coordinates.of({"p": np.zeros(size)}), host, None, host),
        rng=read_rng(rng),
        data=data,
        family=regression,
        kernels=(),
        estimator=None,
        kernel_like=host,
        only_formulas=True,
        rounding=rounding,
        suspects=suspects,
        design=design,
    )
    return nullcontext(problem)
