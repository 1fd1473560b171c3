"""A mixed model's faults in its groups, each with its size, beside those of any regression."""

from collections.abc import Sequence

import numpy as np

from cgof._arrays import HostArray
from cgof._diagnosis.diagnose import diagnose_regression
from cgof._diagnosis.fault import TIE, Cause, Fault
from cgof._diagnosis.patterns import pattern_faults
from cgof._engine.parts import Retest
from cgof._reports.mixed import MixedFitted
from cgof._results.diagnosis import Diagnosis
from cgof._results.record import Result
from cgof._results.text.numbers import two_digits
from cgof._views.groups import Departure, GroupFinding

_SHAPES = Departure.SKEW, Departure.HEAVY_TAILS, Departure.LIGHT_TAILS, Departure.ODD_GROUP
_ECHO = 0.6
"""Beside the strongest, a fault with less than this share of its evidence may be its echo."""
_APART = 3.3
"""The standard deviations of the other groups beyond which one lies apart."""

Words = tuple[str, str, str]
"""A fault's gist, the sentences that describe it, and the advice."""


def diagnose_mixed(result: Result, retest: Retest | None) -> Diagnosis:
    fitted: MixedFitted = result._fitted
    found = sorted(_without_echoes(fitted.of_groups), key=lambda each: -each.evidence)
    # The shapes of the effects are rival stories, so only one is told. Unequal variances are
    # not told at all, as heavy tails would pass for them.
    shapes = [each for each in found if each.kind in _SHAPES]
    own = [
        Fault(Cause.EFFECTS, each.evidence, *_WORDS.get(each.kind, _shape)(each, fitted))
        for each in found
        if each.kind in _WORDS or (shapes and each is shapes[0])
    ]
    faults = [*own, *pattern_faults(fitted)]
    first = max(faults, key=lambda each: each.evidence, default=None)
    faults = [
        each._replace(is_minor=True)
        if first and each.evidence < _ECHO * first.evidence and (each in own or first in own)
        else each
        for each in faults
    ]
    return diagnose_regression(result, retest, faults)


def _without_echoes(findings: Sequence[GroupFinding]) -> list[GroupFinding]:
    """Return those with any evidence. Of two that look alike, the likelier takes the greater."""
    found = {each.kind: each for each in findings if each.evidence > 0}

    def prefer(lead: GroupFinding, echo: GroupFinding, left: float) -> None:
        found[lead.kind] = lead._replace(evidence=max(lead.evidence, echo.evidence))
        found[echo.kind] = echo._replace(evidence=min(echo.evidence, left) - TIE)

    # Slopes in time and serial correlation: the lesser keeps what the other does not explain.
    if len(pair := [found[k] for k in (Departure.SLOPE, Departure.SERIAL) if k in found]) == 2:
        echo, lead = sorted(pair, key=lambda each: abs(each.deviates[0]))
        t = np.abs([lead.deviates[0], echo.deviates[0]])
        r = np.ma.corrcoef(np.ma.masked_invalid([each.deviates[1:] for each in pair]))[0, 1]
        prefer(lead, echo, max(t[1] - abs(r) * t[0], 0) ** 2 / (2 - 2 * r * r + 1e-6))
    spreads, along = found.get(Departure.SPREADS), found.get(Departure.SPREAD_BY_EFFECT)
    if spreads and along and along.evidence > spreads.evidence / 2:
        prefer(along, spreads, 0.0)
    return [each for each in found.values() if each.evidence > 0]


def _slope(finding: GroupFinding, fitted: MixedFitted) -> Words:
    name, group, moments = finding.about, fitted.problem.effects.groups.name, fitted.moments
    covariate = next((c for c in fitted.problem.regression.suspects if c.name == name), None)
    if covariate is None:
        gist = f"an intercept that varies by {group}"
        return gist, f"The model misses {gist}.", "Add an intercept to re_formula."
    feature = moments.slopes[moments.owners[:, finding.place].argmax()]
    h, noun = fitted.row_moments[0], "effect" if covariate.levels else "slope"
    variance = moments.pairs(feature * h / h.std()) / moments.pairs(feature**2)
    # The feature is the covariate, scaled to a spread of 1.
    scale = np.ptp(feature) if covariate.levels else 1 / covariate.values.std()
    size = f"{fitted.process.unit * scale * np.sqrt(abs(variance)):.2g}"
    words = (
        f"The {noun} of {name} varies by {group}, and the model has one {noun} for all. Its "
        f"standard deviation is about {float(size):g}."
    )
    advice = f"Give {name} a random slope, with slopes= in Mixed or re_formula in statsmodels."
    if not fitted.process.takes_slopes:
        advice = f"Fit a random slope of {name}, which cgof can test only for a normal response."
    return f"{noun}s of {name} that vary by {group}", words, advice


