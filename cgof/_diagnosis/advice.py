"""What to try next when the shape of a distribution is wrong."""

import numpy as np

from cgof._diagnosis.fault import Cause
from cgof._reports.regression import RegressionFitted
from cgof._reports.scores import RowsFitted, ScoreFitted
from cgof._results.quantiles import suits_log_scale

# Families of positive values, by the length of their right tails, with the names that they go by.
_BY_SKEW = {
    "Normal": "Normal|norm|StudentT|t|Logistic|logistic|laplace|uniform|gumbel_l",
    "Weibull": "Weibull|weibull_min|rayleigh",
    "Gamma": "Gamma|gamma|Exponential|expon|gumbel_r",
    "LogNormal": "LogNormal|lognorm|invgauss",
    "scipy.stats.genextreme": "genextreme|fisk|lomax|pareto|genpareto|invweibull",
}
_COMPARE = "cgof.compare(data) ranks other families."


def advice_on(kind: Cause, fitted: ScoreFitted) -> str | None:
    """Say in one sentence what would mend a kind of fault. It never names the family just tried."""
    if (
        kind in (Cause.HIGHER, Cause.LOWER, Cause.MORE_SPREAD, Cause.LESS_SPREAD)
        and not fitted.problem.p
    ):
        return "Leave the family's parameters free, so that they are fitted to the data."
    if is_of_angles(fitted) and kind not in (Cause.HEAP, Cause.RANGE):
        return _for_angles(kind, fitted)
    if not fitted.discrete and np.isin(fitted.values, [0, 1]).all():
        return "The values are only 0 and 1: try Binomial(1), as in a logistic regression."
    choices = _for_counts(fitted) if fitted.discrete else _for_measurements(fitted)
    if _is(fitted, "ZeroInflated"):
        choices = {
            k: text and f"{text[:-1]}, and keep ZeroInflated." for k, text in choices.items()
        }
    held = "Check the parameters that are held fixed." if fitted.family.fixed else None
    if isinstance(fitted, RegressionFitted) and np.ptp(fitted.first_basis()[:, 0]) > 0:
        held = "Add an intercept to the model."
    mixture = ", or try a GaussianMixture" * (not isinstance(fitted, RowsFitted))
    mixture += " of the logs" * bool(mixture and suits_log_scale(fitted))
    is_floor = bool(fitted.support(0)[0] < 0 and fitted.values.min() == 0)
    censored = ", or pass the zeros as censored if they stand for less" * is_floor
    is_tied = kind is Cause.RANGE and 2 * len(np.unique(fitted.values)) < fitted.frequencies.sum()
    step = "; if most are rounded to one step, give it as resolution" * bool(
        is_tied and not fitted.discrete
    )
    choices |= {
        Cause.HIGHER: held,
        Cause.LOWER: held,
        Cause.GROUPS: f"Look for a variable that tells the groups apart{mixture}.",
        Cause.HEAP: "Check whether that value is a limit, a default or a code for missing; if it "
        "is a limit, pass those rows as censored, with cgof.Intervals.",
        Cause.RANGE: f"Check how those values were recorded{step}.",
        Cause.NO_ZEROS: "If a zero could not have been recorded, try Truncated(family, low=1).",
        Cause.ZEROS: None
        if _is(fitted, "ZeroInflated")
        else f"Try ZeroInflated(family), which gives zero a probability of its own{censored}.",
    }
    return choices.get(kind) or (None if isinstance(fitted, RowsFitted) else _COMPARE)


def is_of_angles(fitted: ScoreFitted) -> bool:
    on_one_turn = np.isfinite(fitted.support(0)).all() and not isinstance(fitted, RowsFitted)
    return bool(on_one_turn and _is(fitted, "vonmises|wrapcauchy|VonMises"))


def _for_angles(kind: Cause, fitted: ScoreFitted) -> str | None:
    if kind is Cause.GROUPS:
        return (
            "If opposite directions mean the same, double the angles and wrap them to one turn; "
            "otherwise look for a variable that tells the two directions apart."
        )
    other, suits = "wrapcauchy", Cause.HEAVY_TAILS
    if _is(fitted, "wrapcauchy"):
        other, suits = "vonmises", Cause.LIGHT_TAILS
    unit = f"{np.ptp(fitted.support(0)) / (2 * np.pi):.10g}"
    return f"Try from_scipy(scipy.stats.{other}, scale={unit})." if kind is suits else None


