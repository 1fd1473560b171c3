"""What wraps each public test: quiet arithmetic within, and warnings without."""

import difflib
import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

from cgof._results.record import Result
from cgof._shell.problem import MissingValues, warn

NAN_ANSWER = (
    'The data has missing values and nan_policy="propagate", so the answer is NaN. '
    'Pass nan_policy="omit" to drop those rows.'
)

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def entry_point(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Make a public function explain a misspelt option and a lack of memory."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        for name in kwargs:
            if name not in names:
                guesses = difflib.get_close_matches(name, names, n=1)
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}. "
                    + "".join(f"Did you mean {guess!r}? " for guess in guesses)
                    + f"Its options are {', '.join(names[2:])}."
                )
        try:
            # Overflow at a trial value of the parameters is routine, and dealt with on the spot.
            with np.errstate(all="ignore"):
                return function(*args, **kwargs)
        except MemoryError as error:
            raise ValueError(
                f"This needs more memory than the process may use. {error} Use fewer rows, "
                "columns, parameters or simulations, or a lower rank."
            ) from error

    return guarded


def answer(test: Callable[[], Result], alpha: float) -> Result:
    try:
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
