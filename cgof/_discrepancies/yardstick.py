"""All the sets of features for one problem, scaled so that each feature of a row has variance 1."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies import mean_features
from cgof._discrepancies.mean_features import Aspect, FeatureSet, KernelFeatures
from cgof._discrepancies.standardise import Standardiser

_SLICE = 2**16
"""The numbers that are standardised together, which keeps them in the cache."""
_LEAST_VARIANCE = 0.02
"""A feature that the reference draws hardly vary would otherwise count its rare events as huge."""


@dataclass(frozen=True)
class Yardstick:
    standardise: Standardiser
    aspects: tuple[Aspect, ...]
    sets: tuple[FeatureSet, ...]
    spreads: tuple[HostArray, ...]

    @classmethod
    def of(
        cls, draws: HostArray, without: Collection[Aspect] = (), rungs: int | None = None
    ) -> "Yardstick":
        """Fit one to `(m, d)` reference draws, which are in no particular order."""
        standardise, d = Standardiser.of(draws), draws.shape[1]
        rows = standardise(draws[None])
        fixed: list[tuple[Aspect, FeatureSet, int]] = [
            (Aspect.COLUMNS, mean_features.each_column, 2),
            (Aspect.SHAPE, mean_features.pooled_shape, 1),
            (Aspect.PAIRS, mean_features.pairs, 2),
            (Aspect.NEIGHBOURS, mean_features.neighbours, 3),
            (Aspect.TRIPLES, mean_features.triples, 3),
        ]
        sets = [(aspect, f) for aspect, f, fewest in fixed if d >= fewest and aspect not in without]
        sets += [(Aspect.KERNEL, rung) for rung in KernelFeatures.ladder(rows.white[0], rungs)]
        variances = [(f(rows, 2) - f(rows) ** 2)[0] for _, f in sets]
        spreads = [np.sqrt(np.maximum(v, _LEAST_VARIANCE * np.median(v)) + 1e-5) for v in variances]
        return cls(standardise, *zip(*sets, strict=True), tuple(spreads))  # type: ignore[call-arg, arg-type]

    @property
    def spans(self) -> list[slice]:
        """Where each set lies among the features."""
        ends = np.cumsum([0, *map(len, self.spreads)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    def without(self, aspect: Aspect) -> "Yardstick":
        kept = [each is not aspect for each in self.aspects]
        aspects, sets, spreads = (
            tuple(compress(each, kept)) for each in (self.aspects, self.sets, self.spreads)
        )
        return replace(self, aspects=aspects, sets=sets, spreads=spreads)  # type: ignore[arg-type]

    def __call__(self, x: HostArray) -> HostArray:
        """Return the `(batch, k)` mean features of `(batch, n, d)` data sets."""
        batch, n, d = x.shape
        width = max(d, 32)  # A kernel's landmarks take room too.
        together = max(1, min(_SLICE // (n * width), 32 * _SLICE // d**2))
        rows = max(1000, 4 * _SLICE // width)
        means = np.zeros((batch, sum(map(len, self.spreads))))
        for first in range(0, batch, together):
            for start in range(0, n, rows):
                some = self.standardise(x[first : first + together, start : start + rows])
                share = some.white.shape[1] / n
                means[first : first + together] += share * np.hstack([f(some) for f in self.sets])
        return np.asarray(means / np.concatenate(self.spreads))
