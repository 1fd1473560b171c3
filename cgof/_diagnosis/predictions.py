"""Faults of predictions as forecasters name them: too high or too low, too sure or too timid."""

from typing import Any, cast

import numpy as np
from scipy.special import log_softmax

from cgof._arrays import HostArray
from cgof._data.covariates import Covariate
from cgof._diagnosis.diagnose import diagnose_regression
from cgof._diagnosis.distribution import PooledResiduals
from cgof._diagnosis.fault import Cause, Fault
from cgof._diagnosis.shapes import Shape
from cgof._engine.parts import Retest
from cgof._reports.predictions import ClassesFitted, PredictionsFitted
from cgof._reports.regression import bins_of, crossed
from cgof._results.diagnosis import Diagnosis
from cgof._results.record import Result
from cgof._results.text.numbers import lowered, number, points, two_digits
from cgof._transforms.predictions import SURE
from cgof._views.covariates import Finding
from cgof._views.patterns import Kind
from cgof._views.shuffled import Shuffled

_OVERALL = (Kind.BIAS, Kind.CONFIDENCE)
_ALONG_THEMSELVES = {
    Kind.RELIABILITY: "Recalibrate the predictions with a curve, as isotonic regression does.",
    Kind.LINK: "Add squares and products of the covariates to the model.",
}
_MOST_CHANCES = 2**19
"""More would not change the two digits of a temperature."""
_CLEAR_GAIN, _CLEAR_SCORE, _SHUFFLES = 3.0, 2.0, 200
_LEAST_SLOPE = 0.1
"""Logits that must be shrunk by more say next to nothing of the outcome."""
_NOTABLE_SHARE = 0.25
"""Of a bias and a wrong spread, the lesser is named if it has this share of their joint gain."""
_FEW_ROWS = 0.02
_PRECEDENCE = 4.0
"""A bias or a temperature leads, unless a curve has so many times its evidence besides."""
_ECHO: dict[str, Any] = {"evidence": 0.0, "is_minor": True}
_STRONG_EVIDENCE = 6.0
"""A fault in one column shows in the joint views too, so these never count for more."""


def diagnose_scores(result: Result, retest: Retest | None) -> Diagnosis:
    fitted: PredictionsFitted = result._fitted
    if 0 < np.mean(fitted.impossible) < _FEW_ROWS:  # They would be all that the scores show.
        return _with_impossible(Diagnosis(None), fitted)
    own = [each for each in fitted.findings if each.column == fitted.column]
    leading = max(each.evidence for each in own)
    features, residuals = fitted.mean_features(), fitted.row_moments[0]
    bias = features @ np.linalg.lstsq(features, residuals)[0]
    faults = [
        _local(each, fitted)._replace(**_ECHO if _is_echo(each, bias, fitted, leading) else {})
        for each in own
        if each.pattern.kind not in _OVERALL
    ]
    faults += [_joint(f, fitted, leading) for f in fitted.findings if f.pattern.kind is Kind.JOINT]
    rows = PredictedRows(fitted)
    faults += rows.bias_beside_a_shape()
    return _with_impossible(diagnose_regression(result, retest, faults, rows), fitted)


def diagnose_classes(result: Result, retest: Retest | None) -> Diagnosis:
    fitted: ClassesFitted = result._fitted
    found = {each.pattern.kind: each for each in fitted.findings}
    faults = _to_recalibrate(found, fitted) if Kind.BIAS in found else []
    faults += [_local(each, fitted) for each in found.values() if each.pattern.along]
    if own := found.get(Kind.RELIABILITY, found.get(Kind.LINK)):
        # Every other fault shows along the chances too.
        other = max([0.0, *(each.evidence for each in faults)])
        left = own.evidence - other
        evidence = left if left > _PRECEDENCE * other else min(left, other / 2)
        faults.append(_local(own, fitted)._replace(evidence=evidence, is_minor=left < other))
    least = _STRONG_EVIDENCE if np.any(fitted.impossible) else -np.inf
    faults = [each for each in faults if each.evidence > least]
    return _with_impossible(diagnose_regression(result, retest, faults), fitted)