def _is(fitted: ScoreFitted, names: str) -> bool:
    return not fitted.problem.model.kinds.isdisjoint(names.split("|"))


def _is_steep(fitted: ScoreFitted) -> bool:
    """With a shape under 1, Weibull has the longer tail of the two, and no Normal comes near."""
    params = fitted.host_params()
    return any(np.all(params[shape] < 1) for shape in ("c", "a") if shape in params)


def _for_counts(fitted: ScoreFitted) -> dict[Cause, str | None]:
    wider = narrower = None
    if _is(fitted, "Poisson|poisson|geom"):
        wider = "Try NegativeBinomial, which has a parameter for the extra spread."
    elif _is(fitted, "Binomial|binom"):
        wider = "Try scipy.stats.betabinom, which lets the chance of success vary from row to row."
    if _is(fitted, "Poisson|poisson|NegativeBinomial|nbinom"):
        narrower = "Try Binomial if the counts have a ceiling, or else a Normal, rounded."
    longer = wider or "Try a longer tail, such as that of LogNormal, which reads counts as rounded."
    return {
        Cause.MORE_SPREAD: wider,
        Cause.LESS_SPREAD: narrower,
        Cause.LIGHT_TAILS: narrower,
        Cause.HEAVY_TAILS: longer,
        Cause.RIGHT_SKEW: longer,
    }


def _for_measurements(fitted: ScoreFitted) -> dict[Cause, str | None]:
    # A family of positive values takes a zero only if that was rounded.
    names, ends = list(_BY_SKEW), fitted.recorded_ends()
    positive = np.min(fitted.values) >= 0 and np.min(ends[1]) > 0
    rung = next((i for i, name in enumerate(names) if _is(fitted, _BY_SKEW[name])), None)
    right = left = heavy = spread = None
    if rung in (1, 2) and _is_steep(fitted):
        names[:3], rung = ["", "Gamma", "Weibull"], 3 - rung
    if rung == 0 and not positive:
        right = left = "Try a skewed family, such as scipy.stats.skewnorm or genextreme."
    elif rung == 0 and isinstance(fitted, RowsFitted):
        start = "Model the log of the response, or try" if np.min(fitted.values) > 0 else "Try"
        right = f"{start} a Gamma or LogNormal regression."
    elif rung is not None:
        longer, shorter = names[max(rung + 1, 2) :][:2], [*filter(None, names[:rung])][::-1][:2]
        right = f"Try a longer right tail: {' or '.join(longer)}." if longer else None
        left = f"Try less skew to the right: {' or '.join(shorter)}." if shorter else None
    if rung == 0 and positive:
        left = "Try a family that can lean to the left, such as Weibull or scipy.stats.skewnorm."
    if rung == 0 and not _is(fitted, "StudentT|t"):
        heavy = "Try StudentT, whose tails can be as heavy as the data needs."
    elif rung and not _is(fitted, "fisk"):
        heavy = "Try a family with heavier tails, such as from_scipy(scipy.stats.fisk, loc=0)."
    if _is(fitted, "Exponential|expon"):
        spread = "Try Gamma or Weibull, whose shape parameter sets the spread."
    beta = "Beta or " * bool(positive and np.max(fitted.values) <= 1 and np.max(ends[0]) < 1)
    light: str | None = (
        f"If the values have natural limits, try {beta}Truncated(family, low, high)."
    )
    if _is(fitted, "Beta|beta|uniform|Truncated") or np.isinf(ends[1]).any():
        light = None
    return {
        Cause.RIGHT_SKEW: right,
        Cause.LEFT_SKEW: spread or left,
        Cause.HEAVY_TAILS: heavy,
        Cause.LIGHT_TAILS: spread or light,
        Cause.MORE_SPREAD: spread,
        Cause.LESS_SPREAD: spread,
    }
