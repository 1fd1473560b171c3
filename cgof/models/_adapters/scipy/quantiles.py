"""Quantiles for SciPy families, some of whose `ppf` solve one equation for each value."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._adapters.scipy.internals import overrides
from cgof.models._quadrature import simulate_by_quantiles
from cgof.models._support import Support


@np.errstate(all="ignore")
def standard_quantiles(family: Any, shapes: Params, levels: HostArray) -> HostArray:
    """Return `family.ppf(levels, **shapes)` for `(..., 1)` shapes and `(..., m)` levels."""
    from scipy.stats import rv_discrete

    if overrides(family, "ppf"):
        return np.asarray(family.ppf(levels, **shapes), dtype=float)

    discrete = isinstance(family, rv_discrete)
    method = family.logpmf if discrete else family.logpdf
    levels, *columns = np.broadcast_arrays(levels, *shapes.values())
    quantiles = np.full(levels.shape, np.nan)
    for index in np.ndindex(levels.shape[:-1]):
        member = {name: column[index][0] for name, column in zip(shapes, columns, strict=True)}
        low, high = family.support(**member)
        if low < high:
            standard = SimpleNamespace(
                log_density=lambda params, x: method(x[..., 0], **params),
                discrete=discrete,
                _support=Support(low, high),
                _precision=0.0,
            )
            quantiles[index] = simulate_by_quantiles(standard, member, levels[index][:, None])[:, 0]
    return quantiles
