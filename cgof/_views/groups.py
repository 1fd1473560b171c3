"""Views of what a mixed model assumes of its groups.

Under the model the residuals h are near independent, also within a group. Most views are score
tests for one more variance (Lin 1997), which sum products over the pairs of rows in a group:

    Σ_g Σ_{i≠j} a_i a_j.

With a = h·x it sees a slope in x that varies by group, and with a = |h| less its mean, a spread
that does. The other views are of the standardised effects, Q_gᵀh, which are near standard normal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from cgof._arrays import Array, HostArray, clip, dot, join, like, namespace
from cgof._engine.parts import Statistic, View
from cgof._processes.mixed.groups import Groups
from cgof._processes.mixed.process import MixedProcess
from cgof._transforms.normal_scores import Residuals
from cgof._views.given_estimates import given_estimates, with_parameters
from cgof._views.patterns import leading_features

_MOST_FEATURES = 16
_FEWEST_FOR_A_SHAPE = 5
_NEGLIGIBLE = 1e-8
_LEAST_SPREAD = 0.2
"""Each column has a spread near 1, unless the fit removes it. Then it must not be magnified."""
_PRIOR_COST = 1.2
"""½ log(1 + 10): what a Bayes factor pays for the variance that a regression's views assume."""
_SORTED_PAIRS = 12


class Departure(Enum):
    SLOPE = auto()
    SERIAL = auto()
    SPREADS = auto()
    VARIANCES = auto()
    SPREAD_BY_EFFECT = auto()
    CONFOUNDED = auto()
    SKEW = auto()
    HEAVY_TAILS = auto()
    LIGHT_TAILS = auto()
    ODD_GROUP = auto()


class _GroupView(NamedTuple):
    name: str
    weight: float
    """Beside 0.72 for the views along covariates. Chosen on twelve misfits of a normal response."""
    opposite: float = 1.0
    """The prior odds of a misfit that makes it small, against one that makes it large."""
    freedom: float | None = None
    """That of a χ² whose tail is as long as its own. The default is the number of groups."""


_VIEWS = {
    Departure.SLOPE: _GroupView("groups: slope of {}", 0.3, 0),
    Departure.SERIAL: _GroupView("groups: serial correlation", 0.22, 0.1, 1e6),
    Departure.SPREADS: _GroupView("groups: unequal spreads", 0.06, 0),
    Departure.VARIANCES: _GroupView("groups: unequal variances", 0.16, 0),
    Departure.SPREAD_BY_EFFECT: _GroupView("groups: spread along the effect", 0.06),
    Departure.CONFOUNDED: _GroupView("effects: along the mean of {}", 0.08, 1, 1e6),
    Departure.SKEW: _GroupView("effects: skew", 0.14),
    Departure.HEAVY_TAILS: _GroupView("effects: heavy tails", 0.08, 0),
    Departure.LIGHT_TAILS: _GroupView("effects: light tails", 0.08, 0),
    Departure.ODD_GROUP: _GroupView("effects: one odd group", 0.12, 0, 30),
}


class GroupFinding(NamedTuple):
    kind: Departure
    place: int
    """That of the covariate, or of the effect, in which the data shows it most."""
    about: str
    """That covariate's name."""
    evidence: float
    """Roughly the log of its Bayes factor."""
    deviates: HostArray
    """Its standardised statistic, for the data and then for each replicate."""


