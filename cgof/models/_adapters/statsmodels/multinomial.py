"""A fitted `MNLogit`, as a regression of `Categorical`."""

from typing import Any

import numpy as np

from cgof._data.covariates import Covariate, distinct
from cgof.models._adapters.statsmodels.refusals import check_testable
from cgof.models._adapters.statsmodels.rows import columns_of, labelled_rows, variables_of
from cgof.models._predictions.categorical import Categorical
from cgof.models._regression.model import Regression


class StatsmodelsMultinomial(Regression):
    def __init__(self, result: Any) -> None:
        check_testable(result, ("MNLogit",))
        model = result.model

        labels = [str(model._ynames_map[k]) for k in range(model.J)]
        super().__init__(Categorical(classes=labels), p=columns_of(model), intercept=False)
        self._others = variables_of(model, list(map(str, model.exog_names)))
        self._response = np.array(labels)[model.endog]
        self._row_inputs += labelled_rows(model)

    def _suspects(self) -> tuple[Covariate, ...]:
        return distinct(self._others)
