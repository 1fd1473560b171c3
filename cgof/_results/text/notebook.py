"""A result as HTML, for notebooks. All text passes through `_cell`, which escapes it."""

from html import escape
from typing import Any

from cgof._results.text import comparison_text, result_text, screening_text
from cgof._results.text.summary import summary


def describe(result: Any) -> str:
    facts = [_cell("th", label) + _cell("td", value) for label, value in result_text.facts(result)]
    headline = _cell("strong", result_text.headline(result))
    parts = [
        f"<p>{headline} {_cell('span', result_text.meaning(result))}</p>",
        *(
            f"<p>{_cell('strong', f'{k}:')} {_cell('span', words)}</p>"
            for k, words in summary(result)
        ),
        *(_cell("p", f"Warning: {message}") for message in result.warnings),
        _table(facts),
    ]
    if result.components:
        header, *views = result_text.components(result)
        parts.append(_table([_cells("th", header), *(_cells("td", view) for view in views)]))
    return f"<div>{''.join(parts)}</div>"


def describe_comparison(comparison: Any) -> str:
    headline = _cell("strong", comparison_text.headline(comparison))
    # The verdict comes early, since a narrow screen cuts off the last columns.
    family, *others = comparison_text.HEADER
    rows = [_cells("th", (family, "verdict", *others))]
    for verdict, lines in comparison_text.sections(comparison).items():
        rows += [_cells("td", (name, verdict, *cells)) for name, *cells in lines]
    parts = [f"<p>{headline} {_cell('span', comparison_text.meaning(comparison))}</p>"]
    parts += [_table(rows, least_width=50), _cell("p", comparison_text.footnote(comparison))]
    parts += [_cell("p", f"Warning: {each}") for each in comparison.warnings]
    return f"<div>{''.join(parts)}</div>"


def describe_screening(screening: Any) -> str:
    header, *lines = screening._table
    table = _table([_cells("th", header), *(_cells("td", line) for line in lines)])
    notes = "".join(_cell("p", note) for note in screening_text.notes(screening))
    return f"<div><p>{_cell('strong', screening_text.headline(screening))}</p>{table}{notes}</div>"


def _cell(tag: str, content: str) -> str:
    # The class stops a notebook from reading a name with dollar signs as mathematics.
    ignore = ' class="tex2jax_ignore mathjax_ignore"' * ("$" in content)
    return f'<{tag}{ignore} style="text-align: left">{escape(content)}</{tag}>'


def _cells(tag: str, row: result_text.Row) -> str:
    return "".join(_cell(tag, content) for content in row)


def _table(rows: list[str], least_width: int = 0) -> str:
    """On a screen of under `least_width` ems the table scrolls, and its cells are not squeezed."""
    style = f"margin-left: 0; min-width: {least_width}em"
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<div style="overflow-x: auto"><table style="{style}">{body}</table></div>'
