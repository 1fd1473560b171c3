"""Separation: some direction in the coefficients raises the likelihood for ever."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, epsilon, identity, like, namespace, or_else
from cgof._arrays.loops import for_rows
from cgof._execution.device import Device
from cgof._problems.regression import RegressionProblem
from cgof._processes.regression.likelihood import derivatives, weighted_gram
from cgof.estimators._observed import Values
from cgof.models._regression.predictors import Linear, RowModel

_MOST_LOST = 0.2
"""Up to this share of the rows may be separated, as a rare category is, and the rest tested."""


def lost_share(model: RowModel, rows: Values, theta: Array) -> Array:
    """Return the share of each fitted data set that is separated along the first predictor."""
    xp = namespace(theta)
    terms = rows.log_likelihoods(model.family, model.to_params(theta))
    # A separated fit is all but certain of some row, as far as the solver can tell.
    certain = terms > -1e-3 - 100 * terms.shape[-1] * epsilon(theta)

    def share(rows: Values, theta: Array, certain: Array) -> Array:
        gains = escape(model, rows, theta)[0]
        lost = certain & (gains > 0.1) & (xp.max(gains, axis=-1, keepdims=True) > 0.9)
        return xp.mean(like(lost, theta), axis=-1)

    suspect = xp.any(certain, axis=-1)
    return for_rows(suspect, share, (rows, theta, certain), xp.zeros_like(terms[:, 0]))


def escape(model: RowModel, rows: Values, theta: Array) -> tuple[Array, Array]:
    """Return each row's outward move, which reaches 1 only with separation, and the direction.

    By Stiemke's lemma there is none, if rows can be given slopes that are orthogonal to the design,
    and that point outwards wherever the response is the largest or smallest possible. The slopes
    of the fitted log likelihood nearly are such. One weighted least-squares step makes them exactly
    orthogonal, and only with separation does that cost one of them its sign.
    """
    xp, family, predictors = namespace(theta), model.family, model.at(theta)
    slopes, design = derivatives(model, predictors, rows, [0])[1][0], model.predictors[0]
    basis = design.with_slopes(theta)[1].mT
    extreme = rows.x[..., 0] == float(family.support.low.flat[0])
    if family.has_two_values:
        extreme = xp.ones_like(extreme)
    elif np.isfinite(family.support.high).all():
        extreme = extreme | xp.isinf(family.log_sf(model.params(predictors), rows.x))
    # Where a row is predicted perfectly, its slope is lost in rounding.
    floor = max(epsilon(theta) ** 0.75, 500 * epsilon(theta))
    outwards = or_else(
        extreme, xp.sign(xp.where(xp.abs(slopes) > floor, slopes, predictors[0])), 0.0
    )
    weights = or_else(extreme, xp.maximum(xp.abs(slopes), like(floor, slopes)), 1.0)
    slopes = xp.where(extreme, outwards * weights, slopes)
    gram = weighted_gram(basis.mT, weights, basis.mT)
    gram = gram + floor * 1e-3 * identity(basis.shape[1], basis)
    direction = xp.linalg.solve(gram, (slopes @ basis)[..., None])[..., 0]
    return outwards * (direction @ basis.mT), direction


@dataclass(frozen=True)
class Separation:
    """The check for a regression of counts, whose likelihood can rise towards a certain outcome."""

    device: Device
    model: RowModel
    is_fatal: bool
    """Whether many separated rows stop the test, as they do for successes in trials."""

    @classmethod
    def of(cls, problem: RegressionProblem, model: RowModel, rows: Any) -> "Separation | None":
        if not model.predictors:
            return None
        first, support = model.predictors[0], problem.model.support
        linear = isinstance(first, Linear) and first.basis.shape[1] and not first.link.ends_at_zero
        if not (linear and problem.model.discrete and isinstance(rows, Values)):
            return None
        is_fatal = len(model.predictors) == 1 and bool(np.isfinite(support.high).all())
        can_escape = is_fatal or first.link.name == "log" or model.errors is not None
        return cls(problem.device, model, is_fatal) if can_escape else None

    def flags(self, rows: Any, theta: Array) -> Any:
        """Flag the data sets that would be refused."""
        return self.device.fetch(lost_share, self.model, rows, theta) > _MOST_LOST

    def check(self, problem: RegressionProblem, rows: Any, theta: Array) -> tuple[str, ...]:
        """Refuse separated data, or return a warning where the test can go on."""
        if not (lost := self.device.fetch(lost_share, self.model, rows, theta)[0]):
            return ()
        design = problem.regression.designs[self.model.predictors[0].name]
        direction = (
            design.to_coefficients @ self.device.fetch(escape, self.model, rows, theta)[1][0]
        )
        varying = design.from_coefficients[int(design.has_constant) :]
        effects = np.abs(direction) * np.linalg.norm(varying, axis=0)
        names = [design.names[i] for i in np.argsort(-effects) if effects[i] > 0.1 * effects.max()]
        cause = ", ".join(names[:4]) + " and others" * (len(names) > 4)
        cause = cause if cause and np.ptp(problem.x) else "the intercept"
        remedy = "Merge rare categories, drop a covariate or those rows, or use more data."
        if (self.is_fatal and lost > _MOST_LOST) or not np.ptp(problem.x):
            raise ValueError(
                f"The data is separated: {cause} can predict some or all of the responses "
                f"perfectly, so the likelihood has no maximum and there is no fit to test. {remedy}"
            )
        only_zeros = np.isinf(problem.model.support.high).all() and not problem.model.support.low
        return (
            f"Some {'zero counts' if only_zeros else 'rows'} are separated from the rest by "
            f"{cause}, so a coefficient is really infinite, and those rows "
            f"({round(lost * problem.n):,} of {problem.n:,}) are not tested. {remedy}",
        )
