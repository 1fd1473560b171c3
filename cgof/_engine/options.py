"""Checks of the keyword arguments that the tests share."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._engine.stopping import looks_before, resamples_at_most
from cgof._execution.arguments import read_count
from cgof._execution.limits import check_memory
from cgof._execution.progress import check_progress
from cgof._execution.workers import check_workers


@dataclass(frozen=True)
class Resampling:
    """How many replicates to draw, where, and at what level to judge them."""

    n_resamples: int
    """The most that will be drawn."""
    alpha: float
    workers: Any
    progress: Any
    may_be_rough: bool = False
    """Whether rough replicates will do, where the data lies far beyond them all."""
    stops_early: bool = False

    @property
    def looks(self) -> list[int]:
        """The counts of replicates at which to stop if the verdict is clear."""
        return looks_before(self.n_resamples) if self.stops_early else []


def read_resampling(n_resamples: Any, alpha: Any, workers: Any, progress: Any) -> Resampling:
    check_workers(workers)
    check_progress(progress)
    alpha = read_alpha(alpha)
    if isinstance(n_resamples, str) and n_resamples == "auto":
        return Resampling(resamples_at_most(alpha), alpha, workers, progress, stops_early=True)
    n_resamples = read_count(n_resamples, "n_resamples", 'such as 999, or "auto"')
    # A replicate has a value for each view, and ranking them makes copies.
    check_memory(16 * n_resamples, "the null distribution", "Lower n_resamples.")
    return Resampling(n_resamples, alpha, workers, progress)


def resamples_for_a_verdict(alpha: float) -> int:
    """Return enough that ten lie beyond the threshold, where a fine p-value is not needed."""
    return max(199, math.ceil(10 / alpha) - 1)


def read_alpha(alpha: Any) -> float:
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise ValueError(
            f"alpha must be a probability between 0 and 1, such as 0.05 for 5%, not {alpha!r}."
        )
    return float(alpha)


def check_rank(rank: Any) -> None:
    if rank is not None and not (isinstance(rank, str) and rank == "auto"):
        read_count(rank, "rank", 'or "auto", or None for the exact statistic')


def too_few_resamples(resampling: Resampling) -> list[str]:
    if 1 / (1 + resampling.n_resamples) <= resampling.alpha:
        return []
    return [
        f"With n_resamples={resampling.n_resamples} the smallest p-value is "
        f"{1 / (1 + resampling.n_resamples):.3g}, so the test can never reject at "
        f"alpha={resampling.alpha:g}. Use n_resamples={np.ceil(1 / resampling.alpha) - 1:.0f} "
        "or, better, many more."
    ]
