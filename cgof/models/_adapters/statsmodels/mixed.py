"""A fitted `MixedLM`, as the same model in cgof's terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cgof._data.covariates import Covariate, distinct
from cgof.models._adapters.statsmodels.refusals import check_testable, refusal
from cgof.models._adapters.statsmodels.rows import columns_of, labelled_rows, variables_of
from cgof.models._families.normal import Normal
from cgof.models._regression.mixed import ONE_FACTOR, Mixed
from cgof.models._regression.model import Regression


class StatsmodelsMixed(Mixed):
    def __init__(self, result: Any) -> None:
        check_testable(result, ("MixedLM",))
        model = result.model
        if model.k_vc:
            raise refusal(result, f"it has variance components, but {ONE_FACTOR}")
        # Only `fit_regularized` leaves out `reml`.
        if not hasattr(result, "reml") or model.fe_pen or result.cov_pen or result.freepat:
            raise refusal(
                result,
                "it was fitted with a penalty, or with parameters held by free=, which the test's "
                "refits would not keep. Use .fit() with neither",
            )
        fixed = Regression(Normal(), loc=columns_of(model), intercept=False)
        varying = np.array(model.exog_re, dtype=float).T
        first = int((varying[0] == 1).all())
        slopes = dict(zip(model.data.exog_re_names[first:], varying[first:], strict=True))
        super().__init__(fixed, {_group_name(model): np.asarray(model.groups)}, slopes=slopes)
        self._effects = self._effects._replace(has_intercept=bool(first), restricted=result.reml)
        self._others = (*variables_of(model, list(map(str, model.exog_names))), *self._others)
        self._response, self._converged = np.array(model.endog, dtype=float), result.converged
        self._row_inputs += labelled_rows(model)

    def _suspects(self) -> tuple[Covariate, ...]:
        return distinct(self._others_but_labels())

    def _fit_warnings(self, coefficients: Mapping[str, float]) -> tuple[str, ...]:
        return () if self._converged else (_NOT_CONVERGED,)


_NOT_CONVERGED = (
    "The fit by statsmodels did not converge. The verdict is on cgof's own fit, whose estimates "
    "may differ."
)


def _group_name(model: Any) -> str:
    """statsmodels keeps the labels, but not always the name of their column."""
    columns: Any = getattr(getattr(model.data, "frame", None), "items", tuple)()
    return next((str(k) for k, column in columns if np.array_equal(column, model.groups)), "group")