def diagnose_shuffled(shuffled: Shuffled, own: Any, result: Result, retest: Retest | None) -> Any:
    """A family's `own` diagnosis knows nothing of covariates, and stands if they show little."""
    found = [each.finding for each in shuffled(_SHUFFLES) if each.finding]
    finding = max(found, key=lambda each: each.evidence, default=None)
    least = min(result.components, key=lambda each: each.pvalue)
    if finding is None or (finding.evidence < _CLEAR_GAIN and least.name != finding.name):
        return own(result, retest)
    along, is_spread = finding.pattern.along, finding.pattern.kind is Kind.SPREAD
    rows, where = _worst_range(along, moments := shuffled.moments[is_spread][finding.column], 1.0)
    ways = ("lower", "higher", "less spread out", "more spread out")
    way, name = (
        ways[2 * is_spread + int(moments[rows].mean() > 0)],
        " and ".join(c.name for c in along),
    )
    of = f" of {result._fitted.problem.data.label(finding.column)}" * (shuffled.values.shape[1] > 1)
    return Diagnosis(
        f"The rows do not share one distribution: where {where}, the values{of} are {way}.",
        f"Let the model depend on {name}.",
        f"a misfit along {name}",
    )


class PredictedRows(PooledResiduals):
    """The normal scores have the mean 0 and the spread 1 if the predictions are right."""

    fitted: PredictionsFitted

    def bias_beside_a_shape(self) -> list[Fault]:
        """Only the likeliest shape is named, so heavy tails, say, would hide a bias."""
        response, *draws = self.fitted.responses()
        errors = response - np.mean(draws, axis=0)
        evidence = (len(errors) * errors.mean() ** 2 / errors.var() - _CLEAR_SCORE**2) / 2
        best = max(self.shapes[0], key=lambda shape: shape.evidence)
        shift = Shape(Cause.SHIFT, evidence, min(evidence, best.evidence), np.sign([errors.mean()]))
        is_hidden = best.kind not in (Cause.SHIFT, Cause.SPREAD) and evidence > _CLEAR_GAIN
        return [self._worded(shift)] if is_hidden else []

    def _heaps(self) -> dict[float, Fault]:
        return super()._heaps() if self.fitted.reading else {}

    def _worded(self, shape: Shape) -> Fault:
        if shape.kind not in (Cause.SHIFT, Cause.SPREAD):
            return super()._worded(shape)
        loc, log_scale = [*shape.params, 0.0][:2]
        scale, means = np.exp(log_scale), self.fitted.responses().mean(axis=1)
        seen, expected = means[0], means[1:].mean()
        side, other = ("low", "above") if loc > 0 else ("high", "below")
        bias = (
            loc**2,
            f"too {side}",
            f"the response lies {other} them, with a mean of {number(seen)} where they expect "
            f"{number(expected)}",
            f"{'raise' if loc > 0 else 'lower'} the predictions by {abs(seen - expected):.2g} on "
            "average",
        )
        confidence = (
            scale**2 - 1 - 2 * log_scale,
            "too sure" if scale > 1 else "too timid",
            f"the response strays {two_digits(scale)} times as far as they expect",
            f"multiply the predicted spread by {two_digits(scale)}"
            + ", as a negative binomial or a beta-binomial can"
            * bool(self.fitted.discrete and scale > 1),
        )
        least = _NOTABLE_SHARE * (bias[0] + confidence[0])
        named = sorted((each for each in (bias, confidence) if each[0] >= least), reverse=True)
        _, gists, sizes, remedies = zip(*named, strict=True)
        gist, advice = " and ".join(gists), ", and ".join(remedies).capitalize()
        words = f"{_subject(self.fitted)} are {gist}: {', and '.join(sizes)}."
        kind, gist = self._kind_of(shape), f"predictions that are {gist}"
        return Fault(kind, shape.evidence, gist, words, f"{advice}.")


