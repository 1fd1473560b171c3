"""Look along covariates where there is no regression: for a mixture, a simulator, or many columns.

If all rows have one distribution, their order is random given their values, and no other view looks
at the order. So shuffles of the rows can stand beside the replicates of any other null, exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cgof._arrays import HostArray
from cgof._data.covariates import Covariate
from cgof._data.neighbours import rank_scores
from cgof._engine.parts import Statistic
from cgof._transforms.normal_scores import Residuals
from cgof._views.calibration import CalibrationViews, EachColumn
from cgof._views.patterns import patterns_for

_NUMBERS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Shuffled:
    values: HostArray
    """`(n, d)`"""
    covariates: Sequence[Covariate]
    seed: int

    @cached_property
    def moments(self) -> tuple[HostArray, HostArray]:
        """The `(d, n)` normal scores of the ranks, and their excess squares."""
        z = rank_scores(self.values).T
        z = (z - z.mean(axis=1, keepdims=True)) / np.maximum(z.std(axis=1, keepdims=True), 1e-9)
        return z, z**2 - 1

    def __call__(self, size: int) -> list[Statistic]:
        """Return the statistics of the data and of `size - 1` shuffles."""
        (n, d), rng, tables = self.values.shape, np.random.default_rng(self.seed), []
        features, patterns = patterns_for(
            self.covariates, [], n, has_spread=True, has_intercept=True
        )
        views = CalibrationViews(EachColumn(features, ()), [[p for p in patterns if p.along]] * d)
        for part in np.array_split(
            np.arange(size), min(size, 1 + size * n * d // _NUMBERS_AT_ONCE)
        ):
            rows = np.array([rng.permutation(n) if index else np.arange(n) for index in part])
            moments = tuple(h[:, rows].swapaxes(0, 1) for h in self.moments)
            tables.append(views.measure(Residuals(np.ones(len(part)), None, None, moments)))
        return views.read(np.concat(tables))
