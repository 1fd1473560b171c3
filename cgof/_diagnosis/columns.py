"""Say in words what is amiss in several columns, and in which."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cgof._arrays import HostArray
from cgof._results.fit import Fit

_MOST_ROWS, _DRAWS = 20_000, 10_000
_CLEAR = 2.5
"""In standard errors."""


class Contrast(NamedTuple):
    """One kind of misfit, for each column or each pair. The words are for its two signs."""

    sizes: HostArray
    words: tuple[str, str]
    weight: float = 1.0
    """A fault in a low moment sways the higher ones, so it comes first."""


def describe_columns(fitted: Fit) -> str | None:
    if fitted.d == 1:
        return None
    x = fitted.points[:: 1 + fitted.n // _MOST_ROWS]
    with np.errstate(all="ignore"):
        if (draws := fitted.draws(_DRAWS)) is not None:
            contrasts = list(_against_draws(fitted, x, draws))
        elif fitted.is_stein and fitted.space == "box":
            contrasts = list(_by_stein_identity(fitted.to_real_line(x), fitted.scores(x)))
        else:
            return "The misfit is in the joint shape of the columns."
    names = [repr(name) for name in fitted.columns or range(fitted.d)]
    findings = []
    for sizes, words, weight in contrasts:
        sizes = np.nan_to_num(sizes, posinf=0.0, neginf=0.0)
        place = np.unravel_index(np.abs(sizes).argmax(), sizes.shape)
        # The largest of many is large by chance.
        clarity = weight * abs(sizes[place]) - np.sqrt(2 * np.log(sizes.size)) / 2
        sentence = words[int(sizes[place] < 0)].format(*(names[j] for j in place))
        findings.append((clarity, abs(sizes[place]), frozenset(place), sentence))
    (_, size, columns, first), *others = sorted(findings, key=lambda each: -each[0])
    if size < _CLEAR:
        return (
            f"No one column or pair stands out. The nearest is this: {first[0].lower()}{first[1:]}"
        )
    apart = [
        text for clarity, _, those, text in others if clarity > _CLEAR + 0.5 and not those & columns
    ]
    return " ".join([first, *apart[:1]])


def _against_draws(fitted: Fit, x: HostArray, draws: HostArray) -> Iterator[Contrast]:
    a, b = _normal_scores(x, draws), _normal_scores(draws, draws)
    if fitted.discrete:
        a, b = ((each - b.mean(axis=0)) / b.std(axis=0) for each in (a, b))

    def alone(f: HostArray, g: HostArray) -> HostArray:
        error = np.sqrt(g.var(axis=0) * (1 / len(f) + 1 / len(g)))
        return np.asarray((f.mean(axis=0) - g.mean(axis=0)) / error)

    def pairs(fs: tuple[HostArray, HostArray], gs: tuple[HostArray, HostArray]) -> HostArray:
        (seen, _), (expected, variance) = (
            _products(f - f.mean(axis=0), g - g.mean(axis=0)) for f, g in (fs, gs)
        )
        return _off_diagonal((seen - expected) / np.sqrt(variance * (1 / len(a) + 1 / len(b))))

    yield Contrast(alone(a, b), _either("Column {} lies", "higher", "lower"), 1.3)
    yield Contrast(pairs((a, a), (b, b)), _CORRELATION, 1.2)
    if fitted.discrete and len(np.unique(draws)) <= 2:
        return
    yield Contrast(
        alone(a**2, b**2), _either("Column {} is", "more spread out", "less spread out"), 1.2
    )
    yield Contrast(alone(a**3 - 3 * a, b**3 - 3 * b), _SKEW)
    yield Contrast(alone(a**4 - 6 * a**2, b**4 - 6 * b**2), _TAILS)
    yield Contrast(pairs((a, a**2), (b, b**2)), (_BEND, _BEND), 1.2)
    yield Contrast(pairs((a**2, a**2), (b**2, b**2)), _JOINT_SPREAD, 0.7)
    if fitted.is_stein and fitted.space == "box":
        # A column's score is its residual given the others, where a curved density's noise shows.
        s, t = fitted.scores(x), fitted.scores(draws)
        s, t = _normal_scores(-s, -t), _normal_scores(-t, -t)
        for f, g, words in (
            (s**3 - 3 * s, t**3 - 3 * t, _SKEW),
            (s**4 - 6 * s**2, t**4 - 6 * t**2, _TAILS),
        ):
            given = tuple(f"Given the other columns, c{each[1:]}" for each in words)
            yield Contrast(alone(f, g), (given[0], given[1]), 0.85)
        yield from _waves(fitted.to_real_line(x), fitted.scores(x))


def _by_stein_identity(z: HostArray, scores: HostArray) -> Iterator[Contrast]:
    """Under the model, s_j·f + ∂f/∂z_j has mean zero for any f."""
    n, spread = len(z), z.std(axis=0)
    u, s = (z - z.mean(axis=0)) / spread, -scores * spread

    def alone(terms: HostArray) -> HostArray:
        return np.asarray(terms.mean(axis=0) / terms.std(axis=0) * np.sqrt(n))

    def pairs(left: HostArray, right: HostArray) -> HostArray:
        means, variances = _products(left, right)
        return _off_diagonal(means / np.sqrt(variances / n))

    yield Contrast(alone(s), _either("Column {} lies", "higher", "lower"), 1.3)
    yield Contrast(
        alone(s * u - 1), _either("Column {} is", "more spread out", "less spread out"), 1.2
    )
    yield Contrast(pairs(s, u), _CORRELATION, 1.2)
    yield Contrast(alone(s * (u**2 - 1) - 2 * u), _SKEW)
    yield Contrast(alone(s * (u**3 - 3 * u) - 3 * u**2 + 3), _TAILS)
    yield Contrast(pairs(s, u**2 - 1), (_BEND, _BEND))
    yield Contrast(pairs(s * u - 1, u**2 - 1), _JOINT_SPREAD)
    yield from _waves(z, scores)


def _waves(z: HostArray, scores: HostArray) -> Iterator[Contrast]:
    """Look for a column's score that rises and falls along another, as no polynomial would."""
    ranks = (np.argsort(np.argsort(z, axis=0), axis=0) + 0.5) / len(z)
    orders = range(2, 10)
    terms = (_products(scores, np.cos(np.pi * order * ranks)) for order in orders)
    squares = sum(len(z) * means**2 / variances for means, variances in terms)
    sizes = np.sqrt(np.maximum(squares - len(orders), 0))
    yield Contrast(_off_diagonal(sizes), (_BEND, _BEND), 0.8)


