"""Whether a rejection rests on the direction in which the data was taken to be rounded."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace

from cgof._data.lattice import ROUNDINGS
from cgof._methods.normal_scores.fitted import log_likelihood
from cgof._methods.normal_scores.method import ScoreTest
from cgof._methods.normal_scores.observe import observed_data
from cgof._methods.options import Resampling
from cgof._methods.problem import Problem
from cgof._results.record import Result
from cgof._results.text.result_text import rounded


def with_other_readings(
    result: Result,
    posed: Callable[[str], AbstractContextManager[Problem]],
    kind: type[ScoreTest],
    resampling: Resampling,
) -> Result:
    """Warn if a rejected model passes once the data is read as rounded in another direction.

    A reading under which the data is no likelier, as for a location family, is not tested.
    """
    assert result.log_likelihood is not None
    warnings = list(result.warnings)
    for direction in [each for each in ROUNDINGS if each != result.rounding]:
        other = None
        # Under some readings the model cannot have produced the data.
        with suppress(ValueError), posed(direction) as problem:
            other = _test_if_likelier(kind(problem), result.log_likelihood + 0.1, resampling)
        if other is not None and not other.reject:
            warnings.append(
                f"The rejection may come from reading the data as {rounded(result)}. Read as "
                f"{rounded(other)}, it does not reject {result.model} (p = {other.pvalue:.3g}). "
                f'If that is how it was recorded, pass rounding="{direction}".'
            )
    return replace(result, warnings=tuple(warnings))


def _test_if_likelier(test: ScoreTest, least: float, resampling: Resampling) -> Result | None:
    problem = test.problem
    found = test.fit(problem.device.put(observed_data(problem)))
    if log_likelihood(problem, found.theta) < least:
        return None
    return test.run(replace(resampling, progress=False))
