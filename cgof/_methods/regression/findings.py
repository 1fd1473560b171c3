"""From the table of correlations to one statistic a view, and to what that view found."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from cgof._arrays import HostArray
from cgof._data.covariates import Covariate
from cgof._discrepancies.covariates import evidence
from cgof._methods.regression.misfits import Pattern

_VIEWS = ("link", "curve", "interaction", "spread", "odds")

_TRACE = 0.03


class Finding(NamedTuple):
    """A view, with the kind of misfit in it for which the data has the most evidence."""

    pattern: Pattern
    statistics: HostArray
    """The log of the view's Bayes factor, for the data and then for each replicate."""

    @property
    def name(self) -> str:
        view, names = self.pattern.view, " and ".join(each.name for each in self.pattern.along)
        if view == "curve":
            return f"curve in {names}" if _can_bend(self.pattern) else f"effect of {names}"
        if view == "interaction":
            return f"interaction of {names}"
        if view == "odds":
            return f"odds along {names}"
        return f"spread along {names}" if names else view

    @property
    def evidence(self) -> float:
        return float(self.statistics[0])


def findings(table: HostArray, misfits: list[Pattern]) -> tuple[list[Finding], list[Covariate]]:
    """Return the views that the fit has left anything to see in, and the suspect covariates first.

    Row 0 of `table` is the data. A replicate that failed is not finite, and stays so.
    """
    usable = np.asarray(np.isfinite(table).all(axis=1))
    priors = np.zeros((len(misfits), table.shape[1]))
    for prior, misfit in zip(priors, misfits, strict=True):
        prior[misfit.columns] = misfit.variances
    logs = np.full((len(table), len(misfits)), np.nan)
    logs[usable] = evidence(table[usable], priors)
    # Of an effect that the model has already, the fit leaves only a trace of the scores' shape.
    left = np.var(table[usable], axis=0)
    fitted_away = [bool(m.along) and left[m.columns].max() < _TRACE for m in misfits]
    visible = (np.count_nonzero(logs[usable], axis=0) > 0) & ~np.array(fitted_away, dtype=bool)

    found, suspicion = [], dict[Covariate, float]()
    for view in _VIEWS:
        members = [i for i, misfit in enumerate(misfits) if misfit.view == view and visible[i]]
        if not members:
            continue
        weights = np.array([misfits[i].weight for i in members])
        weighted = logs[:, members] + np.log(weights / weights.sum())
        likeliest = misfits[members[weighted[0].argmax()]]
        found.append(Finding(likeliest, logsumexp(weighted, axis=1)))
        for index, value in zip(members, weighted[0], strict=True):
            for covariate in misfits[index].along:
                suspicion[covariate] = np.logaddexp(suspicion.get(covariate, -np.inf), value)
    return sorted(found, key=_clarity), sorted(suspicion, key=lambda each: -suspicion[each])


def _can_bend(misfit: Pattern) -> bool:
    return misfit.along[0].levels is None and len(misfit.columns) > 1


def _clarity(finding: Finding) -> tuple[int, float]:
    """Order by p-value, and then by evidence."""
    as_large = np.count_nonzero(finding.statistics >= finding.statistics[0])
    return int(as_large), -finding.evidence
