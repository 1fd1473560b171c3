"""A fitted statsmodels result, as the same model in cgof's terms."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from cgof._arrays import HostArray, Params
from cgof._data.alignment import RowInput
from cgof._data.covariates import Covariate, distinct, unused_name
from cgof.models._adapters.statsmodels.likelihoods import likelihood_of
from cgof.models._adapters.statsmodels.refusals import (
    ZERO_INFLATED,
    check_testable,
    is_from_statsmodels,
    refusal,
)
from cgof.models._adapters.statsmodels.variables import variables
from cgof.models._families.zero_inflated import ZeroInflated
from cgof.models._regression.model import Regression

_MOST_REPEATED_ROWS = 2_000_000


def from_statsmodels(result: Any) -> Regression:
    """Convert a fitted statsmodels result to the same model, as a `Regression`.

    ``composite_test(result)`` does this itself, and takes the response from the result too.

    Parameters
    ----------
    result : statsmodels result
        Of OLS, WLS, Logit, Probit, Poisson, NegativeBinomial, NegativeBinomialP,
        ZeroInflatedPoisson, ZeroInflatedNegativeBinomialP, or a GLM of any family but Tweedie.
        Links, offsets, exposure and weights are kept. What cannot be kept is refused.

    Returns
    -------
    Regression
        For the rows that statsmodels used. A binomial's response is the number of successes.
    """
    return StatsmodelsRegression(result)


def response_and_model(result: Any, model: Any) -> tuple[HostArray, Regression]:
    """Read the arguments of ``composite_test(fitted)``."""
    if not is_from_statsmodels(result):
        raise TypeError(
            "composite_test needs a model as its second argument, such as cgof.models.Normal(). "
            f"Only a fitted statsmodels result stands alone, and this is {type(result).__name__}."
        )
    if model is not None:
        raise TypeError(
            "A statsmodels result holds both the data and the model. Pass it alone: "
            "composite_test(fitted)."
        )
    regression = StatsmodelsRegression(result)
    return regression._response, regression


class StatsmodelsRegression(Regression):
    def __init__(self, result: Any) -> None:
        check_testable(result)
        model, found = result.model, likelihood_of(result)
        names = list[str]()
        for name in map(str, model.exog_names):
            names.append(unused_name(name, dict.fromkeys(names)))
        estimates = np.asarray(result.params, dtype=float)
        # A name may be listed twice, since each new model of the same data adds "alpha" again.
        self._estimates = dict(zip(names, estimates.tolist(), strict=False))
        self._errors = dict(zip(names, _standard_errors(result).tolist(), strict=False))

        n_zero = model.exog_infl.shape[1] if type(model).__name__ in ZERO_INFLATED else 0
        columns = dict(zip(names[n_zero:], np.asarray(model.exog, dtype=float).T, strict=False))
        family, predictors, links = found.family, {found.mean: columns}, {found.mean: found.link}
        offset = getattr(model, "offset", None), getattr(model, "exposure", None)
        given = [np.broadcast_to(each, len(model.endog)) for each in offset if each is not None]
        offsets: dict[str, Any] = {found.mean: sum(given)} if given else {}
        self._variables = variables(model, columns)
        if n_zero:
            family = ZeroInflated(family)
            predictors["zero"] = dict(zip(names, model.exog_infl.T, strict=False))
            links["zero"] = model.inflation
            self._variables += tuple(
                Covariate(name.removeprefix("inflate_"), values)
                for name, values in predictors["zero"].items()
            )
        if found.weighted is not None:
            name, offsets[name] = found.weighted
            predictors[name] = {}
            self._variables += (Covariate("the weights", offsets[name]),)
        if given:
            self._variables += (Covariate("the offset", np.asarray(offsets[found.mean])),)

        intercepts = {name: not columns for name, columns in predictors.items()}
        if found.known_spread:
            intercepts = dict.fromkeys(predictors, False)
        super().__init__(family, intercept=intercepts, link=links, offset=offsets, **predictors)
        self._response, self._alpha = found.response, found.alpha
        self._repeats = _repeats(result)
        # Without pandas input, statsmodels makes up labels or has none.
        labels: Any = getattr(model.data, "row_labels", None)
        if hasattr(labels, "equals"):
            self._row_inputs += (RowInput("the fit", np.zeros(len(labels), dtype=bool), labels),)

    def _suspects(self) -> tuple[Covariate, ...]:
        return distinct(self._variables)

    def _take(self, rows: HostArray) -> Self:
        taken = super()._take(rows)
        taken._variables = tuple(variable.take(rows) for variable in self._variables)
        taken._repeats = None if self._repeats is None else self._repeats[rows]
        return taken

    def _starts(self) -> Params:
        return {
            name: np.array([self._estimates[covariate.name] for covariate in term.covariates])
            for name, term in self._terms.items()
            if term.covariates
        }

    def _named(self, coefficients: dict[str, dict[str, float]], params: Params) -> dict[str, float]:
        values = {column: value for each in coefficients.values() for column, value in each.items()}
        values |= coefficients[next(iter(coefficients))]  # The spread has an "Intercept" too.
        if self._alpha is not None:
            name, power = self._alpha
            values[list(self._estimates)[-1]] = float(params[name]) ** power
        return {name: values[name] for name in self._estimates}

    def _fit_warnings(self, coefficients: Mapping[str, float]) -> tuple[str, ...]:
        for name, theirs in self._estimates.items():
            if abs(coefficients[name] - theirs) > max(self._errors[name], 1e-3 * abs(theirs)):
                return (
                    f"cgof's estimate of {name} is {coefficients[name]:.4g}, and that of "
                    f"statsmodels {theirs:.4g}. The verdict is on cgof's fit. Check that "
                    "statsmodels converged; if the response was read as rounded and is not, pass "
                    "resolution=0.",
                )
        return ()


def _standard_errors(result: Any) -> HostArray:
    try:
        with np.errstate(all="ignore"):
            return np.asarray(result.bse, dtype=float)
    except ValueError:  # Its Hessian was skipped, or could not be inverted.
        return np.full(len(result.params), np.inf)


def _repeats(result: Any) -> HostArray | None:
    """Return how many observations each row stands for, unless that is always one."""
    weights = getattr(result.model, "freq_weights", None)
    if weights is None or (np.asarray(weights) == 1).all():
        return None
    weights = np.asarray(weights, dtype=float)
    if (weights != np.round(weights)).any() or weights.min() < 0:
        raise refusal(
            result,
            "its freq_weights are not whole numbers, so they do not count independent "
            "observations. The test has no allowance for survey weights: fit without them",
        )
    if weights.sum() > _MOST_REPEATED_ROWS:
        raise refusal(
            result,
            f"its freq_weights stand for {weights.sum():,.0f} rows, and the limit is "
            f"{_MOST_REPEATED_ROWS:,}. Add up the counts of equal rows, as trials or an exposure",
        )
    return weights.astype(int)
