"""Quantiles for SciPy families, some of whose `ppf` solve one equation for each value."""

from contextlib import suppress
from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._support import Support
from cgof.models._user.grid import NoDistributionError
from cgof.models._user.line import Line
from cgof.models._user.part import Part

_NODES_PER_DECADE = 8


@np.errstate(all="ignore")
def standard_quantiles(family: Any, shapes: Params, levels: HostArray) -> HostArray:
    """Return `family.ppf(levels, **shapes)` for `(batch, 1)` shapes and `(batch, m)` levels."""
    from scipy.stats import rv_continuous, rv_discrete

    if type(family)._ppf not in (rv_continuous._ppf, rv_discrete._ppf):
        return np.asarray(family.ppf(levels, **shapes), dtype=float)
    discrete = isinstance(family, rv_discrete)
    method = family.logpmf if discrete else family.logpdf
    density = Part("log_density", lambda member, x: method(x, **member), 1, one_axis=True)
    levels, *columns = np.broadcast_arrays(levels, *shapes.values())
    quantiles = np.full(levels.shape, np.nan)
    for index, row in enumerate(levels):
        member = {name: column[index, 0] for name, column in zip(shapes, columns, strict=True)}
        low, high = family.support(**member)
        if low < high:
            line = Line(density, Support(low, high), discrete)
            with suppress(NoDistributionError):
                grid = line.grid(member, np.zeros(0), _NODES_PER_DECADE)
                quantiles[index] = line.quantiles(grid, row)
    return quantiles
