"""What a few draws show of a user's simulator: whether it ties, and whether it is only a pile."""

from collections.abc import Sequence

import numpy as np

from cgof._arrays import HostArray
from cgof._execution.device import on_host
from cgof._problems.problem import Problem

_MOST_ROWS, _SETS = 1000, 10
"""Ten data sets show a pile of up to about thirty times the data. A larger one does no harm."""
_FEWEST_ROWS, _FEWEST_IN_PILE = 8, 15


def in_view_of_draws(problem: Problem, theta: HostArray, warnings: Sequence[str]) -> list[str]:
    """Add the warning of a pile, and drop those of ties that the model's draws have too."""
    x = problem.x[:_MOST_ROWS]
    if not (problem.model.is_simulator and problem.has_user_model) or len(x) < _FEWEST_ROWS:
        return list(warnings)
    sets = on_host(problem.sampler_at(theta)([(np.random.default_rng(0), _SETS + 1)], len(x)))
    cells = problem.columns and problem.columns.cells
    recorded = cells.middles(sets[0]) if cells else sets[0]
    explained = problem.ties() if np.all(_ties(x) < 2 * _ties(recorded) + 0.05) else []
    pile = _pile(sets, problem.data.values[:_MOST_ROWS], problem.model.name)
    return [*pile, *(each for each in warnings if each not in explained)]


def _ties(x: HostArray) -> HostArray:
    return np.asarray(np.mean(np.diff(np.sort(x, axis=0), axis=0) == 0, axis=0))


def _pile(sets: HostArray, data: HostArray, name: str) -> list[str]:
    """The sampler's rows recur, all about equally often, and the data's are not among them."""
    # One number stands for a row. Single precision hides a change of float type.
    weights = np.random.default_rng(0).normal(size=data.shape[1])
    keys, ours = (np.vecdot(x.astype(np.float32), weights) for x in (sets, data))
    seen, counts = np.unique(keys[1:], return_counts=True)
    again, shared = np.isin(keys[0], seen).mean(), np.isin(ours, seen).mean()
    is_even = counts.var() < 2 * counts.mean() and len(seen) >= _FEWEST_IN_PILE
    if not (is_even and again > 0.3 and shared < again / 10):
        return []
    return [
        f"{name} seems to resample a fixed pile of about {len(seen) / again:,.0f} rows. The test "
        "takes that pile for the whole distribution, and so rejects too often. Compare the two "
        "samples with cgof.two_sample_test(data, pile)."
    ]
