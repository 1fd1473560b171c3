"""The misfits of ordered categories: a wrong link, and odds that are not proportional.

Each is a table of small shifts, one for each threshold in each row. Its statistic is the slope of
the log likelihood along that table, which is Rao's score.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import linalg

from cgof._arrays import HostArray
from cgof._data.covariates import Covariate
from cgof._discrepancies.covariates import correlations
from cgof._processes.regression.ordinal_likelihood import OrdinalRows, edges_of
from cgof._views.covariates import CovariateViews
from cgof._views.patterns import Features, Kind, Pattern, leading_features, patterns_for
from cgof.models._families.ordinal import Errors
from cgof.models._regression.predictors import RowModel

# The variance that each misfit adds to its correlations, as in patterns.py. An effect may change
# across the thresholds as a line, a parabola or a cubic.
_LINK = (10.0, 10.0)
_ODDS = (10.0, 4.0, 2.0)

# These bound the memory.
_MOST_SHIFTS = 2**24
_MOST_COVARIATES = 25
_ROWS_FOR_SCALES = 5000


@dataclass(frozen=True, eq=False)
class ThresholdScores:
    """Gives the correlations with the features of the mean, and then the score of each shift."""

    features: Features
    shifts: HostArray
    """`(thresholds · n, k)`. Their scores are uncorrelated within a pattern, with variance 1."""

    def __call__(self, fitted: tuple[OrdinalRows, HostArray]) -> HostArray:
        rows, factor = fitted
        mean = correlations(-(rows.at_low + rows.at_high), self.features.mean)
        slopes = rows.by_threshold(rows.at_low, rows.at_high).reshape(len(factor), -1)
        return np.concatenate([mean, slopes @ self.shifts], axis=1) * factor[:, None]


def threshold_views(
    model: RowModel, errors: Errors, theta: HostArray, covariates: Sequence[Covariate]
) -> CovariateViews:
    loc, edges = model.predictors[0].at(theta), edges_of(model, theta[None])[0]
    n, basis = len(loc), model.predictors[0].with_slopes(theta)[1]
    features, patterns = patterns_for(covariates, [loc], n, has_spread=False, has_intercept=True)
    patterns = [each for each in patterns if each.kind is not Kind.LINK]
    metric = _Information(errors, edges[:, None] - loc, basis)
    width, tables = features.mean.shape[1], [np.zeros((0, (len(edges) - 2) * n))]
    for kind, along, shifts, variances in _candidates(edges[1:-1], loc, errors, covariates):
        shifts, kept = metric.orthonormal(shifts)
        if len(shifts):
            patterns.append(Pattern(kind, along, width + np.arange(len(shifts)), variances[kept]))
            tables.append(shifts.reshape(len(shifts), -1))
            width += len(shifts)
        if sum(table.size for table in tables) > _MOST_SHIFTS and along:
            break
    return CovariateViews(ThresholdScores(features, np.concatenate(tables).T), patterns)


def _candidates(
    thresholds: HostArray, loc: HostArray, errors: Errors, covariates: Sequence[Covariate]
) -> Iterator[tuple[Kind, tuple[Covariate, ...], HostArray, HostArray]]:
    """Yield each kind, its covariate, its `(k, thresholds, n)` shifts, and their variances."""
    # As in Stukel's test, the link is bent to one side, or in both tails alike.
    t = thresholds[:, None] - loc - errors.ppf(np.array(0.5))
    yield Kind.LINK, (), np.stack([t * t, t * np.abs(t)]), np.array(_LINK)
    powers = np.arange(1, len(thresholds))[: len(_ODDS)]
    trends = np.linspace(-1, 1, len(thresholds)) ** powers[:, None]
    for covariate, effects in islice(leading_features(covariates, [loc]), _MOST_COVARIATES):
        shifts = trends[:, None, :, None] * effects[None, :, None, :]
        variances = np.repeat(_ODDS[: len(powers)], len(effects)) / max(1, len(effects)) ** 0.5
        yield Kind.ODDS, (covariate,), shifts.reshape(-1, *t.shape), variances


class _Information:
    """Fisher's inner product of shifts, less what a refit would take up."""

    def __init__(self, errors: Errors, edges: HostArray, basis: HostArray) -> None:
        """`edges` has the errors at which the categories meet, `(categories + 1, n)`."""
        size, n = len(edges) - 2, edges.shape[1]
        self.rows = np.random.default_rng(0).permutation(n)[:_ROWS_FOR_SCALES]
        edges = edges[:, self.rows]
        self.heights = errors.pdf(edges[1:-1])
        shares = np.maximum(errors.between(edges[:-1], edges[1:]), 1e-12)
        self.scales = np.sqrt(n / len(self.rows) / shares)
        fitted = [*np.eye(size)[:, :, None] * np.ones(n), *basis[:, None, :]]
        self.fitted = linalg.orth(np.column_stack(list(map(self._embedded, fitted))))

    def _embedded(self, shift: HostArray) -> HostArray:
        moved = np.pad(self.heights * shift[:, self.rows], ((1, 1), (0, 0)))
        return np.asarray((np.diff(moved, axis=0) * self.scales).ravel())

    def orthonormal(self, shifts: HostArray) -> tuple[HostArray, list[int]]:
        """Return what each shift adds to the fit and to those before it, and which add anything."""
        vectors, tables, kept = list[HostArray](), list[HostArray](), list[int]()
        for place, shift in enumerate(shifts):
            whole = self._embedded(shift)
            rest = whole - self.fitted @ (whole @ self.fitted)
            for vector, table in zip(vectors, tables, strict=True):
                rest, shift = rest - (rest @ vector) * vector, shift - (rest @ vector) * table
            if (size := np.linalg.norm(rest)) > 1e-2 * np.linalg.norm(whole):
                vectors.append(rest / size)
                tables.append(shift / size)
                kept.append(place)
        return np.array(tables), kept
