"""The witness at points that the user gives, in their own array library."""

from typing import Any

import numpy as np

from cgof._arrays import Array, is_array, like, namespace
from cgof._data.read import read_data
from cgof._results.fit import Fit


def witness_at(fitted: Fit, x: Any, template: Array) -> Array:
    d = fitted.d
    if np.isscalar(x) or getattr(x, "ndim", None) == 0:
        x = namespace(x).reshape(x, (1,)) if is_array(x) else [x]
    points = read_data(x, "propagate")
    if namespace(points.like) is not np:
        template = points.like
    values = points.values.T if points.one_axis and d > 1 else points.values
    if values.shape[1] != d:
        shape = points.values.shape[:1] if points.one_axis else points.values.shape
        raise ValueError(f"The witness needs points of shape (k, {d}), like the data, not {shape}.")
    values = values[:, _column_order(fitted, points.columns)]
    known = ~np.isnan(values).any(axis=1)
    witness = np.full(
        (len(values), fitted.to_real_line(fitted.points[:1]).shape[1] if fitted.is_stein else 1),
        np.nan,
    )
    if known.any():
        witness[known] = fitted.host_witness(values[known])
    flat = not fitted.is_stein or (d == 1 and points.one_axis)
    return like(witness[:, 0] if flat else witness, template)


def _column_order(fitted: Fit, names: tuple[str, ...] | None) -> list[int]:
    """Match columns by name where the points have the data's names in another order."""
    own = fitted.columns
    if own and names and len(set(own)) == len(own) and set(own) == set(names):
        return [names.index(name) for name in own]
    return list(range(fitted.d))
