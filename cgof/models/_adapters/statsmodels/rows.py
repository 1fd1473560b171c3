"""What any statsmodels model holds for each row: its design, and its labels."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._data.alignment import RowInput
from cgof._data.covariates import Covariate
from cgof.models._adapters.statsmodels.variables import variables


def columns_of(model: Any) -> dict[str, HostArray]:
    return dict(zip(map(str, model.exog_names), np.array(model.exog, dtype=float).T, strict=True))


def variables_of(model: Any, names: list[str]) -> tuple[Covariate, ...]:
    """Return those behind the columns of the design, which have these `names`."""
    spec = getattr(model.data, "model_spec", getattr(model.data, "design_info", None))
    return tuple(variables(names, np.array(model.exog, dtype=float), spec))


def labelled_rows(model: Any) -> tuple[RowInput, ...]:
    """Without pandas input, statsmodels makes up labels or has none."""
    labels: Any = getattr(model.data, "row_labels", None)
    if not hasattr(labels, "equals") or len(labels) != len(model.data.endog):
        return ()
    if len(labels) > len(model.endog):
        labels = labels[model.data.endog > model.truncation]
    return (RowInput("the fit", np.zeros(len(labels), dtype=bool), labels),)
