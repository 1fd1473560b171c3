"""What wraps each public test: quiet arithmetic within, and warnings without."""

import difflib
import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from cgof._data.read import MissingValues
from cgof._execution.offered import offering
from cgof._execution.warn import warn
from cgof._results.record import Result

NAN_ANSWER = (
    'The data has missing values and nan_policy="propagate", so the answer is NaN. '
    'Pass nan_policy="omit" to drop those rows.'
)

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def entry_point(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Make a public function issue its warnings, and explain a misspelling or lack of memory."""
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
            with np.errstate(all="ignore"), offering(names):
                answer: Any = function(*args, **kwargs)
        except MissingValues as stop:
            answer = _not_tested(stop, kwargs.get("alpha", 0.05))
        except MemoryError as error:
            raise ValueError(
                f"This needs more memory than the process may use. {error} Use fewer rows, "
                f"columns or parameters{', or a lower rank' * ('rank' in names)}."
            ) from error
        warn(getattr(answer, "warnings", ()))
        return answer  # type: ignore[no-any-return]

    return guarded


def _not_tested(stop: MissingValues, alpha: Any) -> Result:
    return Result(
        statistic=np.nan,
        pvalue=np.nan,
        threshold=np.nan,
        alpha=float(alpha),
        reject=False,
        params={},
        null_distribution=None,
        model=stop.model_name,
        discrepancy=None,
        kernel=None,
        bootstrap=None,
        estimator=None,
        converged=False,
        n_observations=stop.data.n,
        columns=stop.data.columns,
        warnings=(NAN_ANSWER,),
    )
