"""The course of `composite_test`: choose a recipe, run it, and look into a rejection."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cgof._data.dependence import Dependence, declared
from cgof._data.features import Features
from cgof._data.frequencies import tallied
from cgof._data.read import MissingValues
from cgof._data.resolution import Rounding
from cgof._engine.options import Resampling
from cgof._problems.featured import featured
from cgof._problems.heaps import with_heaps_shared
from cgof._problems.problem import Problem
from cgof._recipes.choose import choose, estimate_of, pose_composite
from cgof._recipes.dependent import refuse_dependence
from cgof._recipes.other_readings import with_other_meanings, with_other_readings
from cgof._recipes.retest import with_diagnosis
from cgof._recipes.series import series_test
from cgof._recipes.verdict import verdict
from cgof._results.record import Result
from cgof.models._adapters import comes_from
from cgof.models._adapters.statsmodels.model import response_and_model
from cgof.models._regression.without_terms import with_rows
from cgof.models._series.process import is_of_a_series

MISSING = "The data has missing values."


def composite(
    data: Any,
    model: Any,
    recorded: Rounding,
    resampling: Resampling,
    *,
    covariates: Any = None,
    features: Features | None = None,
    frequencies: Any = None,
    dependence: Dependence | None = None,
    nan_policy: str = "raise",
    rng: Any,
) -> Result:
    if is_of_a_series(data) or is_of_a_series(model):
        refuse_dependence(dependence)
        if covariates is not None or features is not None:
            raise ValueError(
                "covariates and features are for a model of one row. Leave them out for a series: "
                "the residuals of a cgof.Process say what to look at."
            )
        options = {"frequencies": frequencies, "nan_policy": nan_policy, "rng": rng}
        return series_test(data, model, recorded, resampling, **options)
    given = data
    if model is None or comes_from(data, "statsmodels"):
        data, model = response_and_model(data, model)
    data, model = featured(data, with_rows(model, covariates), features)
    data = declared(tallied(data, frequencies), dependence)
    if features is not None and recorded.steps is None:  # The draws' features will tie alike.
        recorded = replace(recorded, steps=np.zeros(()))

    @contextmanager
    def posed(rounded: Rounding) -> Iterator[Problem]:
        with pose_composite(data, model, rounded, nan_policy=nan_policy, rng=rng) as problem:
            if problem.reading is not None and problem.reading.candidates is not None:
                problem = with_heaps_shared(problem, estimate_of)
            yield problem

    with posed(recorded) as problem:
        result = verdict(problem, choose(problem, resampling.n_resamples), resampling)
    if result.reject:
        quiet = replace(resampling, progress=False)
        again = partial(composite, model=None, recorded=recorded, resampling=quiet, rng=rng)
        again = partial(again, dependence=dependence)
        result = with_other_meanings(result, given, again)
        result = with_other_readings(result, problem, recorded, posed, resampling)
    return with_diagnosis(result, recorded)


def attempt(test: Callable[[], Result]) -> Result | str:
    """Return the result of one test among many, or else the reason why it has none."""
    try:
        return test()
    except MissingValues:  # They may be in what the family brings, such as its covariates.
        return MISSING
    except Exception as error:  # A user's function may raise anything.
        return (
            str(error)
            if isinstance(error, ValueError | TypeError)
            else f"{type(error).__name__}: {error}"
        )
