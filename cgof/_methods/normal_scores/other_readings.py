"""Whether a rejection rests on the direction in which the data was taken to be rounded."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import Any

from cgof._data.lattice import ROUNDINGS
from cgof._methods.normal_scores.fitted import log_likelihood
from cgof._methods.options import Resampling
from cgof._methods.run import Method, run
from cgof._results.record import Result
from cgof._results.text.result_text import rounded


def with_other_readings(
    result: Result,
    chosen: Callable[[str], AbstractContextManager[Method[Any]]],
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
        with suppress(ValueError), chosen(direction) as method:
            other = _test_if_likelier(method, result.log_likelihood + 0.1, resampling)
        if other is not None and not other.reject:
            warnings.append(
                f"The rejection may come from reading the data as {rounded(result)}. Read as "
                f"{rounded(other)}, it does not reject {result.model} (p = {other.pvalue:.3g}). "
                f'If that is how it was recorded, pass rounding="{direction}".'
            )
    return replace(result, warnings=tuple(warnings))


def _test_if_likelier(method: Method[Any], least: float, resampling: Resampling) -> Result | None:
    if log_likelihood(method.problem, method.fit().estimate.theta) < least:
        return None
    return run(method, replace(resampling, progress=False))
