"""A regression's faults along its covariates, each with its size."""

import numpy as np

from cgof._arrays import HostArray
from cgof._data.covariates import Covariate
from cgof._diagnosis.fault import TIE, Cause, Fault
from cgof._diagnosis.shapes import PARAMETER_COST
from cgof._reports.regression import RegressionFitted
from cgof._results.text.numbers import number, points, two_digits
from cgof._views.covariates import Finding
from cgof._views.patterns import Kind

_LIKE_DIRECTION, _SAME_DIRECTION = 0.9, 0.99
_OWN_SHARE = 0.6
"""A pattern is an echo of stronger ones if less than this share of it is left after them."""
_SLIGHT_RATIO = 1.3
_FEWEST_IN_LEVEL = 5
_NOTHING_LEFT = 1e-6


def pattern_faults(fitted: RegressionFitted) -> list[Fault]:
    """A wrong spread in all rows alike is left out, since it is a fault of the distribution."""
    found = {each.pattern.kind: each for each in fitted.findings}
    faults, earlier = dict[Kind, Fault](), np.zeros((fitted.n, 0))
    is_ordinal = fitted.problem.regression.rows.errors is not None
    for view, each in sorted(found.items(), key=lambda item: -item[1].evidence):
        if each.pattern.overall and fitted.has_shape:
            continue
        if is_ordinal and view in (Kind.LINK, Kind.ODDS):
            faults[view] = _of_thresholds(each)
            continue
        if view == Kind.SPREAD:
            faults[view] = _of_spread(each, fitted)
            continue
        features = _features(each, fitted)
        if each.pattern.along and np.std(features) < _NOTHING_LEFT:
            faults[view] = _of_a_term_that_is_there(each, fitted)
            continue
        both = np.hstack([earlier, features])
        added = np.var(_trend(both, fitted)[0]) - np.var(_trend(earlier, fitted)[0])
        is_echo = bool(added < _OWN_SHARE * np.var(_trend(features, fitted)[0]))
        faults[view], earlier = _of_mean(each, features, fitted)._replace(is_minor=is_echo), both

    link, curve = faults.get(Kind.LINK), faults.get(Kind.CURVE)
    is_bend = Kind.LINK in found and not (is_ordinal or found[Kind.LINK].pattern.overall)
    if link and curve and is_bend and link.evidence >= curve.evidence:
        # Where one covariate all but is the fitted value, the two are one, and it has a name.
        values = found[Kind.CURVE].pattern.along[0].values, fitted.first_predictor()
        is_near = link.evidence - curve.evidence < max(TIE, 0.1 * link.evidence)
        if abs(np.corrcoef(*values)[0, 1]) > (_LIKE_DIRECTION if is_near else _SAME_DIRECTION):
            faults[Kind.CURVE] = curve._replace(evidence=link.evidence + 0.01, is_minor=False)
            faults[Kind.LINK] = link._replace(is_minor=True)
    if is_ordinal and link:
        # A wrong link shows in every other view, and any other fault in that of the link.
        leads = faults[Kind.LINK].evidence == max(each.evidence for each in faults.values())
        return [
            f._replace(is_minor=f.is_minor or leads or v == Kind.LINK) for v, f in faults.items()
        ]
    return list(faults.values())


def is_spread_by_a_trend(fitted: RegressionFitted) -> bool:
    """Tell whether a trend in the mean makes up a third or more of the residuals' extra spread."""
    (_, seen, rank), residuals = _trend(fitted.mean_features(), fitted), fitted.row_moments[0]
    return bool(3 * (seen.var() - rank * (residuals - seen).var() / fitted.n) > residuals.var() - 1)


def _of_thresholds(finding: Finding) -> Fault:
    if finding.pattern.kind == Kind.LINK:
        words = "The link is wrong: the categories' chances follow the fitted value in another way."
        advice = "Try another distr, such as logit, probit, or scipy.stats.gumbel_l or gumbel_r."
        return Fault(Cause.MEAN, finding.evidence, "a wrong link", words, advice)
    name = finding.pattern.along[0].name
    words = f"The odds are not proportional in {name}: its effect differs among the thresholds."
    advice = f"Fit one binary model at each threshold to see how the effect of {name} changes."
    return Fault(
        Cause.ODDS, finding.evidence, f"odds that are not proportional in {name}", words, advice
    )


def _of_a_term_that_is_there(finding: Finding, fitted: RegressionFitted) -> Fault:
    """A fit matches each category's weighted mean. The plain one shows a wrong spread or shape."""
    along = finding.pattern.along
    name = " and ".join(each.name for each in along)
    gist = f"a spread or a shape that changes with {name}"
    words = (
        f"The residuals differ with {name}, though the model has that term. There may be {gist}."
    )
    return Fault(Cause.SPREAD, finding.evidence, gist, words, _spread_advice(along, "it", fitted))


