"""A user's function of the covariates, as a batched part in the library that it is written in."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, is_array
from cgof._arrays.backend import to_host
from cgof.models._adapters import comes_from
from cgof.models._prepare.batching import Looped
from cgof.models._prepare.calls import Call, as_numbers
from cgof.models._prepare.functions import Trial, batched_part


def row_function(
    regression: Any, name: str, params: Params, n: int, data_like: Array
) -> tuple[Looped, HostArray]:
    """Return the function for one parameter, and the input to call it with."""
    function, covariates = regression._terms[name].function, regression.covariates
    label = f"function for {name!r}"
    kept = np.arange(n) if regression._kept is None else regression._kept
    if is_array(covariates) and (inputs := to_host(covariates)[kept]).dtype.kind in "biuf":
        # An array is an input like any other, and is converted to the function's library.
        call = Call(label, function, 1, one_axis=inputs.ndim == 1)
        inputs = inputs[:, None] if inputs.ndim == 1 else inputs
        if not isinstance(covariates, np.ndarray):
            data_like = covariates
    else:
        call, inputs = (
            Call(label, _OnTable(function, covariates, regression._kept), 1),
            kept[:, None],
        )
    part = batched_part(call, Trial(params, inputs, call.one_axis, data_like), inputs, points=False)
    return part, inputs


class _OnTable:
    """Calls a function on a copy of the user's table, whole, and keeps the rows that are tested."""

    def __init__(self, function: Any, table: Any, kept: HostArray | None) -> None:
        self.function, self.table, self.kept = function, table, kept

    def __call__(self, params: Params, rows: Array) -> Array:
        values = as_numbers(self.function(params, _copy_of(self.table)))
        return values if self.kept is None else values[self.kept]


def _copy_of(table: Any) -> Any:
    """Return a table that a function is free to overwrite. Arrow's cannot be changed."""
    if isinstance(table, Mapping):
        return {name: _copy_of(column) for name, column in table.items()}
    if comes_from(table, "pyarrow"):
        return table
    return table.clone() if hasattr(table, "clone") else copy.deepcopy(table)