def _serial(finding: GroupFinding, fitted: MixedFitted) -> Words:
    h, moments = fitted.row_moments[0], fitted.moments
    correlation = np.average(h * h[moments.following], weights=moments.is_followed) / np.mean(h * h)
    words = (
        f"There is serial correlation within each {fitted.problem.effects.groups.name}: "
        f"neighbouring residuals have a correlation of {correlation:.2f}."
    )
    advice = (
        "Fit a model with autoregressive errors. If the rows are not in order of time, look for "
        "smaller groups within these."
    )
    return "serial correlation within groups", words, advice


def _spreads(finding: GroupFinding, fitted: MixedFitted) -> Words:
    groups, labels = fitted.problem.groups, fitted.problem.effects.groups
    sizes, excess = (groups.totals(each) for each in (np.ones(fitted.n), fitted.row_moments[1]))
    spreads, widest = np.sqrt(np.maximum(1 + excess / sizes, 0)), np.argmax(excess / sizes**0.5)
    words = (
        f"The spread differs from one {labels.name} to another. In {_label(widest, fitted)} the "
        f"residuals are {two_digits(spreads[widest] / np.median(spreads))} times as wide as in a "
        "typical one."
    )
    advice = "Look for a covariate that explains the spread, and give the spread a predictor."
    return f"spreads that differ by {labels.name}", words, advice


def _spread_by_effect(finding: GroupFinding, fitted: MixedFitted) -> Words:
    h, excess = fitted.row_moments
    is_high = fitted.problem.groups.to_rows(fitted.moments.effects(h)[0] > 0)
    ratio = np.sqrt((1 + excess[is_high].mean()) / (1 + excess[~is_high].mean()))
    words = (
        "The spread differs between groups, along with their effects. The residuals are "
        f"{two_digits(ratio)} times as wide in groups above the average as in those below."
    )
    advice = "Try another family" if fitted.discrete else "Transform the response, as by a log"
    return "spreads that follow the groups' effects", words, f"{advice}."


def _confounded(finding: GroupFinding, fitted: MixedFitted) -> Words:
    effects, name = fitted.moments.effects(fitted.row_moments[0])[0], finding.about
    correlation = np.corrcoef(effects, fitted.moments.means[finding.place])[0, 1]
    words = (
        f"The effect of {name} between groups is not that within them: the groups' effects have a "
        f"correlation of {correlation:.2f} with their means of {name}."
    )
    advice = f"Add each group's mean of {name} as a covariate."
    return f"effects that follow the groups' means of {name}", words, advice


def _shape(finding: GroupFinding, fitted: MixedFitted) -> Words:
    effects = fitted.moments.effects(fitted.row_moments[0])[finding.place]
    name, group = fitted.effect_names()[finding.place], fitted.problem.effects.groups.name
    worst = np.abs(effects).argmax()
    rest = np.delete(effects, worst)
    distance, rest = (effects[worst] - rest.mean()) / rest.std(), (rest - rest.mean()) / rest.std()
    if abs(distance) > max(_APART, 1.5 * np.abs(rest).max()) and _skew_error(rest) < 2.5:
        words = (
            f"One group is odd: {_label(worst, fitted)} lies {two_digits(abs(distance))} standard "
            f"deviations {'above' if distance > 0 else 'below'} the others' {name}."
        )
        advice = "Check that group for an error, or give it a covariate of its own."
        return f"one odd group, {_label(worst, fitted)}", words, advice
    skew, kurtosis = fitted.moments.shape(effects)
    shape = f"have heavy tails, with a kurtosis of {two_digits(kurtosis)} where a normal has 3"
    if finding.kind is Departure.LIGHT_TAILS:
        shape = f"have light tails or two clusters, with a kurtosis of {two_digits(kurtosis)}"
    elif finding.kind is Departure.SKEW or _skew_error(rest) > 2.5:
        shape = (
            f"are skewed to the {'right' if skew > 0 else 'left'}, with a skewness of {skew:.2g}"
        )
    advice = f"Look for a missing covariate that differs from one {group} to another."
    return (
        "effects that are not normal",
        f"The groups' {name} are not normal: they {shape}.",
        advice,
    )


def _skew_error(values: HostArray) -> float:
    """Return the skewness of standardised values, in its standard errors under a normal."""
    return float(abs(np.mean(values**3)) * np.sqrt(len(values) / 6))


def _label(code: np.intp, fitted: MixedFitted) -> str:
    labels = fitted.problem.effects.groups
    return f"{labels.name} {(labels.levels or ())[code]}"


_WORDS = {
    Departure.SLOPE: _slope,
    Departure.SERIAL: _serial,
    Departure.SPREADS: _spreads,
    Departure.SPREAD_BY_EFFECT: _spread_by_effect,
    Departure.CONFOUNDED: _confounded,
}
