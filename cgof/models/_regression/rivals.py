"""What `compare` needs to know of the regressions among its candidates."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from cgof._data.covariates import Covariate
from cgof.models._model import Model
from cgof.models._predictions.categorical import Categorical
from cgof.models._regression.model import Regression
from cgof.models._regression.without_terms import WithoutTerms, with_rows


def covariates_of(models: Iterable[object]) -> list[Covariate]:
    """A missing value counts as the median, so that no other candidate loses a row by it."""
    regressions = [each for each in models if isinstance(each, Regression)]
    gappy = [
        c for each in regressions for c in each._columns() if 0 < np.isnan(c.values).mean() < 1
    ]
    return [c for each in regressions for c in each._suspects()] + [
        replace(
            c, values=np.nan_to_num(c.values, nan=np.nanquantile(c.values, 0.5, method="lower"))
        )
        for c in gappy
    ]


def searched_along(model: object, covariates: Sequence[Covariate]) -> object:
    """Else a model that leaves a covariate out would pass, since nothing looks along it."""
    if not (covariates and isinstance(model, Model)):
        return model
    model = with_rows(model)
    searched = copy.copy(model) if isinstance(model, Regression) else WithoutTerms(model)
    searched._others += tuple(covariates)
    return searched


def terms_of(model: object) -> str:
    """Write a regression's predictors as formulas. Any other model has none."""
    return "; ".join(
        f"{name} ~ {getattr(term.function, '__name__', '') or ' + '.join(names) or 1}"
        for name, term in (model._terms.items() if isinstance(model, Regression) else ())
        for names in [[covariate.name for covariate in term.covariates]]
    )


def is_of_labels(model: object) -> bool:
    return isinstance(model.family if isinstance(model, Regression) else model, Categorical)