class GroupMoments(NamedTuple):
    groups: Groups
    slopes: Array
    """`(k, n)` features of the covariates, less what the effects fit."""
    owners: Array
    """`(k, covariates)`: the weight of each feature in the sum for its covariate."""
    means: Array
    """`(k, G)`: the groups' means of the features, centred and of norm 1."""
    following: Array
    """For each row the next in its group, or else the row itself."""
    is_followed: Array

    def __call__(self, rows: Residuals) -> Array:
        table = join([*self.of(rows).values(), rows.estimates], -1)
        return table * rows.factor[:, None]

    def of(self, rows: Residuals) -> dict[Departure, Array]:
        xp, h, count = namespace(rows.factor), _unit(rows.moments[0]), self.groups.factors.shape[0]
        lagged = dot(h * self.is_followed, xp.take(h, self.following, axis=1))[:, None]
        effects = self.effects(h)
        found = {
            Departure.SLOPE: self.pairs(h[:, None, :] * self.slopes) @ self.owners,
            Departure.SERIAL: lagged / xp.sqrt(1 + xp.sum(self.is_followed)),
            Departure.CONFOUNDED: effects[:, 0, :] @ self.means.mT,
        }
        for squares in rows.moments[1:]:
            sizes = xp.sqrt(clip(1 + squares, 0.0))
            sizes = _unit(sizes - xp.mean(sizes, axis=-1, keepdims=True))
            spread = xp.sqrt(1 + 2 * self.pairs(xp.ones_like(h[:1, :])))
            found[Departure.SPREADS] = (self.pairs(sizes) / spread)[:, None]
            found[Departure.VARIANCES] = self._unlike_variances(rows.moments[0], squares)[:, None]
            along = dot(self.groups.project(sizes)[:, :1, :], effects[:, :1, :])
            found[Departure.SPREAD_BY_EFFECT] = along / count**0.5
        if count >= _FEWEST_FOR_A_SHAPE:
            skew, kurtosis = self.shape(effects)
            # The bend of the QQ plot, and Geary's ratio: both less noisy than the moments.
            quantiles = like(ndtri((np.arange(count) + 0.625) / (count + 0.25)), h)
            found[Departure.SKEW] = xp.sort(effects) @ (quantiles**2 - 1) * (1.5 / count) ** 0.5
            found[Departure.HEAVY_TAILS] = -xp.mean(xp.abs(effects), axis=-1) * (22 * count) ** 0.5
            # By Pearson's inequality this is at least 0, and is 0 for just two values.
            excess = clip(kurtosis - skew * skew - 1, 1e-3)
            found[Departure.LIGHT_TAILS] = -xp.log(excess) * (count / 6) ** 0.5
            found[Departure.ODD_GROUP] = 2.5 * xp.max(xp.abs(effects), axis=-1)
        return found

    def _unlike_variances(self, h: Array, squares: Array) -> Array:
        """Bartlett's test with roots for logs, so that a group of equal values stays finite.

        It has more power than the pairs of sizes, but heavy tails raise it too.
        """
        xp, totals, between = namespace(h), self.groups.totals, self.groups.project(h)
        freedom = clip(totals(1 - xp.sum(self.groups.basis**2, axis=0)), 0.0)
        sums = clip(totals(1 + squares) - xp.sum(between * between, axis=-2), _NEGLIGIBLE)
        shares = sums / xp.sum(sums, axis=-1, keepdims=True)
        gaps = xp.sqrt(shares * xp.sum(freedom)) - xp.sqrt(freedom)
        return dot(gaps, gaps) * (2 / freedom.shape[0]) ** 0.5

    def pairs(self, values: Array) -> Array:
        totals = self.groups.totals(values)
        return dot(totals, totals) - dot(values, values)

    def effects(self, h: Array) -> Array:
        """Return Q_gᵀh, `(..., q, G)`, standardised over the groups that have each effect."""
        xp, effects = namespace(h), self.groups.project(h)
        present = self.groups.totals(self.groups.basis**2)
        shares = present / clip(xp.sum(present, axis=-1, keepdims=True), 1.0)
        effects = present * (effects - dot(shares, effects)[..., None])
        return effects / xp.sqrt(dot(shares, effects * effects)[..., None] + _NEGLIGIBLE)

    def shape(self, effects: Array) -> tuple[Array, Array]:
        """Return the skewness and the kurtosis."""
        squares = effects * effects
        total = clip(namespace(effects).sum(squares, axis=-1), 1.0)
        return dot(squares, effects) / total, dot(squares, squares) / total


@dataclass(frozen=True)
class GroupViews(View):
    moments: GroupMoments
    about: dict[Departure, Sequence[str]]
    """The columns of the table, each by the name of its covariate or its effect."""

    @property
    def measure(self) -> Any:
        return self.moments

    def read(self, table: HostArray) -> list[Statistic]:
        kinds = [kind for kind, names in self.about.items() for _ in names]
        deviates, statistics = _deviates(table[:, : len(kinds)], table[:, len(kinds) :]), []
        for kind in dict.fromkeys(kinds):
            name, weight, opposite, freedom = _VIEWS[kind]
            t = deviates[:, [each is kind for each in kinds]]
            half = (freedom or len(self.moments.groups.factors)) / 2
            # The log likelihood ratio of a χ², which is t²/2 for small t.
            excess = np.abs(t) / np.sqrt(half)
            logs = half * (excess - np.log1p(excess))
            logs = np.where(t > 0, logs, logs + np.log(opposite) if opposite else -logs)
            values = logsumexp(logs, axis=1) - np.log(t.shape[1]) - _PRIOR_COST
            place = int(logs[0].argmax())
            finding = GroupFinding(kind, place, self.about[kind][place], values[0], t[:, place])
            statistics.append(Statistic(name.format(finding.about), weight, values, None, finding))
        return statistics


