"""What wraps each public test: quiet arithmetic within, and warnings without."""

from collections.abc import Callable

import numpy as np

from cgof._result import Result
from cgof._shell.problem import MissingValues, warn

NAN_ANSWER = (
    'The data has missing values and nan_policy="propagate", so the answer is NaN. '
    'Pass nan_policy="omit" to drop those rows.'
)


def answer(test: Callable[[], Result], alpha: float) -> Result:
    try:
        # Overflow at a trial value of the parameters is routine, and is dealt with where it occurs.
        with np.errstate(all="ignore"):
            result = test()
    except MissingValues as stop:
        result = Result(
            statistic=np.nan,
            pvalue=np.nan,
            threshold=np.nan,
            alpha=alpha,
            reject=False,
            params={},
            null_distribution=None,
            model=stop.model.name,
            discrepancy=None,
            kernel=None,
            bootstrap=None,
            estimator=None,
            converged=False,
            n_observations=len(stop.data.values),
            columns=stop.data.columns,
            warnings=(NAN_ANSWER,),
        )
    warn(result.warnings)
    return result
