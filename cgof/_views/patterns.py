"""The kinds of misfit that are looked for, each as a kernel on a few features of the covariates."""

from collections.abc import Iterator, Sequence
from enum import Enum
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._data.covariates import Covariate
from cgof._discrepancies.covariates import FITTED_FEATURES

# The variance that a misfit adds to each correlation, whose own is 1. docs/views.md tells
# how these were chosen. A number's features are a line, a parabola, then ever shorter waves.
_SIGNAL = 10.0
_BEND = (10, 10, 1, 1)
_WAVE = (4, 4, 4, 4, 4, 3, 2, 2, 1, 1, 1)
_SPREAD = (10, 2)
_LINK = (10, 10, 3)

# These bound the memory. Beyond them, the covariates most related to the fit are preferred.
_MOST_FEATURES = 300
_MOST_PRODUCTS = 150
_MOST_LEVELS = 30
_MOST_LEVELS_IN_PRODUCTS = 6


class Kind(Enum):
    LINK = "link"
    CURVE = "curve"
    INTERACTION = "interaction"
    SPREAD = "spread"
    ODDS = "odds"
    BIAS = "bias"
    CONFIDENCE = "confidence"
    RELIABILITY = "reliability"
    JOINT = "joint distribution"


class Pattern(NamedTuple):
    kind: Kind
    along: tuple[Covariate, ...]
    """Empty for a misfit along the fitted value, or in all rows alike."""
    columns: HostArray
    """Those of the table of correlations in which it shows."""
    variances: HostArray
    weight: float = 1.0
    """Its share among those of its kind, before these are normalised."""
    overall: bool = False

    @property
    def can_bend(self) -> bool:
        return self.kind is Kind.CURVE and self.along[0].levels is None and len(self.columns) > 1


class Features(NamedTuple):
    """The table's columns are the mean's features, those of each fitted predictor, and then the
    same for the spread. Last comes the overall spread."""

    mean: HostArray
    spread: HostArray | None


def patterns_for(
    covariates: Sequence[Covariate],
    fitted: Sequence[HostArray],
    n: int,
    *,
    has_spread: bool,
    has_intercept: bool,
) -> tuple[Features, list[Pattern]]:
    """`fitted` lists the predictors that vary by row, at the fit to the data."""
    covariates = _most_related_first(covariates, fitted)
    layout, leading = _Layout(), {}
    # Once an intercept is fitted, a mean score other than zero tells of the shape alone.
    layout.add(np.ones((n, int(not has_intercept))), Kind.LINK, (), (_SIGNAL,), overall=True)
    for covariate in covariates:
        if layout.width > _MOST_FEATURES:
            break
        features = _features_of(covariate)
        shapes = (_BEND, _WAVE) if covariate.levels is None else (_even(features),)
        layout.add(features, Kind.CURVE, (covariate,), *shapes)
        leading[covariate] = features[:, : len(_SPREAD) if covariate.levels is None else None]

    limit = layout.width + _MOST_PRODUCTS
    for a, b in sorted(combinations(leading, 2), key=lambda pair: covariates.index(pair[1])):
        if layout.width < limit:
            products = _products(*(_main_effect(each, leading[each]) for each in (a, b)))
            layout.add(products, Kind.INTERACTION, (a, b), _even(products))
    mean = layout.close()
    for _ in fitted:
        layout.add(np.empty((0, FITTED_FEATURES)), Kind.LINK, (), _LINK)
    if not has_spread:
        return Features(mean, None), layout.patterns

    for covariate, features in leading.items():
        variances = _SPREAD if covariate.levels is None else _even(features)
        layout.add(features, Kind.SPREAD, (covariate,), variances, weight=2 / len(leading))
    spread = layout.close() if leading else np.zeros((n, 0))
    for _ in fitted:
        layout.add(np.empty((0, FITTED_FEATURES)), Kind.SPREAD, (), _SPREAD)
    layout.add(np.empty((0, 1)), Kind.SPREAD, (), (_SIGNAL,), weight=3.0, overall=True)
    return Features(mean, spread), layout.patterns


