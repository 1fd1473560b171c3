"""Give more replicates, round by round, to the columns whose place in the list is still in doubt.

Of m columns, Benjamini and Hochberg (1995) list the R whose p-values are at most α·R/m. So the
fewer have faults, the more replicates those need, and all the others need very few. Fischer, Barry
and Ramdas (2024) take the same course one replicate at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._engine.options import Resampling, too_few_resamples
from cgof._engine.stopping import is_above, is_below
from cgof._execution.progress import progress_bar
from cgof._execution.workers import run_tasks
from cgof._recipes.composite import attempt
from cgof._screening.samples import ScreenedSample
from cgof._screening.shared import SharedNull

_FIRST_ROUND = 50
_MOST_REPLICATES = 4_000_000
_BEYOND = 10
"""With so many replicates beyond the threshold, more would change the list very little."""
_SHARED_PER_COLUMN = 4
"""Shared replicates are cheap: so many cost about as much as to read the columns."""


class Evidence(NamedTuple):
    """Against the family, in one column or in each."""

    drawn: HostArray
    reached: HostArray
    """How many of the replicates reached the column's statistic."""
    statistic: HostArray
    leads: HostArray
    """Whether none of a few did in some view, so that more may show a far smaller p-value."""


@dataclass
class Tally:
    """What is known of each column so far."""

    table: HostArray
    """A row of `Evidence` each. It is NaN for one that was not tested."""
    reasons: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, tuple[str, ...]] = field(default_factory=dict)

    @property
    def evidence(self) -> Evidence:
        return Evidence(*self.table.T)

    @property
    def pvalues(self) -> HostArray:
        return (1 + self.evidence.reached) / (1 + self.evidence.drawn)

    @property
    def adjusted(self) -> HostArray:
        tested = len(self.table) - len(self.reasons)
        order, adjusted = np.argsort(self.pvalues)[:tested], self.pvalues
        scaled = adjusted[order] * tested / np.arange(1, tested + 1)
        adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
        return adjusted

    def in_doubt(self, alpha: float, limit: int) -> HostArray:
        """Flag the columns that more replicates, up to the limit, might move on or off the list."""
        drawn, reached, _, leads = np.nan_to_num(self.table).astype(int).T
        left = np.flatnonzero(drawn)
        step, length = alpha / max(1, len(left)), np.inf
        # The list can be no longer than the number of columns that may yet be on it.
        while length > (length := len(left)):
            is_out = is_above(reached[left], drawn[left], step * length)
            is_out |= 1 + reached[left] > (1 + limit) * step * length
            left = left[~is_out | (leads[left] > 0)]
        threshold = step * max(1, int(np.sum(self.adjusted <= alpha)))
        is_settled = is_below(reached, drawn, threshold) | (drawn * threshold >= _BEYOND)
        return np.asarray(np.isin(np.arange(len(drawn)), left) & ~is_settled & (drawn < limit))


def tally_of(
    samples: Sequence[ScreenedSample], groups: Sequence[SharedNull], resampling: Resampling
) -> Tally:
    m, alpha, limit = len(samples), resampling.alpha, resampling.n_resamples
    tally, first = Tally(np.full((m, len(Evidence._fields)), np.nan)), limit
    if resampling.stops_early:
        # At the limit, one gross fault among them all has an adjusted p-value of α/2.
        limit = int(np.clip(np.ceil(2 * m / alpha), 1000, _MOST_REPLICATES)) - 1
        first = max(_FIRST_ROUND, int(np.ceil(1 / alpha))) - 1
    alone, due, counts = np.ones(m, bool), np.ones(m, bool), np.full(m, first)
    for group in groups:
        alone[group.members] = False
        counts[group.members] = max(first, 999, _SHARED_PER_COLUMN * len(group.members) - 1)
    while due.any():
        counts = np.minimum(counts, limit)
        tasks = {i: (samples[i], int(counts[i])) for i in np.flatnonzero(due & alone).tolist()}
        draws = [
            (group, int(counts[group.members[0]]) - len(group.replicates))
            for group in groups
            if due[group.members].any()
        ]
        _round(tally, tasks, draws, replace(resampling, stops_early=False))
        due = tally.in_doubt(alpha, limit)
        # A column alone starts afresh in each round, so its rounds are further apart.
        counts = np.where(alone, 4, 2) * (np.nan_to_num(tally.evidence.drawn) + 1) - 1
    return tally


def _round(
    tally: Tally,
    tasks: dict[int, tuple[ScreenedSample, int]],
    draws: Sequence[tuple[SharedNull, int]],
    resampling: Resampling,
) -> None:
    sizes = [count for _, count in (*tasks.values(), *draws)]
    with progress_bar(sum(sizes), resampling.progress) as advance:
        for group, count in draws:
            workers = resampling.workers if group.recipe.process.setting.has_user_model else 1
            group.draw(replace(resampling, n_resamples=count, workers=workers), advance)
            tally.table[group.members] = group.evidence()
        outcomes = run_tasks(
            _attempt,
            tasks.values(),
            workers=resampling.workers,
            on_done=lambda position: advance(sizes[position]),
        )
        for index, outcome in zip(tasks, outcomes, strict=True):
            if isinstance(outcome, str):
                tally.table[index], tally.reasons[index] = np.nan, outcome
            else:
                tally.table[index], tally.warnings[index] = outcome


@np.errstate(all="ignore")
def _attempt(task: tuple[ScreenedSample, int]) -> tuple[list[float], tuple[str, ...]] | str:
    """Return a column's `Evidence` and warnings, or else the reason why it has none."""
    sample, count = task
    # At a level that no p-value reaches, no time goes in looking into a rejection.
    resampling = Resampling(count, 0.5 / (1 + count), 1, False)
    if isinstance(result := attempt(partial(sample.test, resampling)), str):
        return result
    least = min((view.pvalue for view in result.components), default=1)
    reached = round((1 + count) * (result.pvalue or 0)) - 1
    warnings = tuple(each for each in result.warnings if each not in too_few_resamples(resampling))
    return [count, reached, result.statistic, least * count < 1], warnings
