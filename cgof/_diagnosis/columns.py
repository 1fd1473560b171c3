"""Say in words what is amiss in several columns, and in which."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from cgof._arrays import HostArray
from cgof._arrays.summaries import covariance_gaps, mean_products
from cgof._diagnosis import column_words as words
from cgof._diagnosis.column_words import Words
from cgof._discrepancies.mean_features import Aspect
from cgof._reports.simulator import SimulatorFitted
from cgof._reports.two_samples import TwoSampleReport
from cgof._results.diagnosis import Diagnosis
from cgof._results.fit import Fit
from cgof._results.record import Result
from cgof._results.text.numbers import lowered, number

_MOST_ROWS, _DRAWS, _MOST_ELEMENTS = 20_000, 10_000, 2_000_000
_CLEAR = 2.5
"""In standard errors."""
_FEWEST_POOLED, _MOST_SHOWN = 3, 6


class Contrast(NamedTuple):
    """One kind of misfit in standard errors: of each pair, each column, or all columns pooled."""

    sizes: HostArray
    words: Words
    weight: float = 1.0
    """A fault in a low moment sways the higher ones, so it comes first."""


def diagnose_columns(fitted: Fit) -> Diagnosis:
    if fitted.d == 1:
        return Diagnosis(None)
    x, has_scores = _some(fitted.points), fitted.is_stein and fitted.space == "box"
    with np.errstate(all="ignore"):
        if (draws := fitted.draws(min(_DRAWS, _MOST_ELEMENTS // fitted.d))) is not None:
            contrasts = list(_against_draws(x, draws, draws, fitted.discrete))
            contrasts += _given_the_others(fitted, x, draws) if has_scores else []
        elif has_scores:
            contrasts = list(_by_stein_identity(fitted.to_real_line(x), fitted.scores(x)))
        else:
            return Diagnosis("The misfit is in the joint shape of the columns.", words.LOOK)
    error = np.sqrt(max(1.0, fitted.design_effect * len(x) / fitted.n))  # Dependence widens it.
    contrasts = [each._replace(sizes=each.sizes / error) for each in contrasts]
    return _clearest(contrasts, fitted.columns or range(fitted.d), words.AGAINST_THE_FIT)


def diagnose_two_samples(result: Result, retest: Any) -> Diagnosis:
    report = result._fitted
    x, y = _some(report.x.values), _some(report.y.values)
    with np.errstate(all="ignore"):
        contrasts = list(_against_draws(x, y, np.vstack([x, y]), may_tie=True))
    labels, sides = report.columns or range(report.d), words.X_AGAINST_Y
    # The advice is on changing a model, and there is none here.
    return (diagnose_joint(report, sides) or _clearest(contrasts, labels, sides))._replace(
        advice=None
    )


def diagnose_joint(
    report: SimulatorFitted | TwoSampleReport, sides: dict[str, str]
) -> Diagnosis | None:
    """Say what the test saw, if that lay in no one column or pair."""
    if report.joint is not Aspect.KERNEL:
        return report.joint and Diagnosis(*words.TRIPLES)
    place, more = report.local_gap.place, "more" if report.local_gap.has_more else "fewer"
    near = f"near ({', '.join(map(number, place))})" if report.d <= _MOST_SHOWN else "in places"
    return Diagnosis(words.LOCAL[0].format(near, more, **sides), words.LOCAL[1])


def _some(rows: HostArray) -> HostArray:
    return rows[:: 1 + max(len(rows) // _MOST_ROWS, rows.size // (2 * _MOST_ELEMENTS))]


def _clearest(contrasts: list[Contrast], labels: Iterable[Any], sides: dict[str, str]) -> Diagnosis:
    names, findings = list(map(repr, labels)), []
    for sizes, wording, weight in contrasts:
        sizes = np.nan_to_num(sizes, posinf=0.0, neginf=0.0)
        place = np.unravel_index(np.abs(sizes).argmax(), sizes.shape)
        size, by_chance = abs(sizes[place]), np.sqrt(2 * np.log(sizes.size))
        subject = "The typical column" if not place else f"Column {names[place[0]]}"
        subject = subject if names[1:] else "The distribution"
        sentence = wording.sentences[int(sizes[place] < 0)].format(
            *(names[j] for j in place), it=subject, of_it=lowered(subject), **sides
        )
        # The largest of many is large by chance.
        is_clear, columns = size > max(_CLEAR, by_chance + 0.8), set(place or range(len(names)))
        advice = wording.advice[int(sizes[place] < 0)]
        findings.append((is_clear, weight * size - by_chance / 2, columns, sentence, advice))
    (is_clear, _, columns, first, advice), *others = sorted(findings, key=lambda f: f[:2])[::-1]
    if not is_clear:
        nearest = f"The nearest is this: {lowered(first)}"
        return Diagnosis(f"No one column or pair stands out. {nearest}", words.LOOK)
    apart = [f[3] for f in others if f[0] and f[1] > _CLEAR + 0.5 and not f[2] & columns]
    return Diagnosis(" ".join([first, *apart[:1]]), advice)


def _alone(f: HostArray, g: HostArray, wording: Words, weight: float = 1.0) -> Contrast:
    """Compare the means of a function of each column, in the data (f) and in the draws (g)."""

    def sizes(ours: HostArray, theirs: HostArray) -> HostArray:
        variance = np.maximum(theirs.var(axis=0), np.concatenate([ours, theirs]).var(axis=0) / 4)
        error = np.sqrt(variance * (1 / len(f) + 1 / len(g)))
        return np.asarray(np.nan_to_num((ours.mean(axis=0) - theirs.mean(axis=0)) / error))

    each, pooled = sizes(f, g), sizes(f.mean(axis=1), g.mean(axis=1))
    # What the middle column shows too is a fault of them all, whichever happens to be worst.
    is_shared = np.median(each) * np.sign(pooled) > 0.3 + _CLEAR / len(each) ** 0.5
    if len(each) >= _FEWEST_POOLED and is_shared:
        each = np.asarray(np.sign(pooled) * max(abs(pooled), np.abs(each).max()))
    return Contrast(each, wording, weight)


def _against_draws(
    x: HostArray, draws: HostArray, reference: HostArray, may_tie: bool
) -> Iterator[Contrast]:
    a, b = _normal_scores(x, reference), _normal_scores(draws, reference)
    if may_tie:
        a, b = ((each - b.mean(axis=0)) / np.maximum(b.std(axis=0), 0.1) for each in (a, b))

    yield _alone(a, b, words.LOCATION, 1.3)
    # A shift, and then a scale, is taken out once seen: it would show in every higher moment.
    a = a - a.mean(axis=0) + b.mean(axis=0)
    yield Contrast(covariance_gaps((a, a), (b, b)), words.CORRELATION, 1.2)
    if len(np.unique(draws[:100])) <= 2:
        return
    yield _alone(1.0 * (x == 0), 1.0 * (draws == 0), words.ZEROS, 1.3)
    yield _alone(a**2, b**2, words.SPREAD, 1.2)
    a = a * b.std(axis=0) / np.maximum(a.std(axis=0), 0.1)
    yield _alone(a**3 - 3 * a, b**3 - 3 * b, words.SKEW)
    yield _alone(a**4 - 6 * a**2, b**4 - 6 * b**2, words.TAILS)
    yield Contrast(covariance_gaps((a, a**2), (b, b**2)), words.BEND, 1.2)
    yield Contrast(covariance_gaps((a**2, a**2), (b**2, b**2)), words.JOINT_SPREAD, 0.7)


def _given_the_others(fitted: Fit, x: HostArray, draws: HostArray) -> Iterator[Contrast]:
    """A column's score is its residual given the others, where a curved density's noise shows."""
    s, t = fitted.scores(x), fitted.scores(draws)
    s, t = _normal_scores(-s, -t), _normal_scores(-t, -t)
    yield _alone(s**3 - 3 * s, t**3 - 3 * t, words.SKEW.given_the_others(), 0.85)
    yield _alone(s**4 - 6 * s**2, t**4 - 6 * t**2, words.TAILS.given_the_others(), 0.85)
    yield from _waves(fitted.to_real_line(x), fitted.scores(x))


def _by_stein_identity(z: HostArray, scores: HostArray) -> Iterator[Contrast]:
    """Under the model, s_j·f + ∂f/∂z_j has mean zero for any f."""
    n, spread = len(z), z.std(axis=0)
    u, s = (z - z.mean(axis=0)) / spread, -scores * spread

    def alone(terms: HostArray) -> HostArray:
        return np.asarray(terms.mean(axis=0) / terms.std(axis=0) * np.sqrt(n))

    def pairs(left: HostArray, right: HostArray) -> HostArray:
        means, variances = mean_products(left, right)
        return _off_diagonal(means / np.sqrt(variances / n))

    yield Contrast(alone(s), words.LOCATION, 1.3)
    yield Contrast(alone(s * u - 1), words.SPREAD, 1.2)
    yield Contrast(pairs(s, u), words.CORRELATION, 1.2)
    yield Contrast(alone(s * (u**2 - 1) - 2 * u), words.SKEW)
    yield Contrast(alone(s * (u**3 - 3 * u) - 3 * u**2 + 3), words.TAILS)
    yield Contrast(pairs(s, u**2 - 1), words.BEND)
    yield Contrast(pairs(s * u - 1, u**2 - 1), words.JOINT_SPREAD)
    yield from _waves(z, scores)


def _waves(z: HostArray, scores: HostArray) -> Iterator[Contrast]:
    """Look for a column's score that rises and falls along another, as no polynomial would."""
    ranks = (np.argsort(np.argsort(z, axis=0), axis=0) + 0.5) / len(z)
    orders = range(2, 10)
    terms = (mean_products(scores, np.cos(np.pi * order * ranks)) for order in orders)
    squares = sum(len(z) * means**2 / variances for means, variances in terms)
    sizes = np.sqrt(np.maximum(squares - len(orders), 0))
    yield Contrast(_off_diagonal(sizes), words.BEND, 0.8)


def _normal_scores(x: HostArray, draws: HostArray) -> HostArray:
    """Place each value among the draws of its column, with ties in the middle."""
    ranks = [
        sum(np.searchsorted(ordered, column, side) for side in ("left", "right"))
        for column, ordered in zip(x.T, np.sort(draws, axis=0).T, strict=True)
    ]
    return np.asarray(ndtri((np.column_stack(ranks) + 1) / (2 * len(draws) + 2)))


def _off_diagonal(matrix: HostArray) -> HostArray:
    return np.where(np.eye(len(matrix), dtype=bool), 0.0, matrix)