def leading_features(
    covariates: Sequence[Covariate], fitted: Sequence[HostArray]
) -> Iterator[tuple[Covariate, HostArray]]:
    """Yield each covariate with its main effect as rows, those most related to the fit first."""
    for covariate in _most_related_first(covariates, fitted):
        yield covariate, _main_effect(covariate, _features_of(covariate))


class _Layout:
    """Hands out the columns of the table. Features with no rows are each replicate's own."""

    def __init__(self) -> None:
        self.width, self.patterns, self._blocks = 0, list[Pattern](), list[HostArray]()

    def add(
        self,
        features: HostArray,
        kind: Kind,
        along: tuple[Covariate, ...],
        *shapes: Sequence[float],
        weight: float = 1.0,
        overall: bool = False,
    ) -> None:
        self._blocks.append(features)
        for shape in shapes if features.shape[1] else ():
            variances = np.array(shape[: features.shape[1]], dtype=float)
            columns = self.width + np.arange(len(variances))
            share = weight / len(shapes)
            self.patterns.append(Pattern(kind, along, columns, variances, share, overall))
        self.width += features.shape[1]

    def close(self) -> HostArray:
        blocks, self._blocks = self._blocks, []
        return np.concatenate([each for each in blocks if len(each)], axis=1)


def _even(features: HostArray) -> list[float]:
    """Among many contrasts, each is likely to be smaller."""
    return [_SIGNAL / max(1, features.shape[1]) ** 0.5] * features.shape[1]


def _features_of(covariate: Covariate) -> HostArray:
    values = covariate.values
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    if covariate.levels is not None:
        commonest = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
        return _orthonormal((places == commonest[:, None]).astype(float))
    # Waves in the ranks spend their detail where the rows are, whatever the units.
    ranks = ((np.cumsum(counts) - counts / 2) / len(values))[places]
    waves = np.cos(np.pi * np.arange(1, len(_WAVE) - 1)[:, None] * ranks)
    centred = (values - values.mean()) / np.ptp(values)
    return _orthonormal(np.vstack([centred, centred**2, waves]))


def _main_effect(covariate: Covariate, features: HostArray) -> HostArray:
    return features.T[: 1 if covariate.levels is None else _MOST_LEVELS_IN_PRODUCTS]


def _products(a: HostArray, b: HostArray) -> HostArray:
    products = (a[:, None] * b).reshape(-1, a.shape[1])
    return _orthonormal(np.vstack([a, b, products]), skip=len(a) + len(b))


def _orthonormal(rows: HostArray, skip: int = 0) -> HostArray:
    """Return as columns what each of `rows` adds to a constant and to those before it, if any."""
    n = rows.shape[1]
    basis, size, first = np.ones((1 + len(rows), n)), 1, 1
    for index, row in enumerate(rows):
        rest = row - (basis[:size] @ row / n) @ basis[:size]
        if rest @ rest > 1e-8 * (row @ row) + 1e-20 * n:
            basis[size] = rest * np.sqrt(n / (rest @ rest))
            size += 1
        first = size if index < skip else first
    return basis[first:size].T.copy()


def _most_related_first(
    covariates: Sequence[Covariate], fitted: Sequence[HostArray]
) -> list[Covariate]:
    def explained(covariate: Covariate) -> float:
        line, values = fitted[0] - fitted[0].mean(), covariate.values
        if covariate.levels is None:
            centred = (values - values.mean()) / np.ptp(values)
            return float((centred @ line) ** 2 / (centred @ centred))
        codes = values.astype(int)
        return float(np.sum(np.bincount(codes, line) ** 2 / np.maximum(np.bincount(codes), 1)))

    many = len(fitted) and len(covariates) > 10
    return sorted(covariates, key=explained, reverse=True) if many else list(covariates)
