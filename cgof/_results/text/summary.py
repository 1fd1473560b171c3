"""The first lines of a printed result, for a reader who does not know the method."""

import math
from typing import Any

from cgof._results.misfit import Gap
from cgof._results.text.numbers import confidence, number, points

_NO_FIT = (
    "Nothing was fitted here. If the model was trained on these rows, a misfit is easily missed: "
    "test held-out rows."
)
_HELD_OUT = (
    "The predictions were not refitted. If the model was trained or recalibrated on these rows, "
    "the verdict does not hold: test held-out rows."
)


def summary(result: Any) -> list[tuple[str, str]]:
    """Return a label and a sentence for the size of the misfit, its cause and the next step."""
    gap, diagnosis = result._gap(), result._diagnosis() if result.converged else None
    lines = {
        "Size": gap and _size(gap, result),
        "Cause": result.converged and result.departure,
        "Next": diagnosis and diagnosis.advice,
        "Note": _HELD_OUT if result._is_predicted else not result._has_fit and _NO_FIT,
    }
    return [(label, words) for label, words in lines.items() if words]


def _size(gap: Gap, result: Any) -> str:
    size, low, high, where = gap.misfit
    level = confidence(result.alpha)
    bounds = f"{level} bounds {points(low, high)} to {points(high)}"
    if not float(points(low, high)):  # Beside a rejection, a bound of 0 reads as a contradiction.
        bounds = f"{level} upper bound {points(high)}"
    amount = f"off by up to {points(size, max(size, high / 10))} percentage points ({bounds})"
    if gap.of_two_outcomes:
        return (
            "With two outcomes, errors in opposite directions cancel. Pooled over all rows the fit "
            f"is {amount}, but a row's own probability may be off by far more."
        )
    if gap.of_residuals:
        blind = ", but a wrong trend would not show in this" * (result.coefficients is not None)
        return f"Pooled over all rows, the fit's probabilities are {amount}{blind}."
    words = f"{_scope(gap, result)} fit's probabilities are {amount}"
    if gap.column is not None:
        return f"{words}, but a wrong dependence between columns would not show in this."
    if not result.reject:
        return f"{words}."
    fit, data = (points(share, min(size * 3, 0.5)) for share in (gap.fit_share, gap.data_share))
    place = (
        f"up to {number(where)}" if gap.next_value is None else f"below {number(gap.next_value)}"
    )
    return f"{words}: it puts {fit}% of values {place}, where the data has {data}%."


def _scope(gap: Gap, result: Any) -> str:
    if gap.column is not None:
        name = result.columns[gap.column] if result.columns else f"column {gap.column}"
        return f"In {name}, the worst column taken alone, the"
    if gap.span is None:
        return "The"
    low, high = gap.span
    ends = [f"from {number(low)}"] * (low > -math.inf) + [f"up to {number(high)}"] * (
        high < math.inf
    )
    return f"Where enough rows were observed, {' '.join(ends)}, the"
