"""Draw replicates in seeded blocks, so that neither chunks nor workers can change them."""

import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import Array, indices_like, namespace
from cgof._execution.cores import count_cores
from cgof._execution.device import Device
from cgof._execution.workers import count_workers, run_tasks

_MOST_THREADS = 4


class Block(NamedTuple):
    """A fixed run of replicates with a stream of random numbers to itself."""

    seed: np.random.SeedSequence
    size: int

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


def run_blocks(
    compute: Callable[[list[Block], int], Any],
    rng: np.random.Generator,
    total: int,
    *,
    block_size: int,
    chunk_size: int,
    device: Device,
    advance: Callable[[int], object],
    workers: Any,
    threads: int,
    stops: Sequence[int] = (),
) -> Generator[Any, None, None]:
    """Call `compute(blocks, rows)` on chunks of whole blocks, and yield each outcome in turn.

    `rows` is the size of the chunk, or that of the largest where all can then share compiled code.
    A lone worker uses up to `threads` threads. Closing the generator cancels the rest, and a
    chunk ends at each of the `stops`, the counts of replicates at which the caller may do so.
    """
    sizes = [min(block_size, total - start) for start in range(0, total, block_size)]
    seeds = np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(len(sizes))
    blocks = list(map(Block, seeds, sizes))

    threads = (
        max(1, min(threads, _spare_threads())) if isinstance(workers, int) and workers == 1 else 1
    )
    ends = [0, *(-(-count // block_size) for count in (*stops, total))]
    chunk_blocks, chunks = chunk_size // block_size, []
    if device.compiles:  # Chunks of one size share compiled code.
        chunk_blocks = min(chunk_blocks, ends[1])
    for start, end in pairwise(sorted(set(ends))):
        chunks += _split(blocks[start:end], chunk_blocks, count_workers(workers), threads)
    rows = [sum(block.size for block in chunk) for chunk in chunks]
    tasks = [(each, device.padded_size(k, rows[0])) for each, k in zip(chunks, rows, strict=True)]

    run = partial(_quietly, compute)
    if threads == 1:
        yield from run_tasks(run, tasks, workers=workers, on_done=lambda i: advance(rows[i]))
        return
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(copy_context().run, run, task) for task in tasks]
        for future, size in zip(futures, rows, strict=True):
            outcome = future.result()
            advance(size)
            yield outcome
    finally:
        pool.shutdown(cancel_futures=True)


def _split(blocks: list[Block], most: int, workers: int, threads: int) -> list[list[Block]]:
    """Make even chunks of at most so many blocks."""
    if workers > 1:  # Several chunks each, so that no worker is left waiting for a slow one.
        most = min(most, len(blocks) // (4 * workers))
    count = -(-len(blocks) // max(1, most))
    step = -(-len(blocks) // (-(-count // threads) * threads))
    return [blocks[start : start + step] for start in range(0, len(blocks), step)]


def padded(batch: Array, rows: int) -> Array:
    """Repeat the last item of a batch until there are so many."""
    if batch.shape[0] == rows:
        return batch
    places = np.minimum(np.arange(rows), batch.shape[0] - 1)
    return namespace(batch).take(batch, indices_like(places, batch), axis=0)


def _quietly(compute: Callable[..., Any], task: tuple[list[Block], int]) -> Any:
    with np.errstate(all="ignore"):
        return compute(*task)


def _spare_threads() -> int:
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(int(limit) if limit.isdigit() else count_cores(), _MOST_THREADS)
