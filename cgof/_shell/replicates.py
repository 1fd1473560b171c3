"""Draw replicates in seeded blocks, so that neither chunks nor workers can change them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._execution.workers import count_workers, run_tasks
from cgof._shell.options import Resampling


class Block(NamedTuple):
    """A fixed run of replicates with a stream of random numbers to itself."""

    seed: np.random.SeedSequence
    size: int

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


def run_blocks(
    compute: Callable[[list[Block]], HostArray],
    rng: np.random.Generator,
    resampling: Resampling,
    *,
    block_size: int,
    chunk_size: int,
    workers: Any,
) -> HostArray:
    """Call `compute` on chunks of whole blocks, and join its rows, one for each replicate."""
    total = resampling.n_resamples
    sizes = [min(block_size, total - start) for start in range(0, total, block_size)]
    seeds = np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(len(sizes))
    blocks = list(map(Block, seeds, sizes))
    if (available := count_workers(workers)) > 1:
        # Several chunks each, so that no worker is left waiting for a slow one.
        chunk_size = min(chunk_size, total // (4 * available))
    step = max(1, chunk_size // block_size)
    chunks = [blocks[start : start + step] for start in range(0, len(blocks), step)]

    def on_done(index: int) -> None:
        resampling.advance(sum(block.size for block in chunks[index]))

    return np.concatenate(run_tasks(compute, chunks, workers=workers, on_done=on_done))
