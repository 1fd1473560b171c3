"""Give a rejection its diagnosis, which may have to test again without a few rows."""

from dataclasses import replace
from functools import partial

from cgof._arrays import HostArray
from cgof._data.resolution import Rounding
from cgof._engine.driver import run
from cgof._engine.options import read_resampling, resamples_for_a_verdict
from cgof._problems.featured import Featured
from cgof._recipes.choose import choose, pose_composite
from cgof._results.deferred import Deferred
from cgof._results.record import Result
from cgof.models._rows import only_rows


def with_diagnosis(result: Result, rounding: Rounding | None = None) -> Result:
    """It is worked out when first read, so call this last: `replace` reads every field.

    With the `rounding` of a `composite_test`, that test may be repeated without a few rows.
    """
    if not result.reject:
        return result
    # A model that is seen through features was fitted to raw rows, which are no longer at hand.
    can_retest = not isinstance(result.family, Featured)
    retest = partial(_retest, result, rounding) if rounding and can_retest else None
    diagnosis = partial(result._diagnose, result, retest)
    return replace(result, departure=None, _diagnosis=Deferred(diagnosis))


def _retest(result: Result, rounding: Rounding, rows: HostArray) -> Result | None:
    problem = result._fitted.problem
    data, family = only_rows(problem.data, problem.family, rows)
    n_resamples = min(result.n_resamples, resamples_for_a_verdict(result.alpha))
    try:
        # Its own seed keeps the diagnosis the same whatever the test's was.
        with pose_composite(data, family, rounding, rng=0) as rest:
            resampling = read_resampling(n_resamples, result.alpha, 1, False)
            return run(choose(rest, n_resamples), resampling)
    except ValueError:  # What is left may be constant, or too little.
        return None
