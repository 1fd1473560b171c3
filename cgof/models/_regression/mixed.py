"""The mixed model as the user states it: a regression, and the groups of its rows."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof._data.alignment import RowInput, aligned, labels_of
from cgof._data.covariates import Covariate, carries, distinct, read_covariates
from cgof._data.groups import ONE_GROUPING, read_groups
from cgof._execution.streams import as_generator
from cgof.models import _arguments as arguments
from cgof.models._regression.model import Regression

COVARIANCE = "group_cov"
ONE_FACTOR = f"{ONE_GROUPING}. Make the factor with fewer levels a categorical covariate"


class Effects(NamedTuple):
    """What varies from group to group."""

    groups: Covariate
    slopes: tuple[Covariate, ...]
    has_intercept: bool = True
    restricted: bool = False
    """Whether the variances are fitted by REML."""

    def columns(self) -> dict[str, HostArray]:
        """Return the effects' design, by the names of its columns."""
        ones = {"Intercept": np.ones(len(self.groups.values))} if self.has_intercept else {}
        return ones | {name: c for slope in self.slopes for name, c in slope.columns().items()}


class Mixed(Regression):
    """A regression with a normal effect for each group, which is added to its first predictor.

    Test it with ``composite_test(response, mixed)``. It is fitted by maximum likelihood. In the
    result, `coefficients` has the fixed effects, and ``params["group_cov"]`` the covariance matrix
    of a group's effects: the intercept, and then the slopes.

    Parameters
    ----------
    regression : Regression
        With linear predictors. The effects join the one that was listed first.
    groups : array-like of shape (n,)
        Each row's label. The rows of a group need not be adjacent, but the test takes their order
        as the order in time. Nested and crossed groups are not supported.
    slopes : frame, series, dict of columns or array, optional
        Covariates whose coefficients vary by group too, correlated with the intercept. List them
        in the regression as well, or their mean slope is zero. They need a `Normal` response with
        one scale for all rows.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> from cgof.models import Mixed, Normal, Regression
    >>> rng = np.random.default_rng(0)
    >>> subject, day = np.divmod(np.arange(200), 8)
    >>> y = rng.normal(size=25)[subject] * day + rng.normal(size=200)
    >>> line = Regression(Normal(), loc={"day": day})
    >>> cgof.composite_test(y, Mixed(line, subject), rng=0).reject
    True
    >>> cgof.composite_test(y, Mixed(line, subject, slopes={"day": day}), rng=0).reject
    False
    """

    def __init__(self, regression: Regression, groups: Any, *, slopes: Any = None) -> None:
        _check_regression(regression)
        vars(self).update(vars(regression))
        self.name = f"Mixed {regression.name}"
        labels, row_input = read_groups(groups)
        varying = () if slopes is None else read_covariates(slopes, "slopes")
        self._effects = Effects(labels, varying)
        self._row_inputs += (
            row_input,
            *(RowInput(repr(c.name), np.isnan(c.values), labels_of(slopes)) for c in varying),
        )
        self._length = len(aligned(self._row_inputs).missing)
        check_groups(labels)
        # The response is taken out of `_others` later, so only this model may hold them.
        self._others += varying
        self._fixed_part = copy.copy(regression)
        self._fixed_part._others = ()

    def __repr__(self) -> str:
        groups, slopes, *_ = self._effects
        varying = f", slopes=[{', '.join(each.name for each in slopes)}]" * bool(slopes)
        return f"Mixed({self._fixed_part!r}, {groups.name}{varying})"

    def sample(self, params: Any, rng: Any, n: int, *, start: Any = None) -> Array:
        """Draw new effects for the groups, and then a response for each of the `n` rows."""
        generator, columns = as_generator(rng), [*self._effects.columns().values()]
        shapes: dict[str, tuple[int, ...]] = {COVARIANCE: (len(columns), len(columns))}
        (cov,) = arguments.matching(arguments.numbers(params, "params"), shapes, "params").values()
        codes = self._effects.groups.values.astype(int)
        effects = generator.multivariate_normal(0 * cov[0], cov, codes.max() + 1)[codes]
        (name, term), given = next(iter(self._terms.items())), copy.copy(self._fixed_part)
        shifts = np.sum(effects.T * columns, axis=0) + (term.offset.values if term.offset else 0)
        given._terms = self._terms | {name: replace(term, offset=Covariate("effects", shifts))}
        return given.sample({k: v for k, v in params.items() if k != COVARIANCE}, generator, n)

    def _suspects(self) -> tuple[Covariate, ...]:
        return distinct([*self._fixed_part._suspects(), *self._others_but_labels()])

    def _others_but_labels(self) -> list[Covariate]:
        """A number that differs in each group is no label, unless it has the labels' name."""
        groups = self._effects.groups
        labels = [c for c in self._others if c.levels or c.name == groups.name]
        return [c for c in self._others if not (c in labels and carries(groups, c.values))]

    def _take(self, rows: HostArray) -> Self:
        taken, (groups, slopes, *rest) = super()._take(rows), self._effects
        taken._fixed_part = self._fixed_part._take(rows)
        taken._repeats = taken._fixed_part._repeats
        taken._effects = Effects(groups.take(rows), tuple(c.take(rows) for c in slopes), *rest)
        return taken

    def _named(self, coefficients: dict[str, dict[str, float]], params: Params) -> dict[str, float]:
        return self._fixed_part._named(coefficients, params)


def effects_of(mixed: Mixed) -> Effects:
    return mixed._effects


def check_groups(groups: Covariate) -> None:
    if len(groups.levels or ()) < 2:
        raise ValueError(
            "There is only one group, whose effect cannot be told from the intercept. Check the "
            "labels in groups, or test the plain regression."
        )


def _check_regression(regression: Any) -> None:
    if isinstance(regression, Mixed):
        raise ValueError(f"That model has groups already, and {ONE_FACTOR}.")
    if not isinstance(regression, Regression):
        raise TypeError(
            f"Mixed needs a Regression first, not {regression!r:.80}. With no covariates, give "
            "Regression(Normal(), loc={}); for a statsmodels fit, from_statsmodels(fitted)."
        )
    if any(term.function for term in regression._terms.values()):
        raise ValueError(
            "Mixed needs linear predictors, not functions. Give a curve as columns of covariates, "
            "such as a spline's."
        )
