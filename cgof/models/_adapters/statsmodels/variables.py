"""The variables behind the columns of a statsmodels design, so that a misfit can name them.

Their values come from the design alone. The user's frame may have changed since the fit, and it
holds the response too.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._data.covariates import Covariate
from cgof._data.text import taken_for_categories

_QUOTED = r"""Q\(["'](.+?)["']\)|`(.+?)`"""
_MENTION = re.compile(rf"""{_QUOTED}|"[^"]*"|'[^']*'|(?<![\w.])([^\W\d]\w*)(?![\w(.]|=[^=])""")
_PLAIN = re.compile(rf"(?:C\()?(?:{_QUOTED}|([^\W\d]\w*))(?:\)|,.*)?")


class _Column(NamedTuple):
    name: str
    values: HostArray
    levels: tuple[str, ...]
    """What stands in brackets after each factor of its name, or nothing."""


def variables(names: Sequence[str], matrix: HostArray, spec: Any) -> list[Covariate]:
    """Return one covariate for each term that is more than a function of simpler ones.

    `spec` is the formula engine's record of the design, or None.
    """
    terms: dict[tuple[str, ...], list[_Column]] = {}
    for name, values in zip(names, matrix.T, strict=True):
        factors, levels = zip(*_factors(name), strict=True)
        terms.setdefault(factors, []).append(_Column(name, values, levels))
    found, known = dict[tuple[str, ...], list[Covariate]](), set[str]()
    for factors in sorted(terms, key=lambda term: (len(term), not _PLAIN.fullmatch(term[0]))):
        mentioned = {name for factor in factors for name in _mentioned(factor)}
        if _PLAIN.fullmatch(":".join(factors)) or not mentioned or not mentioned <= known:
            found[factors] = _of_term(factors, terms[factors], spec)
            known |= mentioned if len(mentioned) == 1 else set()
    return [covariate for factors in terms for covariate in found.get(factors, ())]


def _factors(column: str) -> Iterator[tuple[str, str]]:
    """Split a name such as `x:C(g)[T.b]` into each factor and its level."""
    depth = start = bracket = 0
    for place, character in enumerate(column + ":"):
        if character == ":" and (depth <= 0 or place == len(column)):
            has_level = bracket > start and column[place - 1] == "]"
            end = bracket if has_level else place
            yield column[start:end], column[end + 1 : place - 1] if has_level else ""
            start = place + 1
        bracket = place if character == "[" and depth == 0 else bracket
        # The level of an interval, such as (0, 1], opens with one kind and closes with another.
        depth += (character in "([") - (character in ")]")


def _mentioned(factor: str) -> list[str]:
    if plain := _PLAIN.fullmatch(factor):
        return ["".join(plain.groups(""))]
    return [name for groups in _MENTION.findall(factor) if (name := "".join(groups))]


def _title(factor: str) -> str:
    return _mentioned(factor)[0] if _PLAIN.fullmatch(factor) else factor


def _of_term(factors: tuple[str, ...], columns: list[_Column], spec: Any) -> list[Covariate]:
    name, matrix = ":".join(map(_title, factors)), np.column_stack([c.values for c in columns])
    if not any(columns[0].levels):
        return [Covariate(name, column.values) for column in columns]
    if (
        len(factors) == 1
        and (values := _spline_input(matrix, _knots(spec, factors[0]))) is not None
    ):
        return [Covariate(next(iter(_mentioned(factors[0])), name), values)]
    if all(columns[0].levels) and (found := _categories(factors, columns, matrix, spec)):
        return [found]
    if np.count_nonzero(matrix, axis=1).max() == 1:  # a slope for each category
        slope = [f for f, level in zip(factors, columns[0].levels, strict=True) if not level]
        return [Covariate(":".join(map(_title, slope)) or name, matrix.sum(axis=1))]
    return [Covariate(column.name, column.values) for column in columns]


def _categories(
    factors: tuple[str, ...], columns: list[_Column], matrix: HostArray, spec: Any
) -> Covariate | None:
    """Under any coding, the rows of a category are alike, and few categories lack a column."""
    keys = (matrix * np.random.default_rng(0).random(len(columns))).sum(axis=1)
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) > len(factors) ** 2 * len(columns) + 1:
        return None
    own = [":".join(re.sub(r"^[TS]\.", "", level) for level in c.levels) for c in columns]
    given = _levels(spec, factors[0]) if len(factors) == 1 else []
    listed = list(map(str, given))
    left_out = [level for level in listed if level not in own]
    names = []
    for number, row in enumerate(matrix[first], 1):
        is_indicator = np.count_nonzero(row) == 1 and row.max() == 1
        rest = left_out[0] if len(left_out) == 1 else f"group {number}"
        names.append(own[row.argmax()] if is_indicator else rest)
    rank = {level: place for place, level in enumerate(listed or own)}
    order = np.argsort([rank.get(name, -1) for name in names], kind="stable")
    title, codes = ":".join(map(_title, factors)), np.argsort(order)[codes]
    levels, warning = tuple(names[place] for place in order), None
    if given and isinstance(given[0], str) and not factors[0].startswith("C("):
        warning = taken_for_categories(f"the variable {title!r}", levels, codes)
    return Covariate(title, codes.astype(float), levels, warning)


def _spline_input(basis: HostArray, knots: HostArray) -> HostArray | None:
    """A spline's basis reproduces the straight line, with its knots' running means as weights."""
    if not len(knots):
        return None
    degree = np.count_nonzero(knots == knots[0]) - 1
    if degree:  # A B-spline, whose first column may be left out.
        knots = np.convolve(knots[1:-1], np.ones(degree) / degree, "valid")
    if not 0 <= len(knots) - basis.shape[1] <= bool(degree):
        return None
    return np.asarray(knots[0] + basis @ (knots - knots[0])[-basis.shape[1] :])


def _patsy_info(spec: Any, factor: str) -> Any:
    infos = getattr(spec, "factor_infos", {})
    return next((info for each, info in infos.items() if each.name() == factor), None)


def _levels(spec: Any, factor: str) -> list[Any]:
    if info := _patsy_info(spec, factor):
        return list(info.categories or ())
    contrasts = {str(each): state for each, state in getattr(spec, "factor_contrasts", {}).items()}
    return list(getattr(contrasts.get(factor), "levels", ()))


def _knots(spec: Any, factor: str) -> HostArray:
    if not factor.startswith(("bs(", "cr(")):
        return np.zeros(0)
    if info := _patsy_info(spec, factor):  # Patsy has no public way to them.
        transforms = info.state.get("transforms", {}).values()
        return np.asarray(next((t._all_knots for t in transforms if hasattr(t, "_all_knots")), ()))
    return np.asarray(getattr(spec, "transform_state", {}).get(factor, {}).get("knots", ()))
