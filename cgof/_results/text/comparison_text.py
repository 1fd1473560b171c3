"""A comparison in words, and as a table."""

import textwrap
from typing import Any, NamedTuple

from cgof._arrays.backend import to_host
from cgof._execution.printable import printable
from cgof._results.text import result_text
from cgof.models._tree import leaves_of

_WIDTH = 100
_LONGEST_ALIGNED_NAME = 32
_MOST_PARAMETER_TEXT = 200
_MOST_VALUES = 6
_VIEWS = {
    "fine": "in fine detail, such as spikes or gaps",
    "middle": "at a middle scale, such as that of clusters",
    "wide": "in the overall shape",
    "light tails": "in the tails, where the data's are lighter",
    "heavy tails": "in the tails, where the data's are heavier",
    "skew": "in the skew",
}


class TableLine(NamedTuple):
    name: str
    delta_aic: str
    pvalue: str
    parameters: str
    remark: str
    """How the family fails, or why it was not tested."""


HEADER = TableLine("family", "extra AIC", "p-value", "parameters", "")


def describe(comparison: Any) -> str:
    lines = textwrap.wrap(f"{headline(comparison)} {meaning(comparison)}", _WIDTH)
    groups = sections(comparison)
    names = [HEADER.name, *(line.name for group in groups.values() for line in group)]
    width = max(len(name) for name in names if len(name) <= _LONGEST_ALIGNED_NAME)
    if comparison._tested():
        lines += ["", *_lay_out(HEADER, width)]
    for title, group in groups.items():
        lines += [f"{title}:", *(part for line in group for part in _lay_out(line, width))]
    for message in comparison.warnings:
        lines += ["", *textwrap.wrap(f"Warning: {message}", _WIDTH)]
    return "\n".join(map(printable, lines))


def headline(comparison: Any) -> str:
    tested, plausible = comparison._tested(), comparison.plausible
    if not tested:
        return "No family could be tested."
    if not plausible:
        # With no likelihood to go by, the nearest is the one that is least firmly rejected.
        least = max(tested, key=lambda row: (row.result.pvalue, -row.result.statistic))
        nearest = tested[0] if tested[0].is_ranked else least
        return f"None of these fits. The nearest is {_one_line(nearest.name)}."
    first = _one_line(plausible[0])
    if len(plausible) == 1:
        return f"Only {first} is plausible."
    ranked = comparison._rows[plausible[0]].is_ranked
    return f"{len(plausible)} families are plausible" + (
        f", and of those {first} has the lowest AIC." if ranked else ", and none has an AIC."
    )


def meaning(comparison: Any) -> str:
    results = [row.result for row in comparison._tested()]
    if not results:
        return ""
    # Counts need no reading, so prefer the result of a continuous family.
    size = result_text.size(max(results, key=lambda result: result.rounding is not None))
    tested = "1 family" if len(results) == 1 else f"{len(results)} families"
    return f"Tested {tested} at level {comparison.alpha:g}. Observations: {size}."


def sections(comparison: Any) -> dict[str, list[TableLine]]:
    groups: dict[str, list[TableLine]] = {"Not rejected": [], "Rejected": [], "Not tested": []}
    for row in comparison._rows.values():
        name, result = _one_line(row.name), row.result
        if result is None:
            groups["Not tested"].append(TableLine(name, "", "", "", _one_line(row.reason)))
            continue
        delta = comparison._delta_aic(row)
        line = TableLine(
            name,
            "none" if delta is None else f"{delta:.1f}" if delta < 1e6 else f"{delta:.2g}",
            f"{result.pvalue:.3g}",
            _parameters(result),
            _one_line(failure(result) or "The fit did not converge." * (not result.converged)),
        )
        groups["Rejected" if result.reject else "Not rejected"].append(line)
    return {title: lines for title, lines in groups.items() if lines}


def failure(result: Any) -> str | None:
    """Say how a rejected family fails."""
    if not result.reject:
        return None
    if not result.converged:
        return result_text.meaning(result)
    clearest = min(result.components, key=lambda view: (view.pvalue, -view.weight))
    where = _VIEWS.get(clearest.name, f'in the view "{clearest.name}"')
    return str(result.departure or f"The misfit is clearest {where}.")


def _parameters(result: Any) -> str:
    linear = result.coefficients.by_parameter if result.coefficients else {}
    free = dict(result.coefficients or {}) | {
        name: value
        for name, value in leaves_of(result.params).items()
        if name not in linear and name not in getattr(result.family, "fixed", ())
    }
    shown = ", ".join(f"{name}={_value(to_host(v).squeeze())}" for name, v in free.items())
    return textwrap.shorten(
        _one_line(shown) or "all fixed", _MOST_PARAMETER_TEXT, placeholder=" ..."
    )


def _value(values: Any) -> str:
    return result_text.array(values) if values.size <= _MOST_VALUES else f"<{values.size} values>"


def _one_line(words: str) -> str:
    """Keep a user's line breaks and terminal codes out of the table."""
    return " ".join("".join(c if c.isprintable() else " " for c in words).split())


def _lay_out(line: TableLine, width: int) -> list[str]:
    long = len(line.name) > width
    start = f"  {'' if long else line.name:<{width}}  {line.delta_aic:>9}  {line.pvalue:>7}  "
    hanging = " " * len(start)
    lines = [f"  {line.name}"] if long or not line.parameters else []
    lines += textwrap.wrap(line.parameters, _WIDTH, initial_indent=start, subsequent_indent=hanging)
    return lines + [f"      {part}" for part in textwrap.wrap(line.remark, _WIDTH - 6)]
