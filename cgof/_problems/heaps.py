"""Share out each heap among the steps to which its rows may have been rounded."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cgof._arrays import HostArray
from cgof._data.heaps import likeliest_shares
from cgof._problems.observe import as_ranges, reading_of
from cgof._problems.problem import Problem
from cgof.estimators._observed import Ranges

_MOST_ROUNDS = 30
_SETTLED = 0.05
"""The rows that another round may move, as a share of √n."""


def with_heaps_shared(problem: Problem, fit: Callable[[Problem], HostArray]) -> Problem:
    """Weigh each row's cells by a fit, and fit again, until they settle.

    The data alone can only take the density to be flat across a heap. In a tail it is not, and
    still less at a mass of zeros.
    """
    problem = _shared(problem, fit(problem))
    for _ in range(_MOST_ROUNDS):
        following = _shared(problem, fit(problem))
        before, after = (reading_of(each).candidates for each in (problem, following))
        assert before is not None and after is not None
        moved = np.abs(after.chances - before.chances).sum(axis=0) @ reading_of(problem).counts / 2
        if not moved > _SETTLED * np.sqrt(problem.n):
            break
        problem = following
    return problem


def _shared(problem: Problem, theta: HostArray) -> Problem:
    reading = reading_of(problem)
    assert reading.candidates is not None and reading.coarsening.heaps is not None
    shares, chances = likeliest_shares(_likelihoods(problem, theta)[0], reading.counts)
    coarsening = replace(reading.coarsening, heaps=replace(reading.coarsening.heaps, shares=shares))
    reading = reading.with_candidates(reading.candidates._replace(chances=chances))
    return replace(problem, reading=replace(reading, coarsening=coarsening))


def heaped_log_likelihood(problem: Problem, theta: HostArray) -> float:
    """Return the log likelihood of the values as they were recorded, on whichever lattice."""
    reading, (likelihoods, scale) = reading_of(problem), _likelihoods(problem, theta)
    assert reading.coarsening.heaps is not None
    return float(reading.counts @ (scale + np.log(reading.coarsening.heaps.shares @ likelihoods)))


def _likelihoods(problem: Problem, theta: HostArray) -> tuple[HostArray, HostArray]:
    """Return the probability of each row's cells as a share of its largest, and that one's log."""
    candidates = reading_of(problem).candidates
    assert candidates is not None
    cells = as_ranges(problem.model, candidates.low, candidates.high)
    params = problem.params_at(np.repeat(theta[None], len(candidates.low), axis=0))
    logs = problem.device.fetch(Ranges.log_likelihoods, cells, problem.model, params)
    logs = np.where(candidates.chances > 0, np.nan_to_num(logs, nan=-np.inf), -np.inf)
    scale = logs.max(axis=0)
    return np.exp(logs - scale), scale
