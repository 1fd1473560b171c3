"""The steps of the parametric bootstrap, which draw a separated replicate again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, indices_like, namespace
from cgof._arrays.trees import tree_map
from cgof._execution.device import Device
from cgof._methods.normal_scores.draws import Draws
from cgof._methods.regression.separation import Separation
from cgof._methods.regression.statistics import RegressionStatistics
from cgof.estimators._objective import Fits
from cgof.models._sampling import Streams

_MOST_REDRAWS = 50


@dataclass(frozen=True)
class RegressionSteps:
    device: Device
    sample: Callable[[Streams, int], Draws]
    refit: Callable[[Any], Fits]
    statistics: RegressionStatistics
    separation: Separation | None

    def estimate(self, draws: Draws, streams: Streams) -> tuple[Draws, Fits]:
        """Separated data is refused, so the replicates that it is compared with must not be."""
        fits = self.refit(draws.observed)
        if self.separation is None or not self.separation.is_fatal:
            return draws, fits
        owners = np.repeat(np.arange(len(streams)), [count for _, count in streams])
        waiting, new, new_fits = np.arange(len(owners)), draws, fits
        for _ in range(_MOST_REDRAWS):
            waiting = waiting[self.separation.flags(new.observed, new_fits.theta)[: len(waiting)]]
            if not len(waiting):
                break
            blocks, counts = np.unique(owners[waiting], return_counts=True)
            again = [(streams[block][0], int(k)) for block, k in zip(blocks, counts, strict=True)]
            new = self.sample(again, len(draws.factor) if self.device.compiles else len(waiting))
            new_fits = self.refit(new.observed)
            observed, factor, fits = _replaced(
                (draws.observed, draws.factor, fits), waiting, (new.observed, new.factor, new_fits)
            )
            draws = Draws(observed, factor, draws.n)
        return draws, fits

    def discrepancy(self, first_draws: Any, refitted: tuple[Draws, Fits]) -> HostArray:
        draws, fits = refitted
        given = draws.observed, fits.theta, draws.factor
        return np.asarray(self.device.fetch(self.statistics.__call__, *given))


def _replaced(tree: Any, rows: HostArray, others: Any) -> Any:
    """Put the first rows of `others` in the place of some `rows` of a tree."""

    def merge(old: Array, new: Array) -> Array:
        xp, places = namespace(old), np.arange(old.shape[0])
        places[rows] = old.shape[0] + np.arange(len(rows))
        return xp.take(xp.concat([old, new]), indices_like(places, old), axis=0)

    return tree_map(merge, tree, others)
