"""Run a problem's recipe, and add the doubts that concern any test of a family."""

from collections.abc import Callable
from dataclasses import replace

from cgof._engine.driver import run
from cgof._engine.options import Resampling
from cgof._engine.parts import Recipe
from cgof._problems.own_draws import in_view_of_draws
from cgof._problems.problem import Problem
from cgof._processes.family import FamilyProcess
from cgof._recipes.alarm import with_alarm_for
from cgof._reports.member import Fitted
from cgof._results.record import Result


def verdict(problem: Problem, fit: Callable[[], Recipe], resampling: Resampling) -> Result:
    def checked_fit() -> Recipe:
        if isinstance(process := (recipe := fit()).process, FamilyProcess):
            problem.model.check_parts(problem.params_at(process.estimate.theta), problem.x)
        return recipe

    result = run(checked_fit, resampling)
    warnings = [*problem.model.doubts * result.reject, *result.warnings]
    if isinstance(fitted := result._fitted, Fitted):
        warnings = in_view_of_draws(problem, fitted.estimate.theta, warnings)
    if result.reject and (cause := problem.undeclared_support()):
        warnings = [cause]  # The rest would be its echoes.
    warnings = [*problem.data.warnings, *problem.model.warnings, *warnings]
    return with_alarm_for(problem, replace(result, warnings=tuple(dict.fromkeys(warnings))))
