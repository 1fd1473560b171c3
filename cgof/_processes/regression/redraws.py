"""The refit of a regression's replicates, in which one that is separated is drawn again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, indices_like, namespace
from cgof._arrays.trees import tree_map
from cgof._engine.parts import Batch, Draw
from cgof._processes.family import refitted
from cgof._processes.regression.separation import Separation
from cgof.estimators._objective import Fits
from cgof.models._sampling import Streams

_MOST_REDRAWS = 50


@dataclass(frozen=True)
class RegressionRefit:
    fit: Callable[[Any], Fits]
    draw: Draw
    separation: Separation | None
    """Set where separated data is refused: the replicates that it meets must not be separated."""

    def __call__(self, batch: Batch, streams: Streams) -> Batch:
        new = batch = refitted(self.fit, batch)
        if self.separation is None:
            return batch
        owners = np.repeat(np.arange(len(streams)), [count for _, count in streams])
        waiting = np.arange(len(owners))
        for _ in range(_MOST_REDRAWS):
            waiting = waiting[self.separation.flags(new.data, new.fits.theta)[: len(waiting)]]
            if not len(waiting):
                break
            blocks, counts = np.unique(owners[waiting], return_counts=True)
            again = [(streams[block][0], int(k)) for block, k in zip(blocks, counts, strict=True)]
            size = self.separation.device.padded_size(len(waiting), len(batch.factor))
            new = refitted(self.fit, self.draw(again, size))
            batch = _replaced(batch, waiting, new)
        return batch


def _replaced(batch: Batch, places: HostArray, others: Batch) -> Batch:
    """Put the first data sets of `others` at some `places` of a batch."""

    def merge(old: Array, new: Array) -> Array:
        xp, sources = namespace(old), np.arange(old.shape[0])
        sources[places] = old.shape[0] + np.arange(len(places))
        return xp.take(xp.concat([old, new]), indices_like(sources, old), axis=0)

    old, new = ((each.data, each.factor, each.fits) for each in (batch, others))
    return Batch(batch.model, *tree_map(merge, old, new))
