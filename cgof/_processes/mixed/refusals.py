"""The mixed models that cannot be fitted, each with its reason."""

import numpy as np

from cgof._arrays import HostArray
from cgof._problems.observe import reading_of
from cgof._problems.regression import RegressionProblem
from cgof._processes.mixed.groups import Groups
from cgof.models._regression.mixed import Effects, check_groups

_MOST_EFFECTS = 6
_EXACT = 1e-9


def has_closed_form(problem: RegressionProblem) -> bool:
    """Tell whether the response is normal about a line, with one free scale and no censoring."""
    predictors, coarsening = problem.regression.rows.predictors, reading_of(problem).coarsening
    return (
        problem.model.kinds in ({"Normal"}, {"norm"})
        and [each.name for each in predictors] == ["loc", "scale"]
        and list(problem.regression.designs) == ["loc"]
        and predictors[0].link.name == "identity"
        and not (coarsening.censors or coarsening.bins)
    )


def effects_design(problem: RegressionProblem, effects: Effects) -> tuple[Groups, HostArray]:
    """Return the groups, with effects along orthonormal columns, and the way back to the user's."""
    check_groups(effects.groups)
    rows, columns = problem.regression.rows, effects.columns()
    if rows.errors is not None or rows.predictors[0].link.ends_at_zero:
        raise ValueError(
            "Mixed takes neither ordered categories nor a link that a normal effect could take out "
            "of its range. Use a link such as log or logit; for categories, split them in two."
        )
    if effects.slopes and not has_closed_form(problem):
        raise ValueError(
            "Random slopes are supported only for a Normal response with the identity link, one "
            "free scale, and no censoring or bins. Any other takes one random intercept: leave "
            "out slopes."
        )
    if not 0 < len(columns) <= _MOST_EFFECTS:
        raise ValueError(
            f"A group may have 1 to {_MOST_EFFECTS} effects, not {len(columns)}. A category has "
            "a slope for each level but one; use fewer slopes."
        )
    design = np.column_stack([*columns.values()]) / np.sqrt(problem.n)
    basis, upper = np.linalg.qr(design)
    if (repeated := np.abs(np.diag(upper)) <= _EXACT * np.linalg.norm(design, axis=0)).any():
        raise ValueError(
            f"The slope {list(columns)[repeated.argmax()]!r} is constant, or follows from the "
            "other slopes. Leave it out: Mixed adds the intercept itself."
        )
    signs = np.sign(np.diag(upper))[:, None]
    groups = Groups.of(effects.groups.values.astype(int), signs * basis.T * np.sqrt(problem.n))
    # The spread of counts is known from their mean, so one row is enough to show an effect.
    y = problem.x[:, 0] - problem.x.mean() * effects.has_intercept
    is_fitted = np.abs(groups.within(y)).max() <= _EXACT * np.abs(y).max()
    if is_fitted and (problem.model.has_two_values or not problem.model.discrete):
        raise ValueError(
            "The effects alone fit every row, as when each group has one row, or the response is "
            "constant in each group. Their variance then cannot be told from that within groups. "
            f"Check the groups, {'use fewer slopes, ' * bool(effects.slopes)}or test the plain "
            "regression on one row for each group."
        )
    return groups, signs * upper
