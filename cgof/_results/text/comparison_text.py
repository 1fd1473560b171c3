"""A comparison in words, and as a table that fits one screen."""

import textwrap
from typing import Any, NamedTuple

from cgof._arrays.backend import to_host
from cgof._execution.printable import printable
from cgof._results.text import result_text
from cgof._results.text.limiting import limit_of
from cgof._results.text.numbers import MOST_VALUES, array, cut, one_line, points
from cgof.models._tree import leaves_of

_WIDTH, _HEIGHT = 100, 28
_LONGEST_NAME = 36
_MOST_WARNING_LINES = 4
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
    misfit: str
    remark: str
    """The parameters, or why the family was set aside or not tested."""


HEADER = TableLine("family", "extra AIC", "p-value", "misfit", "parameters")


def describe(comparison: Any) -> str:
    top = textwrap.wrap(f"{headline(comparison)} {meaning(comparison)}", _WIDTH)
    bottom = ["", *textwrap.wrap(footnote(comparison), _WIDTH), *_warnings(comparison.warnings)]
    groups = _cut_to(sections(comparison), _HEIGHT - len(top) - len(bottom) - 2)
    names = [HEADER.name, *(line.name for group in groups.values() for line in group)]
    width = min(_LONGEST_NAME, max(map(len, names)))
    table = ["", _lay_out(HEADER, width)]
    for title, group in groups.items():
        table += [f"{title}:", *(_lay_out(line, width) for line in group)]
    return "\n".join(map(printable, [*top, *table, *bottom]))


def headline(comparison: Any) -> str:
    plausible, rejected = comparison.plausible, comparison._rejected()
    if not comparison._tested():
        # The table may cut a reason short of its remedy.
        reasons = [one_line(row.reason) for row in comparison._rows.values()]
        return " ".join(["No family could be tested.", *reasons[:1]])
    if any(row.has_two_values for row in comparison._tested()):
        also = f" Also plausible: {', '.join(map(one_line, plausible))}." * bool(plausible)
        return f"The data takes only two values, and a Bernoulli fits any such data.{also}"
    if not plausible and not rejected:
        return "None of these can be judged: the data has too few distinct values."
    if not plausible:
        none = (
            "None of the families that can be judged" if _any_aside(comparison) else "None of these"
        )
        return (
            f"{none} fits. The nearest is {one_line(rejected[0])}.{_how_near(comparison.nearest)}"
        )
    first = one_line(plausible[0])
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


def footnote(comparison: Any) -> str:
    name = next(iter([*comparison._rejected(), *comparison]), "name")
    lookup = f"For one family in full, print(comparison[{one_line(name)[:_LONGEST_NAME]!r}])."
    gaps = [row.result._gap() for row in comparison._tested()]
    if not any(gaps):
        return lookup
    pooled = ", pooled over all rows: it misses a wrong trend" * any(
        gap and gap.of_residuals for gap in gaps
    )
    return f"Misfit is the largest error in a probability, in percentage points{pooled}. {lookup}"


def sections(comparison: Any) -> dict[str, list[TableLine]]:
    titles = "Not rejected", "Rejected", "Set aside", "Not tested"
    groups: dict[str, list[TableLine]] = {title: [] for title in titles}
    for row in comparison._rows.values():
        name, result = one_line(row.name), row.result
        if result is None:
            groups["Not tested"].append(TableLine(name, "", "", "", one_line(row.reason)))
            continue
        delta, misfit = comparison._delta_aic(row), result.misfit
        line = TableLine(
            name,
            "none" if delta is None else f"{delta:.1f}" if delta < 1e6 else f"{delta:.2g}",
            f"{result.pvalue:.3g}",
            "-" if misfit is None else f"{100 * misfit.size:.1f}",
            row.reason or "Not converged: " * (not result.converged) + _parameters(result),
        )
        groups[titles[2 if row.reason else int(result.reject)]].append(line)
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


def _any_aside(comparison: Any) -> bool:
    return any(row.reason and not row.result.reject for row in comparison._tested())


def _how_near(result: Any) -> str:
    gap, diagnosis = result._gap(), result._diagnosis() if result.converged else None
    words = ""
    if gap is not None and not gap.of_two_outcomes:
        size, high = points(gap.misfit.size), points(gap.misfit.high)
        its = "Pooled over all rows, its" if gap.of_residuals else "Its"
        words = f" {its} probabilities are off by up to {size} percentage points (at most {high})."
    if diagnosis and diagnosis.gist:
        words += f" The main finding: {one_line(diagnosis.gist)}."
    return words


def _parameters(result: Any) -> str:
    linear = result.coefficients.by_parameter if result.coefficients else {}
    limit, held = limit_of(result), getattr(result.family, "fixed", ())
    params = limit.params if limit else leaves_of(result.params)
    free = dict(result.coefficients or {}) | {
        name: value for name, value in params.items() if name not in linear and name not in held
    }
    shown = ", ".join(f"{name}={_value(to_host(v).squeeze())}" for name, v in free.items())
    return one_line(f"in effect {limit.name}: {shown}" if limit else shown) or "all fixed"


def _value(values: Any) -> str:
    return array(values) if values.size <= MOST_VALUES else f"<{values.size} values>"


def _warnings(messages: tuple[str, ...]) -> list[str]:
    """Each was issued in full when the comparison was made."""
    more = {"max_lines": _MOST_WARNING_LINES, "placeholder": " ... (see .warnings)"}
    return textwrap.wrap(" ".join(f"Warning: {each}" for each in messages), _WIDTH, **more)  # type: ignore[arg-type]


def _cut_to(groups: dict[str, list[TableLine]], height: int) -> dict[str, list[TableLine]]:
    """Drop the last rows of the longest groups, until all fit with their titles."""
    shown = {title: len(group) for title, group in groups.items()}
    while sum(shown.values()) + len(shown) > height and max(shown.values()) > 2:
        shown[max(reversed(shown), key=shown.__getitem__)] -= 1
    return {
        title: group
        if (k := shown[title]) == len(group)
        else [*group[: k - 1], TableLine(f"and {len(group) - k + 1} more", "", "", "", "")]
        for title, group in groups.items()
    }


def _lay_out(line: TableLine, width: int) -> str:
    numbers = f"{line.delta_aic:>9}  {line.pvalue:>7}  {line.misfit:>6}  " * bool(line.pvalue)
    start = f"  {cut(line.name, width):<{width}}  {numbers}"
    return (start + textwrap.shorten(line.remark, _WIDTH - len(start), placeholder=" ...")).rstrip()