def _is_echo(finding: Finding, bias: HostArray, fitted: PredictionsFitted, leading: float) -> bool:
    """Tell whether a local fault follows from a simpler one, given each row's smoothed `bias`.

    One bias for all rows is more standard deviations in some, and it adds its square to the spread.
    """
    kind = finding.pattern.kind
    rows, _ = _worst_range(
        finding.pattern.along, excess := fitted.row_moments[kind is Kind.SPREAD], 1.0
    )
    if kind is Kind.SPREAD:
        return bool(2 * np.mean(bias[rows] ** 2) > excess[rows].mean() > 0)
    is_lesser = kind is Kind.INTERACTION and finding.evidence < leading
    elsewhere = np.sign(excess[rows].mean()) * excess[~rows]
    return is_lesser or bool(elsewhere.sum() > _CLEAR_SCORE * len(elsewhere) ** 0.5)


def _subject(fitted: PredictionsFitted) -> str:
    names = cast(Any, fitted).pools.names if fitted.d > 1 else None
    return "The predictions" + (f" of {names[fitted.column]}" if names else "")


def _with_impossible(rest: Diagnosis, fitted: PredictionsFitted) -> Diagnosis:
    """Name the rows that were given no chance. A fault of the `rest` may be their cause."""
    if not len(rows := np.flatnonzero(fitted.impossible)):
        return rest
    listed = ", ".join(map(str, fitted.row_labels(rows[:5])))
    listed += f" and {len(rows) - 5:,} more" * (len(rows) > 5)
    words = f"What happened in row{'s' * (len(rows) > 1)} {listed} was given next to no chance."
    if rest.departure:
        return rest._replace(departure=f"{rest.departure} {words}")
    advice = "Check the data there. If it is right, keep every outcome's chance away from zero."
    return Diagnosis(words, advice, "an outcome that was given no chance", doubts_data=True)


def _joint(finding: Finding, fitted: Any, leading: float) -> Fault:
    along = "".join(f", along {each.name}" for each in finding.pattern.along)
    return Fault(
        Cause.MEAN,
        min(finding.evidence, _STRONG_EVIDENCE),
        "a wrong joint distribution",
        "The predictions miss how the columns vary together. That shows most in "
        f"{fitted.pools.names[finding.column]}{along}.",
        "Give the model more room for dependence between the columns.",
        is_minor=3 * leading > finding.evidence,
    )


def _local(finding: Finding, fitted: PredictionsFitted) -> Fault:
    """Say where along a covariate, or along the prediction itself, the predictions fail most."""
    along, is_spread = finding.pattern.along, finding.pattern.kind is Kind.SPREAD
    if isinstance(fitted, ClassesFitted):
        event, classes = fitted.event(finding)
        chances, happened = fitted.chances.of(classes[None], None)[0, 0], fitted.labels == classes
        along = along or (Covariate(f"the chance of {event}", chances),)
        rows, where = _worst_range(along, happened - chances, chances * (1 - chances))
        fault, words = _shares(event, chances[rows], happened[rows])
    else:
        rows, where = _worst_range(along, moments := fitted.row_moments[is_spread], 1.0)
        excess = moments[rows].mean()
        fault, size = (
            "too low" if excess > 0 else "too high",
            f"{abs(excess):.2g} standard deviations",
        )
        if is_spread:
            fault = "too sure" if excess > 0 else "too timid"
            ratio = max(1 + excess, 1e-6) ** (np.sign(excess) / 2)
            size = f"a factor of {two_digits(ratio)} in their spread"
        words = f"{_subject(fitted)} are {fault}, by {size}."
    name = " and ".join(each.name for each in along)
    advice = f"Let the {'spread' if is_spread else 'model'} follow {name} more closely."
    advice = _ALONG_THEMSELVES.get(finding.pattern.kind, advice)
    words = f"Where {where}, {lowered(words)}"
    cause = Cause.SPREAD if is_spread else Cause.MEAN
    return Fault(cause, finding.evidence, f"a misfit along {name}", words, advice)


