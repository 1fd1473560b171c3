"""Say what is wrong with a model of a series, and what to try next."""

import numpy as np

from cgof._diagnosis.mimics import faults_to_name
from cgof._discrepancies.autocorrelations import standardised
from cgof._engine.parts import Retest
from cgof._reports.series import SeriesReport
from cgof._results.diagnosis import Diagnosis
from cgof._results.record import Result
from cgof._results.text.numbers import lowered
from cgof._views.serial import SerialFault, SerialFinding

_MOST_FAULTS = 3
_FAR_OUT = 4.5
"""In standard deviations. Normal noise has one such value in 150,000."""

_F = SerialFault
_GARCH = "Try a model whose variance follows the last residuals, such as GARCH."
_WORDS = {
    _F.LAG: ("correlation at lag {lag}", "{They} are {sign}correlated at lag {lag}{beyond}.", ""),
    _F.MEMORY: (
        "correlation at short lags",
        "{They} are {sign}correlated at lag 1 and the lags after it{beyond}.",
        "",
    ),
    _F.SEASON: (
        "a season of {lag}",
        "{They} are {sign}correlated at lag {lag}{beyond}, as in a season of that length.",
        "",
    ),
    _F.VOLATILITY: (
        "clustered volatility",
        "{They} have {more} volatility clustering than the model gives.",
        _GARCH,
    ),
    _F.SPREAD_WITH_LEVEL: (
        "a spread that follows the level",
        "The spread of {they} is {larger} after a high value than the model says.",
        "Try a transform of the series, such as its log, or an asymmetric GARCH.",
    ),
    _F.BEND: (
        "a nonlinear effect of the past",
        "{They} depend on the value at lag {lag} in a nonlinear way that the model misses.",
        "Try a nonlinear model, such as a threshold autoregression.",
    ),
    _F.DRIFT: (
        "a drift in the mean",
        "The mean of {they} shifts or drifts over time, most clearly around {when}.",
        "Try a trend, a step at that time as a covariate, or a difference.",
    ),
    _F.SPREAD_DRIFT: (
        "a changing spread",
        "The spread of {they} changes over time: it is {later} after {when}.",
        "Try a transform of the series, such as its log, or fit the two periods apart.",
    ),
    _F.MEAN: (
        "a wrong mean",
        "The mean of {they} is {larger} than the model gives.",
        "Give the model a constant, or a drift if it takes differences.",
    ),
    _F.SPREAD: (
        "a wrong spread",
        "The spread of {they} is {larger} than the model gives.",
        "Fit the model's spread. For counts, try a family with a dispersion of its own.",
    ),
    _F.CROSS: (
        "correlation between columns",
        "{They} are {sign}correlated with {other} at lag {lag}{beyond}.",
        "Let the columns depend on each other at that lag.",
    ),
    _F.SKEW: (
        "skewed noise",
        "{They} are more skewed to the {side} than the model's.",
        "Try a transform of the series, or skewed noise.",
    ),
    _F.TAILS: (
        "{heavier} tails",
        "{They} have {heavier} tails than the model's.{furthest}",
        "Try noise with {heavier} tails{such}.",
    ),
}
"""For each fault: its gist, its sentence, and the advice."""


def diagnose_series(result: Result, retest: Retest | None) -> Diagnosis:
    report: SeriesReport = result._fitted
    first, *further = faults_to_name(report)[:_MOST_FAULTS]
    gist, words, advice = _words(report, first)
    for _, sentence, _ in (_words(report, each) for each in further):
        words += f" Also, {lowered(sentence)}"
    if not advice:
        lag, with_lag = first.alternative.lag, report.process.with_lag
        advice = f"Try {with_lag(lag)}." if with_lag else f"Give the model a term at lag {lag}."
    return Diagnosis(words, advice, gist)


def _words(report: SeriesReport, finding: SerialFinding) -> list[str]:
    (fault, _, _, lag, *_), above = finding.alternative, finding.is_above
    they, values = report.subject(finding.column), standardised(report.own[finding.column])
    # The likeliest time of a step is where the standardised cumulative sum is furthest out.
    moving = standardised(np.abs(values) if fault is _F.SPREAD_DRIFT else np.clip(values, -3, 3))
    before = np.arange(1, len(values))
    sums = np.cumsum(moving)[:-1] / (before * before[::-1]) ** 0.4
    step, far = np.abs(sums).argmax(), np.abs(values).argmax()
    furthest = (
        f" The furthest is at {_time(report, far)}, {abs(values[far]):.1f} standard deviations out."
    )
    is_noise = report.process.has_residuals and fault is not _F.CROSS
    slots = {
        "they": they,
        "They": they[0].upper() + they[1:],
        "other": report.subject(finding.alternative.other),
        "lag": lag,
        "sign": "" if is_noise else "more positively " if above else "more negatively ",
        "beyond": "" if is_noise else " than the model gives",
        "more": "more" if above else "less",
        "larger": "larger" if above else "smaller",
        "side": "right" if above else "left",
        "heavier": "heavier" if above else "lighter",
        "such": ", such as Student's t, and check the worst rows for errors" * above,
        "furthest": furthest if above and abs(values[far]) > _FAR_OUT else "",
        "when": _time(report, step),
        "later": "larger" if sums[step] < 0 else "smaller",
    }
    return [each.format(**slots) for each in _WORDS[fault]]


def _time(report: SeriesReport, place: np.intp) -> str:
    label = report.times()[place]
    return (
        f"row {label}"
        if isinstance(label, int | np.integer)
        else str(label).removesuffix(" 00:00:00")
    )