def _of_mean(finding: Finding, features: HostArray, fitted: RegressionFitted) -> Fault:
    pattern = finding.pattern
    if pattern.overall:
        side = "above" if fitted.row_moments[0].mean() > 0 else "below"
        gist, words = f"values {side} the fit", f"The response is {side} the fit on average."
        return Fault(Cause.MEAN, finding.evidence, gist, words, "Add an intercept to the model.")
    gist = f"{'a' if pattern.can_bend else 'an'} {finding.name}"
    words, advice = f"The model misses {gist}.", f"Add the {finding.name} to the model."
    if pattern.kind == Kind.LINK:
        gist = "a wrong link or scale"
        words = "The residuals follow the fitted value: the link or the scale may be wrong."
        advice = f"Try another link{', or transform the response' * (not fitted.discrete)}."
    elif pattern.can_bend:
        name = pattern.along[0].name
        advice = f"Let the effect of {name} bend, with a square, a log or a spline."
        if np.std(features[:, 0]) > 0.1:
            gist = f"an effect of {name}"
            words = f"The model misses {gist}."
            advice = f"Add {name} to the model, and let its effect bend if need be."
    regression = fitted.problem.regression
    if regression.is_function(first := regression.rows.predictors[0].name):
        # A function has no link, and may have any of the covariates already.
        along = " and ".join(each.name for each in pattern.along) or "its covariates"
        advice = f"Change how the function for {first} depends on {along}."
    return Fault(Cause.MEAN, finding.evidence, gist, f"{words} {_bend(features, fitted)}", advice)


def _features(finding: Finding, fitted: RegressionFitted) -> HostArray:
    """Return the shapes that a pattern may take, less what the model's own columns can fit."""
    if finding.pattern.along:
        features = fitted.mean_features()[:, finding.pattern.columns]
    else:
        line = fitted.first_predictor()
        features = np.vander((line - line.mean()) / (line.std() or 1.0), 4)[:, :-1]
    basis = fitted.first_basis()
    return np.asarray(features - basis @ (basis.T @ features) / len(basis))


def _trend(features: HostArray, fitted: RegressionFitted) -> tuple[HostArray, HostArray, int]:
    """Fit the residuals on some features. Return the trend, what it leaves there, and its rank."""
    seen = fitted.in_residuals(features)
    coefficients, _, rank, _ = np.linalg.lstsq(seen, fitted.row_moments[0], rcond=1e-6)
    return features @ coefficients, seen @ coefficients, int(rank)


def _bend(features: HostArray, fitted: RegressionFitted) -> str:
    """Give the height of the pattern in the residuals, from its trough to its peak."""
    trend, seen, rank = _trend(features, fitted)
    noise = (fitted.row_moments[0] - seen).std()
    # Each feature fits some noise too.
    kept = np.sqrt(np.fmax(1 - rank * noise**2 / (seen @ seen), 0.25))
    height = kept * (np.ptp(np.quantile(trend, [0.025, 0.975])) or np.ptp(trend))
    if fitted.problem.model.has_two_values:
        return f"It moves the probability by about {points(min(height, 1))} percentage points."
    # The pictures' unit is the residuals' whole spread, which so strong a pattern inflates.
    unit = "standard deviations" + " of the scatter around it" * bool(trend.std() > noise)
    return f"It moves the mean by about {float(f'{height / noise:.2g}'):g} {unit}."


def _of_spread(finding: Finding, fitted: RegressionFitted) -> Fault:
    along = finding.pattern.along
    name = along[0].name if along else "the fitted value"
    values = along[0].values if along else fitted.fitted_values().values
    if along and along[0].levels is not None:
        groups, places = values.astype(int), [f"for {level}" for level in along[0].levels]
    else:
        distinct, groups, counts = np.unique(values, return_inverse=True, return_counts=True)
        places = [f"at {number(value)}" for value in distinct[:3]]
        if len(distinct) > 3:
            groups = (3 * (np.cumsum(counts) - counts / 2) / len(values)).astype(int)[groups]
            places = [f"in its {third} third" for third in ("lowest", "middle", "highest")]
    counts = np.bincount(groups)
    spreads = np.sqrt(np.maximum(1 + np.bincount(groups, fitted.row_moments[1]) / counts, 1e-6))
    spreads[counts < min(_FEWEST_IN_LEVEL, np.sort(counts)[-2:][0])] = np.nan
    widest, narrowest = np.nanargmax(spreads), np.nanargmin(spreads)
    ratio = float(spreads[widest] / spreads[narrowest])
    words = (
        f"The spread changes with {name}, unlike the model's. The residuals are "
        f"{two_digits(ratio)} times as wide {places[widest]} as {places[narrowest]}."
    )
    gist, advice = f"a spread that changes with {name}", _spread_advice(along, name, fitted)
    # The test's statistic is robust, and so understates a large ratio beside a likelihood.
    gain = -np.nansum(
        counts * np.log(spreads / np.sqrt(np.nansum(counts * spreads**2) / len(values)))
    )
    evidence = finding.evidence
    if evidence > 1:
        evidence = max(evidence, gain - PARAMETER_COST * (len(counts) + 2))
    return Fault(Cause.SPREAD, evidence, gist, words, advice, ratio < _SLIGHT_RATIO)


def _spread_advice(along: tuple[Covariate, ...], name: str, fitted: RegressionFitted) -> str:
    regression = fitted.problem.regression
    others = [each.name for each in regression.rows.predictors[1:]]
    if not others:
        return "Try a family with a parameter for the spread, and let that vary by row."
    on_real_line = np.isinf(fitted.support(0)[0])
    logs = ", or model the log of the response" * bool(on_real_line and fitted.values.min() > 0)
    spread = "scale" if "scale" in others else others[0]
    if along and spread in regression.designs:
        basis, values = regression.designs[spread].basis, along[0].values
        if np.std(values - basis @ (values @ basis) / fitted.n) < _NOTHING_LEFT * np.std(values):
            bend = f"Let the effect of {name} on {spread} bend, or try"
            return f"{'Try' if along[0].levels else bend} another family{logs}."
    return f"Let the spread vary with {name}, as in Regression(..., {spread}=covariates){logs}."
