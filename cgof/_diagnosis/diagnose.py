"""Weigh the faults against each other, and say which to mend first."""

from typing import Any, cast

import numpy as np

from cgof._diagnosis.advice import advice_on
from cgof._diagnosis.column_words import AGAINST_THE_FIT
from cgof._diagnosis.columns import diagnose_columns, diagnose_joint
from cgof._diagnosis.distribution import Distribution, PooledResiduals
from cgof._diagnosis.far_quantile import SIDES
from cgof._diagnosis.fault import TIE, Cause, Fault
from cgof._diagnosis.outliers import (
    Outliers,
    apart_in_density,
    few_outliers,
    pulling_the_fit,
)
from cgof._diagnosis.patterns import is_spread_by_a_trend, pattern_faults
from cgof._engine.parts import Retest
from cgof._reports.member import Fitted
from cgof._reports.regression import RegressionFitted
from cgof._reports.scores import RowsFitted, ScoreFitted
from cgof._results.diagnosis import Diagnosis
from cgof._results.record import Result
from cgof._results.text.numbers import lowered

_CLEAR = 3.0
"""The evidence at which a further fault is worth naming."""
_STRONG, _PRECEDENCE = 7.0, 3.0
"""A strong pattern along a covariate distorts the shape of the residuals, so it counts for more."""
_MOST_FAULTS = 3
_OF_THE_DATA = (Cause.OUTLIERS, Cause.HEAP, Cause.RANGE)
_CLEAR_PASS = 0.2
"""Dropping the worst rows flatters any model, so a bare pass does not overrule a better story."""


def diagnose_points(result: Result, retest: Retest | None) -> Diagnosis:
    """With no `retest`, outliers are named but not taken out. So it is in the others too."""
    fitted: Fitted = result._fitted
    outliers = few_outliers(fitted, apart_in_density(fitted)) if retest else None
    rest = _without(outliers, fitted, retest)
    if outliers and rest and not rest.reject:
        return _blame(outliers, rest, None)
    return diagnose_columns(fitted)


def diagnose_simulator(result: Result, retest: Retest | None) -> Diagnosis:
    return diagnose_joint(result._fitted, AGAINST_THE_FIT) or diagnose_points(result, retest)


def diagnose_column(result: Result, retest: Retest | None) -> Diagnosis:
    return _of_scores(result._fitted, [], False, retest)


def diagnose_regression(
    result: Result,
    retest: Retest | None,
    patterns: list[Fault] | None = None,
    distribution: Distribution | None = None,
) -> Diagnosis:
    fitted: RegressionFitted = result._fitted
    patterns = pattern_faults(fitted) if patterns is None else patterns
    if not fitted.has_shape:
        return _summed_up(patterns, [])[0]
    return _of_scores(fitted, patterns, pulling_the_fit(fitted), retest, distribution)


def _of_scores(
    fitted: ScoreFitted,
    patterns: list[Fault],
    pulling: Any,
    retest: Retest | None,
    distribution: Distribution | None = None,
) -> Diagnosis:
    """`pulling` flags rows that bend the fit to themselves.

    There is no `retest` once outliers are out. The next furthest rows are then only a long tail.
    """
    is_pooled = isinstance(fitted, RowsFitted)
    distribution = distribution or (PooledResiduals if is_pooled else Distribution)(fitted)
    shapes = sorted(distribution.faults(), key=lambda fault: -fault.evidence)
    flags, are_gross, evidence = distribution.outliers()
    if retest is None:
        flags = flags & are_gross
    elif np.any(pulling):
        flags, are_gross = flags | pulling, True
    if outliers := few_outliers(fitted, flags):
        leads = evidence > max(each.evidence for each in (*shapes, *patterns))
        is_rival = evidence > shapes[0].evidence - TIE
        rest = _without(outliers, fitted, retest) if are_gross or is_rival else None
        passes = rest is not None and not rest.reject
        is_clear = are_gross or (rest is not None and (rest.pvalue or 0) > _CLEAR_PASS)
        if (passes and (leads or is_clear)) or (leads and evidence > _CLEAR):
            return _blame(outliers, rest, advice_on(Cause.HEAVY_TAILS, fitted))
        if is_pooled and is_rival and evidence > _CLEAR:
            shapes.insert(
                0, Fault(Cause.OUTLIERS, evidence, outliers.gist, outliers.words, _check(outliers))
            )
    trend = max((each.evidence for each in patterns if each.kind is Cause.MEAN), default=0.0)
    is_wide = shapes[0].kind is Cause.MORE_SPREAD and shapes[0].evidence > trend > _STRONG
    if is_wide and is_spread_by_a_trend(cast(RegressionFitted, fitted)):
        # A wider family would hide the trend, and mend nothing.
        shapes = [each._replace(evidence=min(each.evidence, trend)) for each in shapes]
    diagnosis, named = _summed_up(patterns, shapes)
    if diagnosis.departure is None and (found := distribution.worst_range):
        diagnosis = Diagnosis(f"No one kind of misfit stands out. {found.words}", None, found.gist)
    if outliers and are_gross and not any(each.kind is Cause.OUTLIERS for each in named):
        words = diagnosis.departure or ""
        advice = _check(outliers, "; if there is none,", diagnosis.advice)
        return diagnosis._replace(
            departure=f"{words} {_also(outliers.words)}", advice=advice, doubts_data=True
        )
    return diagnosis


