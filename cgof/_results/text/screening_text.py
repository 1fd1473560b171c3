"""A screen in words, and its worst columns as a short table."""

import textwrap
from typing import Any

from cgof._execution.printable import count, printable
from cgof._results.text.numbers import cut, one_line
from cgof._results.text.result_text import Row, align

_WIDTH = 100
_MOST_ROWS, _FEWEST_ROWS, _MOST_REASONS = 10, 3, 3
_LONGEST_NAME, _LONGEST_FINDING = 24, 52


def describe(screening: Any) -> str:
    lines = textwrap.wrap(headline(screening), _WIDTH)
    if len(screening._table) > 1:
        lines += ["", *align(screening._table)]
    for note in notes(screening):
        lines += ["", *textwrap.wrap(note, _WIDTH, max_lines=4, placeholder=" ...")]
    return "\n".join(map(printable, lines))


def headline(screening: Any) -> str:
    found, skipped = len(screening.rejected), len(screening.reasons)
    if skipped == len(screening):
        return f"{screening.model} was not tested."
    return (
        f"{screening.model} is rejected for {f'{found:,}' if found else 'none'} of "
        f"{count(len(screening) - skipped, 'column')}, at a false discovery rate of "
        f"{screening.alpha:g}.{f' Another {skipped:,} could not be tested.' * bool(skipped)}"
    )


def table(screening: Any) -> list[Row]:
    found, tested = len(screening.rejected), len(screening) - len(screening.reasons)
    rows: list[Row] = [("column", "p-value", "adjusted", "main finding")]
    for rank, index in enumerate(
        screening._order[: min(max(found, _FEWEST_ROWS), _MOST_ROWS, tested)]
    ):
        finding = _finding(screening._glance(index)) if rank < found else "not rejected"
        numbers = (f"{each[index]:.2g}" for each in (screening.pvalues, screening.adjusted))
        rows.append((cut(one_line(screening.names[index]), _LONGEST_NAME), *numbers, finding))
    return rows + [(f"and {found - _MOST_ROWS:,} more", "", "", "")] * (found > _MOST_ROWS)


def notes(screening: Any) -> list[str]:
    reasons, worst = list(screening.reasons.items()), screening.names[screening._order[0]]
    if len(reasons) == len(screening):
        return list(screening.warnings)
    rest = " The other reasons are in screening.reasons." * (len(reasons) > _MOST_REASONS)
    return [
        *(f"Not tested, {name!r:.60}: {reason}" for name, reason in reasons[:_MOST_REASONS]),
        *(f"Warning: {each}" for each in screening.warnings),
        f"For one column in full, print(screening[{worst!r:.60}]).{rest}",
    ]


def _finding(result: Any) -> str:
    diagnosis = result and result._diagnosis()
    return cut(one_line((diagnosis and diagnosis.gist) or ""), _LONGEST_FINDING)
