"""Several columns, or a simulator: take real replicates wherever they come at a fair cost."""

from dataclasses import replace

from cgof._problems.problem import Problem
from cgof._processes.points.fit import FROM_DRAWS
from cgof._recipes import density, sampled
from cgof._recipes.costs import BUDGET, chain_cost, estimator_for, rank_for, replicate_cost
from cgof._recipes.plan_checks import ROWS_PER_PARAMETER
from cgof._recipes.plans import Plan

_DEARER_WITHOUT_CONSTANT = 4
"""There random signs also cost the likelihood fit, so replicates are worth more."""
_DEARER_WHEN_TRAINED = 20
"""A trained model often fails in its tails, which random signs cannot see."""
_CHAIN_BUDGET = 2e5
_ROWS_FOR_THE_LIMIT = 64
"""Times d². From there on, a normal's views have much the same distribution at any size."""
_UNSEEN_ROUNDING = 30.0
"""Below this value of n·(step / spread)⁴, the variance that rounding adds cannot be detected."""

_TOO_DEAR = "none: Markov chains would cost too much"
_ROUNDING_NEEDS_A_SAMPLER = (
    "The data is rounded coarsely enough for that alone to reject the model. To allow for it the "
    "test must draw replicates and round them: give the Model a sample function."
)


def plan_for(problem: Problem) -> Plan:
    model = problem.model
    is_finite = model.support.kind == "finite"
    if model.log_density and not model.score and (is_finite or not model.simulate):
        return sampled.pool_plan(problem)
    by_chains = not model.has_sampler and model.log_density is not None
    if not by_chains:
        return _plan(problem, model.has_sampler and _refits_pay(problem))
    corrected = _plan(problem, refits=False)
    if chain_cost(problem) > _CHAIN_BUDGET or not _refits_pay(problem):
        return replace(corrected, no_draws=_TOO_DEAR)
    return replace(_plan(problem, refits=True), fallback=corrected)


def plan_without_draws(problem: Problem) -> Plan:
    return replace(_plan(problem, refits=False), moments=None, warnings=())


def _refits_pay(problem: Problem) -> bool:
    """They do if they are cheap, or if random signs would not hold the level."""
    by_draws = estimator_for(problem, refits=True) == FROM_DRAWS
    budget = BUDGET * (_DEARER_WITHOUT_CONSTANT if by_draws else 1)
    budget *= _DEARER_WHEN_TRAINED if problem.has_user_model and not problem.p else 1
    return (
        replicate_cost(problem, rank_for(problem)) <= budget
        or problem.n < ROWS_PER_PARAMETER * problem.p
        or _rounding(problem) > _UNSEEN_ROUNDING
        or problem.model.fits_itself
        or problem.few_values()
        or problem.flattened_by_outliers()
    )


def _plan(problem: Problem, refits: bool) -> Plan:
    distance, views = (density.by_ksd if problem.model.score else sampled.by_mmd)(problem, refits)
    rounding = _rounding(problem)
    has_limit = density.is_normal(problem) and rounding < 1  # The bias of rounding grows with n.
    return Plan(
        distance=distance,
        views=views,
        bootstrap="parametric" if refits else "corrected",
        estimator=estimator_for(problem, refits),
        replicate_rows=_ROWS_FOR_THE_LIMIT * problem.d**2 if has_limit else None,
        moments=density.MOMENTS_BESIDE_SIGNS if density.is_normal(problem) and not refits else None,
        warnings=(_ROUNDING_NEEDS_A_SAMPLER,) if rounding > _UNSEEN_ROUNDING and not refits else (),
    )


def _rounding(problem: Problem) -> float:
    return problem.n * problem.coarsest_step() ** 4
