"""The parametric bootstrap: draw data sets from the fit, and treat each as the data was treated.

It is Algorithm 3 of Key, Gretton, Briol and Fernandez (2025). Two short cuts make it cheaper on
large data: replicates of fewer rows, and a refit by one step.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cgof._arrays import HostArray, namespace
from cgof._engine.parts import Batch, Chunk, Draw, Null, Recipe, Refit, Replicates, Tables
from cgof._execution.blocks import Block, padded
from cgof.bootstraps import parametric
from cgof.models._prepare.calls import noting_refusals
from cgof.models._sampling import Streams

# These keep a block in the cache and a chunk in a few megabytes. Only the first affects a result.
_BLOCK_ELEMENTS = 2**18
_CHUNK_ELEMENTS = 2**19
_CHUNK_OPERATIONS = 2**26
_THREAD_OPERATIONS = 2**19
"""The least work that is worth a thread."""
_BAND_ROWS, _LARGEST_BAND_BATCH = 2**17, 50

_TRIALS = 8
_HARMLESS = 0.05
"""The standard errors by which one step may miss the full refit, in any view and any trial."""


@dataclass(frozen=True)
class Refits(Null):
    rows: HostArray | None = None
    """The positions of rows that are enough to stand for all: see `_shrinking_factors`."""
    rough_rows: HostArray | None = None
    """Those of far fewer, which are enough to show that a misfit is gross."""
    least_chunk: int = 0
    """For views with a cost for each chunk that is above that of a replicate or two."""
    name = "parametric"

    def replicates(self, recipe: Recipe) -> Replicates:
        observed = recipe.measurement()(recipe.process.data)
        if not all(np.isfinite(table).all() for table in observed):
            raise recipe.process.not_finite()
        setting, (recipe, refit) = recipe.process.setting, self._shortened(recipe)
        elements, operations, gains_from_threads = recipe.process.cost
        # A user's functions may be slow, so their replicates are shared out in small blocks.
        most = 5 if setting.has_user_model else 25
        # NumPy has no threads of its own, and a user's code may not bear them.
        threaded = setting.only_formulas and namespace(setting.device.like) is np
        largest = 100 if setting.device.compiles else 40 * most
        chunk_size = min(_CHUNK_ELEMENTS // elements, _CHUNK_OPERATIONS // operations, largest)
        return Replicates(
            partial(_chunk, recipe.process.draw, refit, recipe.measurement(), observed),
            block_size=int(np.clip(_BLOCK_ELEMENTS // elements, 1, most)),
            chunk_size=max(chunk_size, self.least_chunk),
            per_thread=_THREAD_OPERATIONS / operations
            if threaded and gains_from_threads
            else np.inf,
        )

    def rough(self, recipe: Recipe) -> "Refits | None":
        # Compiling for one more shape would cost more than short replicates save.
        if self.rough_rows is None or recipe.process.setting.device.compiles:
            return None
        return Refits(self.rough_rows)

    def for_bands(self, recipe: Recipe, count: int) -> Iterator[Batch]:
        """Yield about `count` fitted replicates for a picture, the same ones on every call.

        A test keeps only its statistics, so these are new.
        """
        recipe, refit = self._shortened(recipe)
        size = int(np.clip(_BAND_ROWS // recipe.process.rows, 1, _LARGEST_BAND_BATCH))
        process, rng = replace(recipe.process, refit=refit), np.random.default_rng(2**61 - 2)
        return (process.pilots(rng, size) for _ in range(-(-count // size)))

    def _shortened(self, recipe: Recipe) -> tuple[Recipe, Refit]:
        """Take the short cuts that serve. Return the replicates' recipe, and their refit."""
        n, share = recipe.process.setting.n, 1.0
        if self.rows is not None and (part := recipe.process.on_rows(self.rows)):
            views = tuple(view.on_rows(self.rows) for view in recipe.views)
            recipe, share = replace(recipe, process=part, views=views), part.rows / n
        return recipe, partial(_refit_and_shrink, _cheapest_refit(recipe), share)


def _refit_and_shrink(refit: Refit, share: float, batch: Batch, streams: Streams) -> Batch:
    batch, size = refit(batch, streams), len(batch.factor)
    if share == 1:
        return batch
    return batch._replace(factor=batch.factor * padded(_shrinking_factors(streams, share), size))


def _shrinking_factors(streams: Streams, share: float) -> HostArray:
    """Return what turns the residual of a replicate with a `share` of the rows into one of all.

    Times √rows, a residual has a limit distribution. Its bias and skewness fall as 1/√rows, and
    flipping some signs scales both alike.
    """
    ratio = math.sqrt(share)
    levels = np.concatenate([rng.random(count) for rng, count in streams])
    return np.where(levels < (1 - ratio) / 2, -ratio, ratio)


def _cheapest_refit(recipe: Recipe) -> Refit:
    """Try one step on a few replicates. A rare category, for one, needs the full refit."""
    process = recipe.process
    if (one_step := process.one_step()) is None:
        return process.refit
    measure = recipe.measurement([view.in_standard_errors for view in recipe.views])
    streams = [(np.random.default_rng(2**61 - 3), 1)]  # The choice is the same for every seed.
    for _ in range(_TRIALS):
        batch = process.draw(streams, 1)
        full, quick = (np.hstack(measure(f(batch, streams))) for f in (process.refit, one_step))
        if not np.abs(full - quick).max(initial=0) < _HARMLESS:
            return process.refit
    return one_step


def _chunk(
    draw: Draw,
    refit: Refit,
    measure: Callable[[Batch], Tables],
    observed: Tables,
    blocks: list[Block],
    size: int,
) -> Chunk:
    streams = [(block.generator(), block.size) for block in blocks]
    count = sum(block.size for block in blocks)
    with noting_refusals() as errors:
        tables = parametric(
            None,  # The process knows its fit already.
            streams,
            sample=lambda _, streams: draw(streams, size),
            estimate=lambda batch: refit(batch, streams),
            discrepancy=lambda _, fitted: measure(fitted),
        )
    tables = tuple(table[:count] for table in tables)
    has_failed = errors and any(np.isnan(table).any() for table in tables)
    return Chunk(observed, tables, errors[0] if has_failed else None)
