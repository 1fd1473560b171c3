"""The other meaning of a GLM's weights: that each row is a mean, and not several equal rows."""

from typing import Any

import numpy as np

from cgof._data.containers import is_a


def refitted_as_means(result: Any) -> Any:
    """Return the fit with its `freq_weights` as `var_weights`, or None if it has none."""
    model = getattr(result, "model", None)
    if not is_a(model, "statsmodels.genmod.generalized_linear_model", "GLM"):
        return None
    assert model is not None
    if np.max(model.freq_weights) <= 1:
        return None
    kept = np.asarray(model.freq_weights) > 0
    offset = np.broadcast_to(model._offset_exposure, kept.shape)[kept]
    weights = np.asarray(model.var_weights * model.freq_weights)[kept]
    return type(model)(
        model.endog[kept], model.exog[kept], model.family, offset, var_weights=weights
    ).fit()
