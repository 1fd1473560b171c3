"""A fitted statsmodels result, as the same model in cgof's terms."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from cgof._arrays import HostArray, Params
from cgof._data.covariates import Covariate, distinct, unused_name
from cgof.models._adapters import comes_from
from cgof.models._adapters.statsmodels.agreement import disagreement
from cgof.models._adapters.statsmodels.covariance import covariance_warnings
from cgof.models._adapters.statsmodels.likelihoods import SUPPORTED, stated_by
from cgof.models._adapters.statsmodels.mixed import StatsmodelsMixed
from cgof.models._adapters.statsmodels.multinomial import StatsmodelsMultinomial
from cgof.models._adapters.statsmodels.refusals import check_testable
from cgof.models._adapters.statsmodels.rows import labelled_rows, variables_of
from cgof.models._adapters.statsmodels.stated import Stated
from cgof.models._adapters.statsmodels.variables import variables
from cgof.models._regression.design import check_width
from cgof.models._regression.model import Regression


def from_statsmodels(result: Any) -> Regression:
    """Convert a fitted statsmodels result to the same model, as a `Regression`.

    ``composite_test(result)`` does this itself, and takes the response from the result too.

    Parameters
    ----------
    result : statsmodels result
        Of OLS, WLS, Logit, Probit, MNLogit, OrderedModel, BetaModel, Poisson, NegativeBinomial,
        NegativeBinomialP, their zero-inflated and truncated forms, HurdleCountModel, MixedLM, or
        a GLM of any family but Tweedie. The links, offsets, exposure and weights that the fit
        applied are kept. What cannot be kept is refused.

    Returns
    -------
    Regression
        For the rows that statsmodels used. The response is the number of successes for a
        binomial, the count for a rate, and 0, 1, ... for ordered categories.
    """
    return _read(result)


def response_and_model(result: Any, model: Any) -> tuple[HostArray, Regression]:
    """Read the arguments of ``composite_test(fitted)``."""
    if not comes_from(result, "statsmodels"):
        raise TypeError(
            "composite_test needs a model as its second argument, such as cgof.models.Normal(). "
            f"Only a fitted statsmodels result stands alone, and this is {type(result).__name__}."
        )
    if model is not None:
        raise TypeError(
            "A statsmodels result holds both the data and the model. Pass it alone: "
            "composite_test(fitted)."
        )
    regression = _read(result)
    return regression._response, regression


def _read(result: Any) -> Any:
    readers = {"MixedLM": StatsmodelsMixed, "MNLogit": StatsmodelsMultinomial}
    return readers.get(type(getattr(result, "model", None)).__name__, StatsmodelsRegression)(result)


class StatsmodelsRegression(Regression):
    def __init__(self, result: Any) -> None:
        check_testable(result, SUPPORTED)
        _check_size(result.model.exog_names, result.model.exog)
        stated, estimates = stated_by(result), np.array(result.params, dtype=float)
        # A name may be listed twice, since each new model of the same data adds "alpha" again.
        self._estimates: dict[str, float] = {}
        for name, value in zip(result.model.exog_names, estimates.tolist(), strict=False):
            self._estimates[unused_name(str(name), self._estimates)] = value
        names, linear = list(self._estimates), stated.linear
        predictors = {
            name: dict(zip(names[part.places], part.design.T, strict=True))
            for name, part in linear.items()
        }
        links = {name: part.link for name, part in linear.items()}
        offsets = {name: part.offset for name, part in linear.items() if part.offset is not None}
        intercepts = dict.fromkeys(linear, False)
        self._variables = _all_variables(result.model, stated, names)
        self._variables += tuple(Covariate("the offset", each) for each in offsets.values())
        if (spread := stated.spread) is not None and spread.log_factors is not None:
            predictors[spread.name], intercepts[spread.name] = {}, not spread.is_known
            known = np.log(spread.value) if spread.is_known else 0.0
            offsets[spread.name] = spread.log_factors + known
            self._variables += (Covariate("the weights", spread.log_factors),)
        given: dict[str, Any] = {"intercept": intercepts, "link": links, "offset": offsets}
        super().__init__(stated.family, **given | predictors)

        self._response, self._repeats = stated.response, stated.repeats
        self._shared = {name: (names[place], link) for name, (place, link) in stated.shared.items()}
        self._errors = dict(zip(names, _standard_errors(result).tolist(), strict=True))
        self._disagreement = disagreement(stated, estimates)
        self._dependence_warnings = covariance_warnings(result)
        self._row_inputs += labelled_rows(result.model)

    def _suspects(self) -> tuple[Covariate, ...]:
        return distinct([*self._variables, *self._others])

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
        } | {
            name: link.parameter(np.array([self._estimates[theirs]]))
            for name, (theirs, link) in self._shared.items()
        }

    def _named(self, coefficients: dict[str, dict[str, float]], params: Params) -> dict[str, float]:
        values = {column: value for each in coefficients.values() for column, value in each.items()}
        values |= coefficients[next(iter(coefficients))]  # The spread has an "Intercept" too.
        for name, (theirs, link) in self._shared.items():
            values[theirs] = float(link.predictor(np.asarray(params[name])))
        return {name: values[name] for name in self._estimates}

    def _fit_warnings(self, coefficients: Mapping[str, float]) -> tuple[str, ...]:
        if self._disagreement is not None:
            return (self._disagreement,)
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


def _check_size(names: list[Any], design: HostArray) -> None:
    """Refuse a design that is too wide, by its names alone, before anything is copied."""
    term, count = Counter(str(name).partition("[")[0] for name in names).most_common(1)[0]
    levels = ("",) * (count + 1) if count > 1 else None
    check_width(design.shape[1], Covariate(term, design[:, 0], levels))


def _all_variables(model: Any, stated: Stated, names: list[str]) -> tuple[Covariate, ...]:
    """Those of the mean, and then those of any other linear predictor."""
    mean, *others = stated.linear.values()
    # A hurdle model overwrites the names of its columns with x1, x2, ...
    own = list(map(str, getattr(model.data.orig_exog, "columns", ())))
    own = own if len(own) == model.exog.shape[1] else names[mean.places][: model.exog.shape[1]]
    found = list(variables_of(model, own))
    for part in others:
        if not np.array_equal(part.design, mean.design):
            plain = [name.removeprefix("inflate_") for name in names[part.places]]
            found += variables(plain, part.design, None)
    return tuple(found)