def _normal_scores(x: HostArray, draws: HostArray) -> HostArray:
    """Place each value among the draws of its column, with ties in the middle."""
    ranks = [
        sum(np.searchsorted(ordered, column, side) for side in ("left", "right"))
        for column, ordered in zip(x.T, np.sort(draws, axis=0).T, strict=True)
    ]
    return np.asarray(ndtri((np.column_stack(ranks) + 1) / (2 * len(draws) + 2)))


def _products(left: HostArray, right: HostArray) -> tuple[HostArray, HostArray]:
    means = left.T @ right / len(left)
    return means, (left**2).T @ right**2 / len(left) - means**2


def _off_diagonal(matrix: HostArray) -> HostArray:
    return np.where(np.eye(len(matrix), dtype=bool), 0.0, matrix)


def _either(start: str, more: str, less: str) -> tuple[str, str]:
    return f"{start} {more} than in the fit.", f"{start} {less} than in the fit."


_SKEW = _either("Column {} is", "more skewed to the right", "more skewed to the left")
_TAILS = _either("Column {} has", "heavier tails", "lighter tails")
_CORRELATION = _either(
    "Columns {} and {} are", "more positively related", "more negatively related"
)
_JOINT_SPREAD = _either("Columns {} and {} are far out together", "more often", "less often")
_BEND = "Column {} follows a curve along column {} that the fit lacks."
