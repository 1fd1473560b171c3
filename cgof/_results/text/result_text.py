"""A result in words."""

import math
import textwrap
from collections.abc import Container
from typing import Any

import numpy as np

from cgof._arrays import Params
from cgof._arrays.backend import to_host
from cgof._execution.printable import count, printable
from cgof._results.text.limiting import limit_of
from cgof._results.text.numbers import MOST_VALUES, array
from cgof._results.text.summary import summary
from cgof.models._tree import is_flat, leaves_of

Row = tuple[str, ...]

_WIDTH = 88
_HANGING = " " * 7
_MOST_PARAMETERS = 12
_MISSING = 'The data has missing values, and nan_policy="propagate".'
MEANINGS = (
    "The test found no clear misfit. That does not prove the model right.",
    "The data is further from the fitted model than chance readily explains.",
)


def describe(result: Any) -> str:
    lines = [headline(result), *textwrap.wrap(meaning(result), _WIDTH)]
    for label, words in summary(result):
        start = f"{label}:".ljust(len(_HANGING))
        lines += textwrap.wrap(words, _WIDTH, initial_indent=start, subsequent_indent=_HANGING)
    for message in result.warnings:
        lines += ["", *textwrap.wrap(f"Warning: {message}", _WIDTH)]
    lines += ["", *align(facts(result))]
    if result.components:
        lines += ["", *align(components(result))]
    return "\n".join(map(printable, lines))


def describe_fit(fit: Any) -> str:
    if math.isnan(fit.discrepancy):
        return f"No fit. {_MISSING}"
    rows = [*_fitted(fit.params), ("discrepancy", f"{fit.discrepancy:.4g} (squared)")]
    if fit.ridge:
        rows.append(("ridge", f"{fit.ridge:.3g}"))
    if fit.n_omitted:
        rows.append(("omitted", f"{count(fit.n_omitted, 'row')} with missing values"))
    title = "The fit converged." if fit.converged else "The fit did not converge."
    return "\n".join([title, "", *align(rows)])


def is_missing(result: Any) -> bool:
    return math.isnan(result.statistic)


def verdict(result: Any) -> str:
    evidence = "" if result.pvalue is None else f" (p = {result.pvalue:.3g})"
    return f"{'rejected' if result.reject else 'not rejected'} at level {result.alpha:g}{evidence}"


def headline(result: Any) -> str:
    if is_missing(result):
        return f"{result.model} was not tested."
    return f"{result.model} is {verdict(result)}."


def meaning(result: Any) -> str:
    """Say what the verdict does and does not show."""
    if is_missing(result):
        return _MISSING
    if math.isinf(result.threshold) and not result._stopped_early:
        return "This says nothing of the model: with these replicates the test could not reject."
    if result.reject and not result.converged:
        return "The fit did not converge, so the fault may lie with the fit and not the model."
    return str(result._meanings[result.reject])


def rounded(result: Any) -> str:
    """Say how the values were taken to be rounded."""
    steps = ", ".join(f"{step:.6g}" for step in np.atleast_1d(result.resolution))
    return f"rounded {'' if result.rounding == 'nearest' else f'{result.rounding} '}to {steps}"


def size(result: Any) -> str:
    """Say how many rows there were, and how they were read."""
    words = f"{result.n_observations:,}"
    if result.n_omitted:
        words += f", after omitting {count(result.n_omitted, 'row')} with missing values"
    if result.n_censored:
        words += f", of which {result.n_censored:,} censored"
    if result.recording or result.rounding:
        words += f", read as {result.recording or rounded(result)}"
    return words


def facts(result: Any) -> list[Row]:
    """Return a label and a value for each number and choice that applies."""
    rows: list[Row] = [("observations", size(result))]
    if result._worth:
        rows.append(
            ("dependence", f"allowed for; worth about {result._worth:,.0f} independent rows")
        )
    if result.columns:
        rows.append(("columns", ", ".join(_abbreviate(list(result.columns)))))
    if is_missing(result):
        return rows

    coefficients = result.coefficients
    linear = coefficients.by_parameter if coefficients else {}
    rows += _parameters(coefficients or {}, "coefficients")
    if limit := limit_of(result):
        rows += [("the fit is", f"in effect {limit.name}"), *_parameters(limit.params)]
    else:
        rows += _fitted(result.params, linear)
    if result.estimator:
        rows.append(("estimator", result.estimator + ", not converged" * (not result.converged)))
    if result.ridge:
        rows.append(("ridge", f"{result.ridge:.3g}"))
    if result.log_likelihood is not None:
        rows.append(("likelihood", f"log {result.log_likelihood:.2f}, AIC {result.aic:.2f}"))
    rows.append(("discrepancy", _discrepancy(result)))
    if not result.components:
        rows.append(("kernel", repr(result.kernel)))
    rows.append(("bootstrap", _bootstrap(result)))
    if result.sampler:
        rows.append(("sampler", result.sampler))
    rows.append(("statistic", f"{result.statistic:.4g} (rejects above {result.threshold:.4g})"))
    return rows


def components(result: Any) -> list[Row]:
    """Return the table of views, with its header."""
    rows: list[Row] = [("view", "weight", "statistic", "p alone")]
    for view in result.components:
        named = view.kernel is None or view.name == repr(view.kernel)
        name = view.name if named else f"{view.name}: {view.kernel!r}"
        rows.append((name, f"{view.weight:.2g}", f"{view.statistic:.4g}", f"{view.pvalue:.3g}"))
    return rows


def _discrepancy(result: Any) -> str:
    parts = ["KSD of normal scores" if result.normal_scores else (result.discrepancy or "").upper()]
    if result.components:
        parts.append(f"{count(len(result.components), 'view')} combined")
    if result.n_simulations:
        parts.append(count(result.n_simulations, "simulation"))
    elif result.discrepancy == "mmd" and result.estimator and not result.normal_scores:
        parts.append("exact kernel mean")
    if result.rank:
        parts.append(f"approximated at rank {result.rank}")
    return ", ".join(filter(None, parts))


def _bootstrap(result: Any) -> str:
    if result.bootstrap is None:
        return "none: a finite-sample bound, which gives no p-value"
    failed = f", of which {result.n_failed:,} failed" if result.n_failed else ""
    stopped = ", stopped once the verdict was clear" * result._stopped_early
    return f"{result.bootstrap}, {count(result.n_resamples, 'replicate')}{failed}{stopped}"


def _fitted(params: Any, left_out: Container[str] = ()) -> list[Row]:
    leaves = {name: value for name, value in leaves_of(params).items() if name not in left_out}
    rows, total = _parameters(leaves), sum(to_host(value).size for value in leaves.values())
    if is_flat(params) or total <= _MOST_PARAMETERS:
        return rows
    extent = f"{total:,} numbers in {count(len(leaves), 'array')}"
    return [("parameters", extent), *(("", line) for _, line in rows)]


def _parameters(params: Params, label: str = "parameters") -> list[Row]:
    shown = [f"{name} = {array(value)}" for name, value in params.items()]
    if len(shown) > _MOST_PARAMETERS:
        shown[_MOST_PARAMETERS - 1 :] = [f"and {len(shown) - _MOST_PARAMETERS + 1} more"]
    return [("" if index else label, line) for index, line in enumerate(shown)]


def _abbreviate(names: list[str]) -> list[str]:
    return names if len(names) <= MOST_VALUES else [*names[:3], f"and {len(names) - 3:,} more"]


def align(rows: list[Row]) -> list[str]:
    rows = [tuple(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
