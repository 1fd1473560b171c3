"""The course of `composite_test`: choose a method, run it, and look into a rejection."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from cgof._data.frequencies import tallied
from cgof._data.resolution import Rounding
from cgof._methods.choose import choose, pose_composite
from cgof._methods.diagnosis.retest import with_diagnosis
from cgof._methods.normal_scores.heaps import with_heaps_shared
from cgof._methods.normal_scores.other_readings import with_other_meanings, with_other_readings
from cgof._methods.options import Resampling
from cgof._methods.run import Method, run
from cgof._results.record import Result
from cgof.models._adapters.statsmodels.model import response_and_model
from cgof.models._adapters.statsmodels.refusals import is_from_statsmodels


def composite(
    data: Any,
    model: Any,
    said: Rounding,
    resampling: Resampling,
    *,
    frequencies: Any = None,
    nan_policy: str = "raise",
    rng: Any,
) -> Result:
    given = data
    if model is None or is_from_statsmodels(data):
        data, model = response_and_model(data, model)
    data = tallied(data, frequencies)

    @contextmanager
    def chosen(rounded: Rounding) -> Iterator[Method[Any]]:
        with pose_composite(data, model, rounded, nan_policy=nan_policy, rng=rng) as problem:
            if problem.reading is not None and problem.reading.candidates is not None:
                problem = with_heaps_shared(problem, lambda at: choose(at, 1).fit().estimate.theta)
            yield choose(problem, resampling.n_resamples)

    with chosen(said) as method:
        result = run(method, resampling)
    if result.reject:
        quiet = replace(resampling, progress=False)
        again = partial(composite, model=None, said=said, resampling=quiet, rng=rng)
        result = with_other_meanings(result, given, again)
        result = with_other_readings(result, method.problem, said, chosen, resampling)
    return with_diagnosis(result, said)
