"""The alarm for rows that depend on each other, which alone can make any test reject."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from cgof._arrays import HostArray
from cgof._data.covariates import Covariate, distinct
from cgof._data.neighbours import is_sorted, resemblance
from cgof._engine.parts import Retest
from cgof._problems.predictions import HostProblem
from cgof._problems.problem import Problem
from cgof._problems.regression import RegressionProblem
from cgof._recipes.dependent import allows_dependence
from cgof._reports.mixed import MixedFitted
from cgof._reports.scores import RowsFitted
from cgof._results.diagnosis import Diagnosis
from cgof._results.record import Result
from cgof._results.text.numbers import lowered

THIN = "Test rows that lie far apart, or one from each group."
_DECLARE = (
    "To allow for it, give composite_test serial=True if the rows are in order, or groups= with a "
    "label for each row."
)
_WHOLE = f"{THIN} Or model all the rows together, with cgof.Process."
_GIST = "rows that depend on each other"


def with_alarm(
    result: Result,
    columns: HostArray,
    *,
    response: HostArray | None = None,
    covariates: Sequence[Covariate] = (),
    remedy: str = THIN,
) -> Result:
    """Put dependence first among a rejection's warnings and causes, if the `(n, d)` rows show it.

    `columns` are the data, or else the residuals of a `response`. Call it before `with_diagnosis`.
    """
    if not result.reject or (found := resemblance(columns, covariates)) is None:
        return result
    # A response that follows a sorted covariate closely is in order without having been sorted.
    values = columns.T if response is None else [response]
    if any(map(is_sorted, values)) and not any(is_sorted(each.values) for each in covariates):
        return result
    what = "rows" if response is None else "residuals"
    where = " in size" * found.in_size
    if columns.shape[1] > 1 and result.columns and len(result.columns) == columns.shape[1]:
        where += f", above all in {result.columns[found.column]}"
    hedge = "If the rows were only sorted by something else, or stacked, the rejection stands."
    if found.ordered_by:
        hedge = f"A sharp effect of {found.ordered_by[0]} that the model lacks would look the same."
    warning = (
        f"The rows seem to depend on each other, as in a series or in groups: neighbouring {what} "
        f"are alike{where}. The test takes them to be independent, so that alone may be the cause "
        f"of the rejection. {remedy} {hedge}"
    )
    diagnose = result._diagnose and partial(_dependence_first, result._diagnose, remedy)
    return replace(result, warnings=(warning, *result.warnings), _diagnose=diagnose)


def with_alarm_for(problem: Problem, result: Result) -> Result:
    """Sound the alarm on a family's data, or on its residuals where each row has its own member."""
    data, fitted = problem.data, result._fitted
    if data.dependence is not None:
        return result
    regression = problem.regression if isinstance(problem, RegressionProblem) else None
    if regression and (stated := regression.dependence_warnings()):
        result = replace(result, warnings=(*stated, *result.warnings))
    # A mixed model's own views look at the rows' order.
    if not (result.reject and data.has_order) or isinstance(fitted, MixedFitted):
        return result
    sound = partial(with_alarm, result, remedy=_DECLARE if allows_dependence(problem) else _WHOLE)
    if not isinstance(fitted, RowsFitted):
        return sound(data.values)
    covariates = regression.suspects if regression else ()
    if isinstance(problem, HostProblem):  # Rows are often sorted by their predictions.
        covariates = distinct([result._fitted.fitted_values(), *problem.suspects])
    elif regression:
        covariates = distinct([*(regression.predicted or ()), *covariates])
    residuals = fitted.host_residuals()[:, None]
    return sound(residuals, response=data.values[:, 0], covariates=covariates)


def _dependence_first(
    diagnose: Callable[[Result, Retest | None], Diagnosis],
    remedy: str,
    result: Result,
    retest: Retest | None,
) -> Diagnosis:
    other = diagnose(result, retest)
    departure = "The rows seem to depend on each other, which alone can cause a rejection."
    if other.departure:
        departure += f" If they do not, this is the misfit. {other.departure}"
    then = other.advice and f" If the misfit remains, {lowered(other.advice)}"
    advice = remedy + (then or "")
    return Diagnosis(departure, advice, f"{_GIST}, or else {other.gist}" if other.gist else _GIST)
