"""A fitted `MNLogit`, as a regression of `Categorical`."""

from typing import Any

import numpy as np

from cgof._data.alignment import RowInput
from cgof._data.covariates import Covariate, distinct
from cgof.models._adapters.statsmodels.refusals import check_testable
from cgof.models._adapters.statsmodels.variables import variables
from cgof.models._predictions.categorical import Categorical
from cgof.models._regression.model import Regression


class StatsmodelsMultinomial(Regression):
    def __init__(self, result: Any) -> None:
        check_testable(result, ("MNLogit",))
        model = result.model
        names, design = list(map(str, model.exog_names)), np.array(model.exog, dtype=float)
        labels = [str(model._ynames_map[k]) for k in range(model.J)]
        columns = dict(zip(names, design.T, strict=True))
        super().__init__(Categorical(classes=labels), p=columns, intercept=False)
        spec = getattr(model.data, "model_spec", getattr(model.data, "design_info", None))
        self._others = tuple(variables(names, design, spec))
        self._response = np.array(labels)[model.endog]
        if hasattr(rows := model.data.row_labels, "equals"):
            self._row_inputs += (RowInput("the fit", np.zeros(len(rows), dtype=bool), rows),)

    def _suspects(self) -> tuple[Covariate, ...]:
        return distinct(self._others)