def _worst_range(
    along: tuple[Covariate, ...], excess: HostArray, variances: Any
) -> tuple[HostArray, str]:
    """Flag and name the category, or the run of up to half the bins, with the largest z-score."""
    covariate = crossed(*along) if len(along) == 2 else along[0]
    bins = bins_of(covariate) + 1
    sums, spreads = (np.bincount(bins, w + 0 * excess).cumsum() for w in (excess, variances))
    longest = 1 if covariate.levels else max(1, bins.max() // 2)
    runs = [(a, b) for b in range(bins.max() + 1) for a in range(max(0, b - longest), b)]
    scores = [(sums[b] - sums[a]) ** 2 / (spreads[b] - spreads[a] + 1) for a, b in runs]
    before, last = runs[np.argmax(scores)]
    values = covariate.values[rows := (before < bins) & (bins <= last)]
    ends = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))
    level = covariate.levels[int(values[0])] if covariate.levels else ends
    pairs = zip(along, level.split(", ", len(along) - 1), strict=True)
    return rows, " and ".join(f"{each.name} is {place}" for each, place in pairs)


def _shares(event: str, chances: HostArray, happened: HostArray) -> tuple[str, str]:
    fault = "too high" if chances.mean() > happened.mean() else "too low"
    given, seen = (
        points(each.mean(), abs(happened.mean() - chances.mean())) for each in (chances, happened)
    )
    return fault, (
        f"The chances of {event} are {fault}: they average {given}%, and it occurred in {seen}% of "
        "the rows."
    )


def _to_recalibrate(found: dict[Kind, Finding], fitted: ClassesFitted) -> list[Fault]:
    """Fit a shift of one class's logit, a temperature that divides all logits, and both.

    Each can pass for the other, so the lesser keeps only the share of its gain that it adds.
    """
    from scipy.optimize import minimize  # It is slow to import.

    table, (event, classes) = fitted.chances.table, fitted.event(found[Kind.BIAS])
    rows = np.random.default_rng(0).permutation(fitted.n)[: _MOST_CHANCES // table.shape[1]]
    logits, labels = np.log(np.maximum(table[rows], SURE**2)), fitted.labels[rows, None]
    directions = np.broadcast_arrays(np.arange(table.shape[1]) == classes[0], logits)

    def loss(theta: HostArray, free: Any) -> float:
        logs = log_softmax(logits + np.tensordot(theta * free, directions, 1), axis=1)
        return -float(np.take_along_axis(logs, labels, axis=1).mean())

    choices = [1, 0], [0, fitted.chances.differ], [1, fitted.chances.differ]
    fits = [minimize(loss, np.zeros(2), (free,), bounds=[(-20, 20)] * 2) for free in choices]
    gains = len(rows) * np.array([loss(np.zeros(2), 0) - each.fun for each in fits]) + 1e-9
    added = gains[2] - gains[first := int(gains[1] > gains[0])]
    shares = np.where(np.arange(2) == first, 1.0, added / gains[:2]).clip(0, 1)
    shift, slope = fits[2 if added > _CLEAR_GAIN else first].x + np.array([0, 1])
    heat = f"divide the logits by a temperature of {two_digits(1 / max(slope, 1e-3))}"
    steps = [heat] * bool(slope != 1) + [f"add {shift:.2g} to the logit of {event}"] * bool(shift)
    advice = f"To recalibrate, {' and then '.join(steps)}. Test the result on other rows."
    if slope < _LEAST_SLOPE:
        advice = "Check that the chances are in the order of the rows, and of the classes."

    fault, words = _shares(event, table[:, classes[0]], fitted.labels == classes)
    bias = f"chances of {event} that are {fault}", words, advice, False
    given, seen = table.max(axis=1).mean(), np.mean(table.argmax(axis=1) == fitted.labels)
    fault = "inverted" if slope < -_LEAST_SLOPE else "too sure" if slope < 1 else "too timid"
    words = (
        f"The predictions are {fault}: the likeliest class is given {given:.1%} on average, and is "
        f"right in {seen:.1%} of the rows."
    )
    # Beside a gross bias, those two figures may say the opposite of the temperature.
    confidence = f"predictions that are {fault}", words, advice, (slope < 1) != (given > seen)
    return [
        Fault(Cause.MEAN, share * found[kind].evidence, *told)
        for kind, share, told in zip(_OVERALL, shares, (bias, confidence), strict=True)
        if kind in found
    ]
