"""Turn what `is_of_a_series` into a `SeriesModel`."""

from typing import Any

import numpy as np

from cgof._data.read import read_data
from cgof.models._adapters import comes_from
from cgof.models._series.from_arch import from_arch
from cgof.models._series.from_statsmodels import from_statsmodels_series
from cgof.models._series.process import FittedSeries, SeriesModel, is_of_a_series


def as_series(given: Any) -> SeriesModel:
    if isinstance(given, SeriesModel):
        return given
    if not (hasattr(given, "model") and hasattr(given, "params")):
        raise TypeError(
            f"This {type(given).__name__} is not a fitted model. Call its .fit() and pass that, or "
            "write the model as a cgof.Process."
        )
    return from_arch(given) if comes_from(given, "arch") else from_statsmodels_series(given)


def series_and_model(data: Any, model: object) -> tuple[Any, Any, dict[str, Any]]:
    """Read the arguments of `composite_test`, and add any `FittedSeries.facts`."""
    if isinstance(data, SeriesModel) or (is_of_a_series(data) and model is not None):
        raise TypeError(
            "Pass the series and then its model, as in composite_test(series, model), or a fitted "
            "result of statsmodels or arch alone."
        )
    found = as_series(data if model is None else model)
    if not isinstance(found, FittedSeries):
        return data, found, {}
    if model is not None and not np.array_equal(
        read_data(data).values, read_data(found.data).values
    ):
        raise ValueError(f"{found.name} was fitted to another series. Pass the result alone.")
    return found.data, found.model, found.facts