def _also(words: str) -> str:
    return f"Also, {lowered(words)}"


def _check(outliers: Outliers, link: str = "", then: str | None = None) -> str:
    check = f"Check {'that row' if len(outliers.rows) == 1 else 'those rows'} for an error"
    return f"{check}{link} {lowered(then)}" if then else f"{check}."


def _without(outliers: Outliers | None, fitted: Fitted, retest: Retest | None) -> Result | None:
    if outliers is None or retest is None:
        return None
    return retest(np.delete(np.arange(len(fitted.values)), outliers.rows))


def _blame(outliers: Outliers, rest: Result | None, if_right: str | None) -> Diagnosis:
    words, them = outliers.words, "it" if len(outliers.rows) == 1 else "them"
    if rest is not None and rest.reject:
        then = rest._diagnose(rest, None)
        words += f" Without {them} the model is still rejected. {then.departure or ''}".rstrip()
        advice = None if then.doubts_data else then.advice
        return Diagnosis(words, _check(outliers, ", and then", advice), outliers.gist, True)
    if rest is not None:
        words += f" Without {them} the model passes (p = {rest.pvalue:.2g})."
    words += " The cause may be an error in the data, or heavier tails than the fit's."
    return Diagnosis(words, _check(outliers, "; if there is none,", if_right), outliers.gist, True)


def _summed_up(patterns: list[Fault], shapes: list[Fault]) -> tuple[Diagnosis, list[Fault]]:
    """The shapes, best first, are rival stories. The patterns may all be true at once.

    Also return the faults that are put in words.
    """

    def weight(fault: Fault) -> float:
        is_strong = fault in patterns and fault.evidence > _STRONG
        return fault.evidence * (_PRECEDENCE if is_strong else 1)

    ranked = sorted([*patterns, *shapes[:1]], key=weight, reverse=True)
    if not ranked or (ranked[0].evidence <= 0 and not patterns):
        return Diagnosis(None), []
    if ranked[0].kind == Cause.SPREAD and ranked[0].is_minor:
        # A few rows far along a missed curve give strong evidence of a slight change in spread.
        ranked.sort(
            key=lambda each: each.is_minor or each.kind != Cause.MEAN or each.evidence < _STRONG
        )
    first, *others = ranked
    if first.kind == Cause.SPREAD:  # Rows of unequal spread make heavy tails of themselves.
        others = [
            each for each in others if each.kind != Cause.HEAVY_TAILS or first.evidence < _STRONG
        ]
    rivals = [
        each
        for each in (others if first in patterns else [*shapes[1:], *others])
        if each.evidence > 0
        and abs(each.evidence - first.evidence) < TIE
        and each.gist != first.gist
        # Strong evidence of two unlike things is evidence of both.
        and (each.kind == first.kind or each.evidence < _STRONG or {first, each} <= set(shapes))
    ][:1]
    sentences = [first.words]
    sentences += [f"The data cannot tell this from {each.gist}." for each in rivals]
    # Beside a far stronger fault, these may be its echoes.
    echoes = {*SIDES, Cause.GROUPS, *[Cause.SPREAD] * (first.kind == Cause.MEAN)}
    further = [
        each
        for each in others
        if each.evidence > max(_CLEAR, first.evidence / _PRECEDENCE * (each.kind in echoes))
        and not (each.is_minor or each in rivals)
    ]
    further = further[: _MOST_FAULTS - 1]
    sentences += [_also(each.words) for each in further]
    gist = " or ".join(each.gist for each in (first, *rivals))
    diagnosis = Diagnosis(" ".join(sentences), first.advice, gist, first.kind in _OF_THE_DATA)
    return diagnosis, [first, *further]
