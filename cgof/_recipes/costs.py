"""How rows as points are fitted, and what a replicate of them then costs, in kernel values."""

from cgof._discrepancies.features import default_rank
from cgof._fitting.estimate import SCORE_MATCHING
from cgof._problems.problem import Problem
from cgof._processes.points.fit import FROM_DRAWS

BUDGET = 1e6
"""What one refitted replicate may cost: a few milliseconds."""
EXACT_ROWS = 500
"""Up to this many, sums over all pairs cost no more than landmarks."""
SIMULATIONS = 1000
"""With fewer than this, and fewer than ten a row, the noise of the simulations hides a misfit."""
_KERNEL_VIEWS, _FIT_STEPS = 3, 6


def estimator_for(problem: Problem, refits: bool) -> str | None:
    model = problem.model
    if model.estimate or model.normalized:
        return "mle"
    if refits and problem.p and problem.d > 1 and model.log_density and model.score:
        return FROM_DRAWS
    return SCORE_MATCHING if model.score else None


def rank_for(problem: Problem) -> int | None:
    # A landmark gives the KSD one feature for each column.
    rank = default_rank(problem.d, -(-problem.p // problem.d) if problem.model.score else problem.p)
    only_so = replicate_cost(problem, rank) <= BUDGET < replicate_cost(problem, None)
    return None if problem.n <= max(EXACT_ROWS, 2 * rank) and not only_so else rank


def replicate_cost(problem: Problem, rank: int | None) -> float:
    model, passes = problem.model, _KERNEL_VIEWS
    if estimator_for(problem, True) in (None, SCORE_MATCHING) and model.statistics is None:
        tangents = 1 if model.score else 2 + problem.p
        passes += _FIT_STEPS * tangents * (problem.p > 0)
    return passes * problem.n * (rank or problem.n) * (1 + problem.d) / 2


def chain_cost(problem: Problem) -> float:
    """Count the numbers that one gradient of one replicate takes in."""
    return problem.n * problem.d * (problem.d + 1 if problem.model.takes_differences else 2)