def group_views(process: MixedProcess) -> GroupViews:
    problem, theta = process.problem, process.estimate.theta
    groups, n, first = problem.groups, problem.n, problem.regression.rows.predictors[0]
    fitted = first.at(problem.without_effects(theta))
    level = groups.within(np.ones(n))  # It is zero unless the effects lack an intercept.
    named = [("Intercept", np.ones(n))] * bool(np.var(level) > _NEGLIGIBLE)
    for covariate, features in leading_features(problem.regression.suspects, [fitted]):
        for feature in features:
            left = groups.within(feature)
            left = left - level * (level @ left) / (level @ level + _NEGLIGIBLE)
            named += [(covariate.name, feature)] * bool(np.var(left) > _NEGLIGIBLE)
    names = np.array([name for name, _ in named[:_MOST_FEATURES]], dtype=object)
    features = np.reshape([feature for _, feature in named[:_MOST_FEATURES]], (-1, n))
    slopes, covariates = groups.within(features), list(dict.fromkeys(names))
    owners = 1.0 * (names[:, None] == np.array(covariates, dtype=object))
    pairs = np.sum(groups.totals(slopes**2) ** 2, axis=-1) - np.sum(slopes**4, axis=-1)
    means = groups.totals(features) / groups.totals(np.ones(n))
    differ = np.var(means, axis=-1) > _NEGLIGIBLE
    means = means[differ] - means[differ].mean(axis=-1, keepdims=True)

    order, following = np.argsort(groups.codes, kind="stable"), np.arange(n)
    linked = np.diff(groups.codes[order]) == 0
    following[order[:-1][linked]] = order[1:][linked]
    y = problem.x[:, 0]
    has_order = problem.data.has_order and not _is_sorted(
        y[following] - y, fitted[following] - fitted
    )
    moments = GroupMoments(
        groups,
        slopes,
        owners / np.sqrt(2 * pairs @ owners + _NEGLIGIBLE),
        means / np.linalg.norm(means, axis=-1, keepdims=True),
        following,
        1.0 * has_order * (following != np.arange(n)),
    )
    along = {Departure.SLOPE: covariates, Departure.CONFOUNDED: list(names[differ])}
    blank = (np.zeros((1, n)),) * (1 if problem.model.has_two_values else 2)
    columns = moments.of(Residuals(np.ones(1), None, None, blank)).items()
    return GroupViews(moments, {k: along.get(k, [""] * each.shape[1]) for k, each in columns})


def _is_sorted(steps: HostArray, fitted_steps: HostArray) -> np.bool_:
    """Tell whether the response always moves one way where the fit does not explain that.

    Rows that are sorted by the response have no order in time.
    """
    ties = np.abs(fitted_steps) <= _NEGLIGIBLE * np.abs(fitted_steps).max()
    unexplained = [steps[ties], steps[fitted_steps <= 0], steps[fitted_steps >= 0]]
    signs = [np.sign(each[each != 0]) for each in unexplained]
    totals = abs(signs[0].sum()), signs[1].sum(), -signs[2].sum()
    return np.any([t == len(s) >= _SORTED_PAIRS for t, s in zip(totals, signs, strict=True)])


def _unit(values: Array) -> Array:
    xp = namespace(values)
    return values / xp.sqrt(xp.mean(values * values, axis=-1, keepdims=True) + _NEGLIGIBLE)


def _deviates(table: HostArray, estimates: HostArray) -> HostArray:
    """Standardise each column, by a rule that treats all data sets alike.

    With counts, a column moves with the estimates. Every replicate was drawn at the data's.
    """
    parameters = np.stack(np.broadcast_arrays(estimates, estimates[0]), axis=1)
    table = given_estimates(with_parameters(parameters, table), estimates.shape[1])
    low, middle, high = np.quantile(
        table[np.isfinite(table).all(axis=1)], [0.16, 0.5, 0.84], axis=0
    )
    return np.asarray((table - middle) / np.maximum((high - low) / 2, _LEAST_SPREAD))
