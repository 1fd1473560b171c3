"""Replicates as `run` asks for them, and the parametric bootstrap that every method can use."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from cgof._arrays import Array, HostArray, indices_like, namespace
from cgof._arrays.trees import select
from cgof._execution.blocks import Block
from cgof._methods.problem import Problem
from cgof.bootstraps import parametric
from cgof.models._prepare.calls import noting_refusals
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._sampling import Streams

_BLOCK_ELEMENTS = 2**18
_CHUNK_ELEMENTS = 2**19
_CHUNK_PAIRS = 2**26
_THREAD_PAIRS = 2**19
"""The least work that is worth a thread."""


class Chunk(NamedTuple):
    """The statistics of the data, `(1, k)`, and of some replicates. A failed one is not finite."""

    observed: HostArray
    replicates: HostArray
    first_error: str | None = None
    """What a user's function said when it first refused a replicate's parameters."""


@dataclass(frozen=True)
class Replicates:
    """How a method makes its replicates, and in what portions."""

    compute: Callable[[list[Block], int], Chunk]
    """Takes some blocks, and a batch size that may be more than they hold. Workers receive it."""
    block_size: int
    """It follows from the problem alone, since each block has its own seed."""
    chunk_size: int
    refits: bool = True
    """Whether each is fitted again. If not, they are too cheap to send to workers."""
    per_thread: float = np.inf
    """How many are worth a thread."""
    rough: "Callable[[], Replicates | None]" = lambda: None
    """Makes much cheaper ones, which can show that a misfit is gross, and nothing finer."""


class Steps(Protocol):
    """What the parametric bootstrap does to a batch of replicates."""

    def sample(self, streams: Streams, rows: int) -> Any:
        """Draw them, padded to a batch of `rows`."""

    def estimate(self, draws: Any, streams: Streams) -> Any:
        """Fit each as the data was fitted."""

    def discrepancy(self, draws: Any, fits: Any) -> HostArray:
        """Return `(batch, views)`, with NaN for a replicate that failed."""


def padded(batch: Array, rows: int) -> Array:
    if batch.shape[0] == rows:
        return batch
    places = np.minimum(np.arange(rows), batch.shape[0] - 1)
    return namespace(batch).take(batch, indices_like(places, batch), axis=0)


def shrinking_factors(streams: Streams, size: int, n: int) -> HostArray:
    """Return what turns the residual of each replicate of `size` rows into one of `n` rows.

    Times √rows, a residual has a limit distribution. Its bias and skewness fall as 1/√rows, and
    flipping some signs scales both alike.
    """
    ratio = math.sqrt(size / n)
    if ratio == 1:
        return np.ones(sum(count for _, count in streams))
    levels = np.concatenate([rng.random(count) for rng, count in streams])
    return np.where(levels < (1 - ratio) / 2, -ratio, ratio)


def possible_draws(model: PreparedModel, x: Array, data: Array) -> tuple[Array, Array]:
    """An impossible draw fails its replicate. The data takes its place, to spare the others."""
    xp = namespace(x)
    possible = model.support.contains(x)
    counts = model.discrete and model.support.kind == "box"
    possible = xp.all(possible & (x == xp.round(x)) if counts else possible, axis=(1, 2))
    has_masses = model.discrete or model.atoms
    return select(possible, x if has_masses else model.support.clip(x), data), possible


def parametric_replicates(
    problem: Problem, steps: Steps, observed: HostArray, elements: int, pairs: int
) -> Replicates:
    """Each replicate holds `elements` numbers, and costs as much as `pairs` kernel values."""
    device = problem.device
    # A user's functions may be slow, so their replicates are shared out in small blocks.
    most = 5 if problem.has_user_model else 25
    # NumPy has no threads of its own, and a user's code may not bear them.
    threaded = problem.only_formulas and namespace(device.like) is np
    largest = 100 if device.compiles else 40 * most
    return Replicates(
        partial(_parametric_chunk, steps, observed),
        block_size=int(np.clip(_BLOCK_ELEMENTS // elements, 1, most)),
        chunk_size=min(_CHUNK_ELEMENTS // elements, _CHUNK_PAIRS // pairs, largest),
        per_thread=_THREAD_PAIRS / pairs if threaded else np.inf,
    )


def _parametric_chunk(steps: Steps, observed: HostArray, blocks: list[Block], rows: int) -> Chunk:
    """Run Algorithm 3. The steps know the fitted member already."""
    streams = [(block.generator(), block.size) for block in blocks]
    with noting_refusals() as errors:
        replicates = parametric(
            None,
            streams,
            sample=lambda _, streams: steps.sample(streams, rows),
            estimate=lambda draws: steps.estimate(draws, streams),
            discrepancy=steps.discrepancy,
        )[: sum(block.size for block in blocks)]
    return Chunk(observed, replicates, errors[0] if errors and np.isnan(replicates).any() else None)
